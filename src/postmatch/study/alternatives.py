"""Alternative designs: the keys that each one changes, and the study that those make."""

from collections.abc import Iterator, Mapping
from typing import Any

from postmatch.study.conflicts import NOT_WHEN_FITTED, ONLY_FOR_PAIRS, ONLY_FOR_SCORES, option_conflicts
from postmatch.study.method_names import FITTED_METHODS, WEIGHTING_METHODS
from postmatch.study.models import Data, Estimation, Matching, Section, Study

Changes = Mapping[str, Any]

REPORTED = "reported"
KEYS = ("keep", "weights", "cluster", "history", *Matching.model_fields, *Estimation.model_fields)
_WHO_TAKES_PART = ("controls", "delay", "eligible", "pool_eligible")
OTHER_NEIGHBORS = 4
MOST_OUTCOMES_TO_FIT = 6
_MODELS: dict[str, type[Section]] = {"data": Data, "matching": Matching, "estimation": Estimation}
_METHODS = {
    "propensity": "Propensity score",
    "doubly_robust": "Doubly robust",
    "entropy": "Entropy balancing",
}


def named(study: Study) -> Mapping[str, Changes]:
    asked = study.robustness.alternatives
    return asked if isinstance(asked, dict) else {}


def alternatives(study: Study, has_gaps: bool, can_fit: bool = False) -> dict[str, tuple[str, Study]]:
    """Each alternative's description and study. A named one replaces a built-in one of that name.

    If the data are such that one `can_fit` a synthetic control, it comes last.
    """
    if study.robustness.alternatives is False:
        return {}
    built_in = ((name, words, changed(study, keys)) for name, words, keys in _built_in(study, has_gaps))
    found = {name: (words, own) for name, words, own in built_in if not any(option_conflicts(own))}
    found |= {name: (describe(keys), changed(study, keys)) for name, keys in named(study).items()}
    if can_fit and could_be_synthetic(study):
        found.setdefault("synthetic", ("Synthetic control", changed(study, {"method": "synthetic"})))
    return found


def could_be_synthetic(study: Study) -> bool:
    """Whether a synthetic control would be another answer to the same question."""
    is_fixed = study.matching.controls != "not_yet" and study.data.reversals != "episodes"
    return is_fixed and not (
        study.matching.fits_outcome or study.estimation.scaled or study.estimation.proportional
    )


def synthetic_advice(study: Study) -> str:
    return " With several pre-periods, consider method: synthetic." * could_be_synthetic(study)


def changed(study: Study, changes: Changes) -> Study:
    sections = changed_sections(study, changes)
    return study.model_copy(
        update={name: _MODELS[name].model_validate(own) for name, own in sections.items()}
    )


def changed_sections(study: Study, changes: Changes) -> dict[str, dict[str, Any]]:
    """The study's keys with these changes, less those of its own that no longer apply."""
    sections = {}
    for name, model in _MODELS.items():
        own = {key: value for key, value in changes.items() if key in model.model_fields}
        sections[name] = getattr(study, name).model_dump() | own
    matching, estimation = sections["matching"], sections["estimation"]
    method = str(matching["method"]).strip().lower()
    moot = [*ONLY_FOR_PAIRS, "bias_correction"] * (method in WEIGHTING_METHODS)
    for key in (*moot, *(NOT_WHEN_FITTED if method in FITTED_METHODS else ())):
        if key not in changes:
            (matching if key in matching else estimation)[key] = None
    measured = [*_names(matching["covariates"]), *_names(matching["lags"])]
    if "bins" not in changes:
        bins = matching["bins"].items() if method == "cem" else ()
        matching["bins"] = {name: own for name, own in bins if name in measured}
    if "max_gap" not in changes and matching["max_gap"]:
        matching["max_gap"] = {name: own for name, own in matching["max_gap"].items() if name in measured}
    for key in (key for key in ONLY_FOR_SCORES if key not in changes):
        matching[key] = matching[key] if method == "propensity" and measured else None
    if "score_by" not in changes and matching["score_by"]:
        matching["score_by"] = [name for name in matching["score_by"] if name in _names(matching["exact"])]
    if study.matching.delay and "delay" not in changes:
        # The alternative must average the same event times.
        if "window" not in changes:
            estimation["window"] = estimation["window"] | {"post": study.horizon}
        if str(matching["controls"]).strip().lower() != "later":
            matching["delay"] = None
    if "pairing" not in changes and "replace" in changes and _is_on(changes["replace"]):
        matching["pairing"] = None
    if "categorical" not in changes:
        used = [
            *measured,
            *_names(matching["exact"]),
            *_names(matching["differ"]),
            *_names(estimation["bias_correction"]),
        ]
        matching["categorical"] = [name for name in matching["categorical"] if name in used]
    estimation["subgroups"] = []
    return sections


