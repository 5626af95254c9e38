"""The `sample` and `paths` tables of one outcome, and the findings about what could not be estimated."""

import numpy as np

from postmatch._helpers.finding import Finding
from postmatch._helpers.rows import Row
from postmatch.design.plan import NO_POOL, Comparison
from postmatch.diagnostics.specifications import matching_estimator
from postmatch.estimation.context import Design, Outcome
from postmatch.panel.model import Drop


def sample_rows(design: Design) -> list[Row]:
    """Units outside every comparison, then for each comparison what became of its cohort and pool."""
    rows = [vars(drop).copy() for drop in _outside(design)]
    for comparison in design.plan.comparisons:
        where: Row = {"cohort": comparison.cohort}
        if comparison.post:
            where |= {"first_period": comparison.post[0], "last_period": comparison.post[-1]}
        fates = [Drop("kept"), *comparison.losses]
        if request := comparison.request:
            match = design.match(request)
            where["match"] = request.key
            fates[0] = Drop("kept", len(match.treated), len(match.used))
            fates.append(Drop(match.unmatched_reason, n_treated=len(request.treated) - len(match.treated)))
            fates.append(Drop("control not chosen", n_controls=len(request.pool) - len(match.used)))
        rows += [
            where | vars(fate) for fate in fates if fate.reason == "kept" or fate.n_treated or fate.n_controls
        ]
    return rows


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


def path_rows(outcome: Outcome) -> list[Row]:
    rows: list[Row] = []
    for cohort, own in outcome.design.cohorts.items():
        comparison = own.earliest
        assert comparison.request
        match = outcome.design.match(comparison.request)
        weight = np.zeros((3, len(outcome.values)))
        weight[0, match.treated] = 1 / len(match.treated)
        weight[1, match.controls] = match.control_weight / len(match.treated)
        weight[2, match.request.pool] = 1 / len(match.request.pool)
        means = (weight @ outcome.filled).T.tolist()
        for period in comparison.periods:
            paths = dict(zip(("treated", "matched_controls", "all_controls"), means[period], strict=True))
            rows.append({"cohort": cohort, "period": period, "event_time": period - cohort, **paths})
    return rows


def design_findings(design: Design) -> list[Finding]:
    findings = _skipped_periods(design)
    for cohort in design.context.planner.cohorts:
        findings += _obstacles(design, cohort) + _skipped_correction(design, cohort)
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
    match = design.match(comparison.request)
    return None if match.matched.any() else (match.unmatched_reason, match.advice)


def _obstacles(design: Design, cohort: int) -> list[Finding]:
    label = design.panel.periods[cohort]
    blocked = [
        (comparison, *obstacle)
        for comparison in design.plan.comparisons
        if comparison.cohort == cohort and (obstacle := _obstacle(design, comparison))
    ]
    if cohort not in design.cohorts:
        _, reason, advice = blocked[0]
        message = f"Cohort {label} cannot be estimated and is left out of every average: {reason}."
        return [Finding("warning", "cohort_not_estimated", message, advice, cohort)]
    return [
        Finding(
            "info" if reason == NO_POOL else "warning",
            "no_pool" if reason == NO_POOL else "periods_not_estimated",
            f"Cohort {label} has no estimate in {_names(design, list(comparison.post))}: {reason}. "
            "Its effect averages its other periods."
            + " It has no pre-period cells, and is in no placebo test."
            * comparison.first,
            advice,
            cohort,
        )
        for comparison, reason, advice in blocked
    ]


def _skipped_correction(design: Design, cohort: int) -> list[Finding]:
    terms = design.cohorts[cohort].effect() if cohort in design.cohorts else []
    fits = [matching_estimator(term).sample.correction for term in terms]
    skipped = [fit for fit in fits if fit.skipped]
    if not skipped:
        return []
    asked = bool(design.study.estimation.bias_correction)
    uncorrected = "its estimate" if asked else "its matched_bc row"
    message = (
        f"Cohort {design.panel.periods[cohort]} has {len(skipped[0].z):,} matched control(s), and the bias "
        f"correction needs {skipped[0].controls_needed:,}, so {uncorrected} is not corrected."
    )
    advice = "Check the balance, ask for more neighbors, or list fewer columns in estimation.bias_correction."
    return [Finding("warning" if asked else "info", "bias_correction_skipped", message, advice, cohort)]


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
