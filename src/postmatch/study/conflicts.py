"""Options that cannot go together, each refused with the reason."""

from collections.abc import Iterator

from postmatch._helpers.wording import show
from postmatch.study.method_names import WEIGHTING_METHODS
from postmatch.study.models import Matching, Study

ONLY_FOR_PAIRS = ("neighbors", "replace", "caliper", "pairing", "max_gap", "differ")
ONLY_FOR_SCORES = ("score_scale", "score_by", "common_support")
_NO_COVARIATES = "weights the controls by the outcome's past alone"
NOT_WHEN_FITTED = {
    "covariates": _NO_COVARIATES,
    "exact": f"{_NO_COVARIATES}; subgroups and pool_eligible can narrow the pool",
    "lags": "already uses every pre-period of the outcome, and no other column",
    "bias_correction": _NO_COVARIATES,
    "baseline": "chooses its own weights for the pre-periods",
    "incomplete": "needs each unit's outcome in every period",
}


def option_conflicts(study: Study) -> Iterator[str]:
    matching, estimation = study.matching, study.estimation
    if matching.method in WEIGHTING_METHODS:
        for key in ONLY_FOR_PAIRS:
            if getattr(matching, key) != type(matching).model_fields[key].default:
                yield (
                    f"{key} does not apply to method {matching.method}, which weights the whole pool and "
                    f"pairs no units. Remove {key}, or choose a method that matches."
                )
        if matching.fits_outcome:
            yield from _when_fitted(study)
        elif estimation.bias_correction is not True:
            yield (
                f"bias_correction does not apply to method {matching.method}, which adjusts for the "
                "covariates "
                "by itself. Remove bias_correction."
            )
    else:
        yield from _pairing_conflicts(matching)
    for key in ONLY_FOR_SCORES if matching.method != "propensity" else ():
        if getattr(matching, key) != Matching.model_fields[key].default:
            yield f"{key} applies only to method propensity, not {matching.method}. Remove it."
    for name in (name for name in matching.score_by if name not in matching.exact):
        yield (
            f"score_by lists {show(name)}, but scores of different logits cannot be compared. Add it to "
            "exact."
        )
    if (matching.score_by or matching.common_support) and not (matching.covariates or matching.lags):
        yield "score_by and common_support need a score, and so some covariates. Add them, or remove the key."
    yield from _around_the_event(study)
    yield from _with_reversals(study)
    yield from _of_summaries(study)
    if estimation.same_cohorts and (estimation.window.pre is None or estimation.window.post is None):
        yield (
            "same_cohorts keeps the cohorts that are seen throughout the window, so it needs both sides of "
            "one. Set window, such as {pre: 3, post: 2}."
        )


def _of_summaries(study: Study) -> Iterator[str]:
    for name, summary in study.estimation.summaries.items():
        if summary.weights is None:
            if summary.to is not None and summary.to < summary.first:
                yield f"The summary {show(name)} ends before it begins. Raise to, or lower from."
        elif summary.sum or summary.to is not None or getattr(summary, "from") is not None:
            yield f"The summary {show(name)} has weights, which stand in place of from, to and sum. Keep one."
        elif not any(summary.weights.values()):
            yield f"The summary {show(name)} needs a weight other than 0, as in {{0: -1, 5: 1}}."


def _when_fitted(study: Study) -> Iterator[str]:
    matching, method = study.matching, f"method {study.matching.method}"
    if study.data.reversals == "episodes":
        yield f"{method} cannot match the treatment histories of episodes. Use reversals: first_start."
        return
    ratios = dict.fromkeys(("scaled", "proportional"), "fits its weights to the outcome's changes in levels")
    for key, reason in (NOT_WHEN_FITTED | ratios).items():
        section = matching if key in Matching.model_fields else study.estimation
        if getattr(section, key) != type(section).model_fields[key].default:
            yield f"{key} does not apply to {method}, which {reason}. Remove {key}."
    if matching.controls == "not_yet":
        yield f"{method} needs one pool for all of a cohort's periods. Use controls: clean, or never."


def _around_the_event(study: Study) -> Iterator[str]:
    matching, estimation, delay = study.matching, study.estimation, study.matching.delay
    if (matching.controls == "later") != bool(delay):
        yield "controls: later and delay go together. Give both, as in delay: {min: 5}, or neither."
    if delay and delay.max is not None and delay.max < delay.min:
        yield f"delay has a max of {delay.max}, below its min of {delay.min}."
    if delay and (study.horizon or 0) < 1:
        yield (
            f"With a delay of {delay.min}, the controls are past their own baseline, or anticipating, by the "
            f"time that the cohort starts. Set delay.min to {-estimation.reference} or more."
        )
    elif delay and estimation.same_cohorts and (estimation.window.post or 0) > (study.horizon or 0):
        yield (
            f"same_cohorts needs the whole window, and delay leaves {study.horizon} post-periods. Shorten "
            "window."
        )
    if isinstance(estimation.baseline, list):
        is_episodes = study.data.reversals == "episodes"
        reach = estimation.window.pre or (study.data.history if is_episodes else None)
        if estimation.reference >= -estimation.anticipation:
            yield f"baseline lists {estimation.reference}, in which units may already anticipate. Remove it."
        if reach and min(estimation.baseline) < -estimation.anticipation - reach:
            key = "window" if estimation.window.pre else "history"
            yield f"baseline lists {min(estimation.baseline)}, which lies before the {key}. Lengthen that."


def _pairing_conflicts(matching: Matching) -> Iterator[str]:
    if matching.pairing == "optimal" and matching.replace:
        yield (
            "pairing: optimal needs replace: false. With replacement, the nearest controls already give the "
            "least total distance."
        )
    for name in (
        name for name in matching.differ if name in (*matching.exact, *matching.covariates, *matching.lags)
    ):
        yield f"differ lists {show(name)}, but controls are also matched on it. Keep one."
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
