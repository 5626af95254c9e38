"""Options that cannot go together, each refused with the reason."""

from collections.abc import Iterator

from postmatch._helpers.wording import show
from postmatch.study.method_names import WEIGHTING_METHODS
from postmatch.study.models import Matching, Study

ONLY_FOR_PAIRS = ("neighbors", "replace", "caliper", "pairing", "max_gap")


def option_conflicts(study: Study) -> Iterator[str]:
    matching, estimation = study.matching, study.estimation
    if matching.method in WEIGHTING_METHODS:
        for key in ONLY_FOR_PAIRS:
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
    yield from _with_reversals(study)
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


def _with_reversals(study: Study) -> Iterator[str]:
    data, estimation = study.data, study.estimation
    if data.reversals != "error" and data.cohort is not None:
        yield (
            f"reversals: {data.reversals} needs to know when treatment ends, which a cohort column does not "
            "say. Give treatment (a 0/1 column), or remove reversals."
        )
    if data.reversals != "episodes":
        if data.history != type(data).model_fields["history"].default:
            yield "history applies only to reversals: episodes. Set that, or remove history."
        return
    if study.matching.controls != "never":
        yield (
            "controls does not apply to reversals: episodes, whose controls are the units that are untreated "
            "when an episode starts, whatever they do later. Remove controls."
        )
    if estimation.anticipation:
        yield (
            "anticipation does not apply to reversals: episodes, which compares units that are alike up to "
            "the period before a switch. Remove anticipation, or use reversals: first_start."
        )
    if data.experimental_controls is not None:
        yield (
            "experimental_controls does not apply to reversals: episodes: randomised controls are no "
            "benchmark for units that switch later, or again. Remove it, or use reversals: first_start."
        )
    if (pre := estimation.window.pre or 0) > data.history:
        yield (
            f"window asks for {pre} pre-periods, and history is {data.history}. Further back than the "
            f"history, an episode and its controls may differ in treatment. Set history to {pre}, or "
            "shorten the window."
        )
