"""The `sample` table of one outcome, and the findings about what could not be estimated."""

from collections import defaultdict

import numpy as np

from postmatch._helpers.finding import Finding
from postmatch._helpers.rows import Row
from postmatch.design.plan import NO_POOL, NOT_THROUGHOUT, Comparison, MatchRequest
from postmatch.diagnostics.thresholds import LATER_LOSSES
from postmatch.estimation.context import Design
from postmatch.estimation.targets import cohort_size
from postmatch.panel.model import Drop


def sample_rows(design: Design) -> list[Row]:
    """Units outside every comparison, then for each comparison what became of its cohort and pool."""
    rows = [vars(drop).copy() for drop in _outside(design)]
    for comparison in design.plan.comparisons:
        where: Row = {"cohort": comparison.cohort}
        if periods := comparison.own_periods if comparison.post or comparison.request else ():
            where |= {"first_period": periods[0], "last_period": periods[-1]}
        fates = [Drop("kept"), *comparison.losses]
        if request := comparison.request:
            n_treated, n_controls = _n_matched(design, request)
            where["match"] = request.key
            if n_treated < len(request.treated):
                reason = design.match(request).unmatched_reason
                fates.append(Drop(reason, n_treated=len(request.treated) - n_treated))
            fates.append(Drop("control not chosen", n_controls=len(request.pool) - n_controls))
            if comparison.cohort in design.cohorts:
                fates[0] = Drop("kept", n_treated, n_controls)
            else:
                reason = NOT_THROUGHOUT if design.study.estimation.same_cohorts else "no post-period"
                fates.append(Drop(reason, n_treated, n_controls))
        rows.append(where | vars(fates[0]) | {"could_keep": comparison.could_keep})
        rows += [where | vars(fate) for fate in fates[1:] if fate.n_treated or fate.n_controls]
    return rows


def _n_matched(design: Design, request: MatchRequest) -> tuple[int, int]:
    if bundled := design.bundled.get(request.key):
        return len(request.treated), len(bundled.weights.controls.used)
    match = design.match(request)
    return len(match.treated), len(match.used)


def _outside(design: Design) -> list[Drop]:
    panel, planner = design.panel, design.context.planner
    # Under not_yet, a unit that starts soon after the data ends still serves in earlier pools.
    pool_from = len(panel.periods) if design.study.matching.controls == "never" else planner.cohorts[0] + 1
    anticipating = (panel.start >= len(panel.periods)) & (panel.start < pool_from + planner.anticipation)
    drops = [
        *panel.drops,
        Drop("randomised control", n_controls=int((~planner.eligible).sum())),
        Drop(
            "anticipates a start after the last period",
            n_controls=int((anticipating & planner.eligible).sum()),
        ),
    ]
    return [drop for drop in drops if drop.n_treated or drop.n_controls]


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
    return findings + _short_windows(design)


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
    blocked = [(own, *obstacle) for own in comparisons if (obstacle := _obstacle(design, own))]
    if cohort not in design.cohorts:
        first, reason, advice = blocked[0]
        if design.study.estimation.same_cohorts and first.request:
            lack = reason if reason.startswith("the") else f"there is {reason}"
            periods = _names(design, list(first.own_periods))
            reason = f"estimation.same_cohorts needs the whole window, and in {periods} {lack}"
        message = f"Cohort {label} cannot be estimated and is left out of every average: {reason}."
        return [Finding("warning", "cohort_not_estimated", message, advice, cohort)]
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
    own = [(c, e.weights) for c, e in design.cohorts[cohort].estimators.items() if c.post]
    whole = cohort_size(weights for _, weights in own)
    thin = [(c, weights) for c, weights in own if weights.total * weights.scale < (1 - LATER_LOSSES) * whole]
    if not thin:
        return []
    n_units = len(np.unique(np.concatenate([weights.treated.used for _, weights in own])))
    least = min((weights for _, weights in thin), key=lambda weights: weights.total * weights.scale)
    by_weight = f" ({least.total * least.scale / whole:.0%} of its weight)" * (
        design.panel.weights is not None
    )
    message = (
        f"In {_names(design, sorted(t for c, _ in thin for t in c.post))}, cohort "
        f"{design.panel.periods[cohort]} "
        f"rests on as few as {len(least.treated.used):,} of its {n_units:,} "
        f"{'matched ' * design.is_paired}units{by_weight}. They stand in for the others in those periods."
    )
    advice = (
        "The sample table says why the others are missing. If their effects may differ, end "
        "estimation.window before the losses."
    )
    return [Finding("warning", "later_losses", message, advice, cohort)]


def _short_windows(design: Design) -> list[Finding]:
    asked = design.study.estimation.window.pre
    short = [start for start, cohort in design.cohorts.items() if len(cohort.earliest.pre) < (asked or 0)]
    if not short:
        return []
    message = (
        f"estimation.window asks for {asked} pre-periods. These cohorts have fewer, and use those they have: "
        f"{_names(design, short)}."
    )
    return [
        Finding("info", "short_window", message, "Early event times describe fewer cohorts than late ones.")
    ]


def variation_findings(effects: list[Row]) -> list[Finding]:
    """Rows that had the clusters for a standard error, yet have none."""
    flat = [
        row
        for row in effects
        if "std_error" not in row
        and row["phase"] == "post"
        and 1 not in (row["treated_clusters"], row["control_clusters"])
    ]
    if not flat:
        return []
    message = (
        f"{len(flat):,} of the estimates have no standard error, because the outcome's changes show no noise "
        "among the units compared."
    )
    advice = (
        "Check that the outcome varies over time and was not imputed. If it is measured for whole groups, "
        "name them in data.cluster: until then, trust none of its standard errors."
    )
    return [Finding("warning", "no_variation", message, advice)]
