"""Cohorts and periods that cannot be estimated, or only on a few of their units."""

from collections import defaultdict

import numpy as np

from postmatch._helpers.finding import Finding
from postmatch.design.plan import NO_POOL, NOBODY_ELIGIBLE, NOBODY_LATER, Comparison
from postmatch.estimation.context import Design
from postmatch.estimation.targets import cohort_size

LATER_LOSSES = 0.2
RULES = {
    "later_losses": f"In some post-period, a cohort's estimate lacks over {LATER_LOSSES:.0%} of its units."
}


def design_findings(design: Design) -> list[Finding]:
    findings, by_cohort = _skipped_periods(design), defaultdict(list)
    for comparison in design.plan.comparisons:
        by_cohort[comparison.cohort].append(comparison)
    for cohort in design.context.planner.cohorts:
        findings += _obstacles(design, cohort, by_cohort[cohort]) + _later_losses(design, cohort)
    if not design.cohorts:
        cause = "no cohort can be estimated" if design.plan.observed else "no unit has a value in any period"
        advice = "See the findings for its cohorts, or take it out of data.outcomes."
        findings.append(Finding("error", "outcome_not_estimated", f"There is no estimate: {cause}.", advice))
    return findings + _short_windows(design) + _mean_baseline(design) + _later_and_eligible(design)


def _mean_baseline(design: Design) -> list[Finding]:
    is_mean = design.study.estimation.baseline not in ("last", [-1])
    if not (
        design.panel.history and is_mean and any(len(c.earliest.pre) > 1 for c in design.cohorts.values())
    ):
        return []
    message = (
        "The baseline holds periods in which some units were under treatment. If units that gain "
        "more switch on more often, that biases the estimate, although the histories are matched."
    )
    return [Finding("warning", "mean_baseline", message, "Remove estimation.baseline, or set it to last.")]


def _later_and_eligible(design: Design) -> list[Finding]:
    if not (design.study.matching.delay and design.study.matching.eligible):
        return []
    message = (
        "Every control is treated later. If only some units can be, as only the employed can be displaced, "
        "the controls are chosen for still qualifying then, and no placebo test shows it."
    )
    return [Finding("info", "selects_on_future", message, "Compare with controls: clean, or at_risk.")]


def _names(design: Design, periods: list[int]) -> str:
    labels = [str(design.panel.periods[period]) for period in periods]
    return ", ".join(labels if len(labels) <= 6 else [*labels[:3], "...", *labels[-2:]])


def _skipped_periods(design: Design) -> list[Finding]:
    skipped = sorted(set(range(len(design.panel.periods))) - set(design.plan.observed))
    if not skipped or not design.plan.observed:
        return []
    message = f"No unit has this outcome in {_names(design, skipped)}, so it is skipped there."
    return [Finding("info", "period_skipped", message, "Event time still counts every period of the panel.")]


def _obstacle(design: Design, comparison: Comparison) -> tuple[str, str] | None:
    if comparison.request is None:
        return str(comparison.obstacle), comparison.advice
    if design.is_estimable(comparison.request):
        return None
    match = design.match(comparison.request)
    return match.unmatched_reason, match.advice


def _obstacles(design: Design, cohort: int, comparisons: list[Comparison]) -> list[Finding]:
    label = design.panel.periods[cohort]
    blocked = [(c, *obstacle) for c in comparisons if (obstacle := _obstacle(design, c))]
    if cohort not in design.cohorts:
        first, reason, advice = blocked[0]
        if design.study.estimation.same_cohorts and first.request:
            lack = reason if reason.startswith("the") else f"there is {reason}"
            periods = _names(design, list(first.own_periods))
            reason = f"estimation.same_cohorts needs the whole window, and in {periods} {lack}"
        message = f"Cohort {label} cannot be estimated and is left out of every average: {reason}."
        # No study of episodes can use those of its first periods, nor one of later controls its last cohorts.
        is_inherent = cohort < (design.panel.history or 0) or reason in (NOBODY_ELIGIBLE, NOBODY_LATER)
        return [
            Finding("info" if is_inherent else "warning", "cohort_not_estimated", message, advice, cohort)
        ]
    return [
        Finding(
            "info" if reason == NO_POOL else "warning",
            "no_pool" if reason == NO_POOL else "periods_not_estimated",
            f"Cohort {label} has no estimate in {_names(design, list(comparison.own_periods))}: {reason}."
            + " Its effect averages its other periods." * bool(comparison.post)
            + " It has no pre-period cells, and is in no placebo test."
            * (comparison.spell == 0 and 0 not in design.cohorts[cohort].spells),
            advice,
            cohort,
        )
        for comparison, reason, advice in blocked
    ]


def _later_losses(design: Design, cohort: int) -> list[Finding]:
    """Periods count equally in a cohort's effect, however few of its units some of them hold."""
    if cohort not in design.cohorts:
        return []
    after = [(c, e.weights) for c, e in design.cohorts[cohort].estimators.items() if c.post]
    whole = cohort_size(weights for _, weights in after)
    thin = [
        (c, weights) for c, weights in after if weights.total * weights.scale < (1 - LATER_LOSSES) * whole
    ]
    if not thin:
        return []
    n_units = len(np.unique(np.concatenate([weights.treated.used for _, weights in after])))
    least = min((weights for _, weights in thin), key=lambda weights: weights.total * weights.scale)
    by_weight = f" ({least.total * least.scale / whole:.0%} of its weight)" * (
        design.panel.weights is not None
    )
    message = (
        f"In {_names(design, sorted(t for c, _ in thin for t in c.post))}, cohort "
        f"{design.panel.periods[cohort]} "
        f"rests on as few as {len(least.treated.used):,} of its {n_units:,} "
        f"{design.method.words.units}{by_weight}. They stand in for the others in those periods."
    )
    advice = (
        "The sample table says why the others are missing. If their effects may differ, end "
        "estimation.window before the losses."
    )
    return [Finding("warning", "later_losses", message, advice, cohort)]


def _short_windows(design: Design) -> list[Finding]:
    asked = design.study.estimation.window.pre
    settings = design.study.estimation
    needed = (asked or 0) + settings.reference + settings.anticipation + 1
    short = [start for start, cohort in design.cohorts.items() if len(cohort.earliest.pre) < needed]
    if not short:
        return []
    message = (
        f"estimation.window asks for {asked} pre-periods. These cohorts have fewer, and use those they have: "
        f"{_names(design, short)}."
    )
    return [
        Finding("info", "short_window", message, "Early event times describe fewer cohorts than late ones.")
    ]
