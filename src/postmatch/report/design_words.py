"""The words for who takes part, who is a control, and what changes are measured from."""

from collections.abc import Iterator

from postmatch.report.disclosure.quotations import Quotations
from postmatch.report.words import listing, plural
from postmatch.study import Study

CONTROLS = {
    "never": "never-treated",
    "not_yet": "not-yet-treated",
    "clean": "still untreated",
    "at_risk": "at-risk",
    "later": "later-treated",
}


def condition(study: Study, key: str) -> str:
    text = study.matching.conditions[key]
    return " ".join((text if study.report.name_units else Quotations(study).expression(text)).split())


def baseline(study: Study) -> str:
    chosen = study.estimation.baseline
    if study.matching.fits_outcome:
        return "the weighted mean of the pre-periods"
    if isinstance(chosen, list):
        times = listing([f"−{-time}" for time in sorted(chosen)])
        return f"the mean over event times {times}" if len(chosen) > 1 else f"event time {times}"
    return "the mean of the pre-periods" if chosen == "mean" else "the last pre-period"


def reference(study: Study) -> str:
    """Where placebos end, and sensitivity is measured from."""
    is_list = isinstance(study.estimation.baseline, list)
    return f"event time −{-study.estimation.reference}" if is_list else "the last pre-period"


def pool(study: Study) -> str:
    """Where the controls come from, and so what is estimated."""
    if delay := study.matching.delay:
        span = f"at least {plural(delay.min, 'period')}"
        if delay.max:
            span = f"{delay.min} to " * (delay.max > delay.min) + plural(delay.max, "period")
        return (
            f"Controls are drawn from the units that are themselves treated {span} after the cohort, so "
            f"effects are estimated only up to event time {(study.horizon or 0) - 1}."
        )
    return {
        "never": "Controls are drawn from the units that are not treated in any of the study’s periods.",
        "not_yet": "For each period, controls are drawn from the units not yet treated (Callaway and "
        "Sant’Anna 2021).",
        "clean": "Controls are drawn from the units that stay untreated to the end of the cohort’s window, "
        "so the effect is that of treatment against none.",
        "at_risk": "Controls are drawn from the units that are untreated at the cohort’s start, and remain "
        "controls if they are treated later. The effect is therefore that of starting then against not "
        "starting then, and not against never starting.",
    }[study.matching.controls]


def conditions(study: Study) -> Iterator[str]:
    if study.matching.eligible:
        yield f"A unit takes part in a cohort only if {condition(study, 'eligible')} in its last pre-period."
    if study.matching.pool_eligible:
        yield f"A control must satisfy {condition(study, 'pool_eligible')}, read in the last pre-period."
