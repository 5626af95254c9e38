"""Options that cannot go together, each refused with the reason."""

from collections.abc import Iterator

from postmatch._helpers.wording import show
from postmatch.study.method_names import WEIGHTING_METHODS
from postmatch.study.models import Matching, Study

_ONLY_FOR_PAIRS = ("neighbors", "replace", "caliper", "pairing", "max_gap")


def option_conflicts(study: Study) -> Iterator[str]:
    matching, estimation = study.matching, study.estimation
    if matching.method in WEIGHTING_METHODS:
        for key in _ONLY_FOR_PAIRS:
            if getattr(matching, key) != type(matching).model_fields[key].default:
                yield (
                    f"{key} does not apply to method {matching.method}, which weights the whole pool and "
                    f"pairs no units. Remove {key}, or choose a method that matches."
                )
        if estimation.bias_correction is not True:
            yield (
                f"bias_correction does not apply to method {matching.method}, which adjusts for the "
                "covariates "
                "by itself. Remove bias_correction."
            )
    else:
        yield from _pairing_conflicts(matching)
    if matching.score_scale != "probability" and matching.method != "propensity":
        yield f"score_scale applies only to method propensity, not {matching.method}. Remove it."
    if estimation.same_cohorts and (estimation.window.pre is None or estimation.window.post is None):
        yield (
            "same_cohorts keeps the cohorts that are seen throughout the window, so it needs both sides of "
            "one. Set window, such as {pre: 3, post: 2}."
        )


def _pairing_conflicts(matching: Matching) -> Iterator[str]:
    if matching.pairing == "optimal" and matching.replace:
        yield (
            "pairing: optimal needs replace: false. With replacement, the nearest controls already give the "
            "least total distance."
        )
    for name in matching.max_gap:
        if name not in matching.covariates and name not in matching.lags:
            yield f"max_gap lists {show(name)}, which is not a covariate. Add it to covariates, or remove it."
        elif name in matching.categorical or name in matching.exact:
            yield f"max_gap lists {show(name)}, but categories have no gaps. Use exact alone."