def _is_on(value: Any) -> bool:
    return str(value).lower() not in ("false", "no", "off", "0")


def _names(value: Any) -> list[str]:
    return [*map(str, value)] if isinstance(value, list | dict) else [str(value)]


def _built_in(study: Study, has_gaps: bool) -> Iterator[tuple[str, str, Changes]]:
    matching, estimation = study.matching, study.estimation
    has_covariates, is_paired = (
        bool(matching.covariates or matching.lags),
        matching.method not in WEIGHTING_METHODS,
    )
    if has_covariates or matching.exact or matching.fits_outcome:
        cleared = [*(key for key in Matching.model_fields if key not in _WHO_TAKES_PART), "bias_correction"]
        words = "Matching on treatment history alone" if study.data.reversals == "episodes" else "No matching"
        yield "no_matching", words, dict.fromkeys(cleared)
    if isinstance(estimation.baseline, list):  # The periods after its latest may hold a dip.
        if len(estimation.baseline) > 1:
            yield "baseline_last", "Baseline: last of its periods", {"baseline": [estimation.reference]}
    elif estimation.baseline != "last" or study.data.reversals == "episodes":
        yield "baseline_last", "Baseline: last period", {"baseline": "last"}
    elif estimation.baseline == "last":
        yield "baseline_mean", "Baseline: mean period", {"baseline": "mean"}
    if matching.controls == "never":
        yield "controls_not_yet", "Not-yet-treated controls", {"controls": "not_yet"}
    else:
        yield "controls_never", "Never-treated controls", {"controls": "never"}
    if has_covariates and not is_paired:
        yield "mahalanobis", "Nearest neighbour", {"method": "mahalanobis"}
    elif has_covariates and matching.method not in ("exact", "cem"):
        count = OTHER_NEIGHBORS if matching.neighbors == 1 else 1
        yield f"neighbors_{count}", f"{count} neighbour{'s' * (count > 1)}", {"neighbors": count}
    can_correct = is_paired and has_covariates and matching.method != "exact"
    if isinstance(estimation.bias_correction, list) or (can_correct and estimation.bias_correction):
        yield "no_bias_correction", "No bias correction", {"bias_correction": False}
    elif can_correct:
        yield "bias_correction", "With bias correction", {"bias_correction": True}
    for method, words in _METHODS.items():
        if has_covariates and method != matching.method:
            yield method, words, {"method": method}
    ahead = estimation.anticipation + 1
    yield (
        f"anticipation_{ahead}",
        f"Anticipation: {ahead} period{'s' * (ahead > 1)}",
        {"anticipation": ahead},
    )
    if study.data.weights:
        yield "no_weights", "No weights", {"weights": None}
    if has_gaps and estimation.incomplete == "drop":
        yield "incomplete_keep", "Units with gaps kept", {"incomplete": "keep"}
    elif has_gaps:
        yield "incomplete_drop", "Units with gaps dropped", {"incomplete": "drop"}


def describe(changes: Changes) -> str:
    return "; ".join(f"{key}: {_typed(value)}" for key, value in changes.items())


def _typed(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_typed, value))}]"
    if isinstance(value, dict):
        return f"{{{', '.join(f'{key}: {_typed(own)}' for key, own in value.items())}}}"
    return "null" if value is None else str(value).lower() if isinstance(value, bool) else str(value)


def data_keys(study: Study) -> tuple[Any, ...]:
    """What decides how a panel is read. Two studies that agree on these can share one."""
    matching, correction = study.matching, study.estimation.bias_correction
    measured = {*matching.covariates, *matching.lags, *(correction if isinstance(correction, list) else ())}
    columns = (
        measured,
        set(matching.exact),
        set(matching.differ),
        matching.conditions,
        bool(matching.delay),
        study.prepare,
        set(matching.lags),
        set(matching.categorical),
        {*matching.bins, *matching.max_gap},
    )
    return (study.data.weights, study.data.cluster, study.data.history, study.estimation.periods, *columns)
