"""The `sample` table of one outcome: what became of every unit."""

import numpy as np

from postmatch._helpers.rows import Row
from postmatch.data.time.periods import NEVER
from postmatch.design.covariates import value_at
from postmatch.design.plan import NOT_THROUGHOUT
from postmatch.estimation.context import Design
from postmatch.estimation.targets import cohort_size, described
from postmatch.panel.model import Column, Drop


def sample_rows(design: Design) -> list[Row]:
    """Units outside every comparison, then for each comparison what became of its cohort and pool."""
    rows = [vars(drop).copy() for drop in _outside(design)]
    for comparison in design.plan.comparisons:
        where: Row = {"cohort": comparison.cohort}
        if periods := comparison.own_periods if comparison.post or comparison.request else ():
            where |= {"first_period": periods[0], "last_period": periods[-1]}
        fates = [Drop("kept"), *comparison.losses]
        if request := comparison.request:
            match = design.match(request)
            n_treated, n_controls = len(match.treated), len(match.used)
            where["match"] = request.key
            fates.append(Drop("outside the common support", match.n_unsupported))
            fates.append(Drop(match.unmatched_reason, len(request.treated) - n_treated - match.n_unsupported))
            fates.append(Drop("control not chosen", n_controls=len(request.pool) - n_controls))
            if comparison.cohort in design.cohorts:
                fates[0] = Drop("kept", n_treated, n_controls)
            else:
                reason = NOT_THROUGHOUT if design.study.estimation.same_cohorts else "no post-period"
                fates.append(Drop(reason, n_treated, n_controls))
        rows.append(where | vars(fates[0]) | {"could_keep": comparison.could_keep})
        rows += [where | vars(fate) for fate in fates[1:] if fate.n_treated or fate.n_controls]
    return rows


def _outside(design: Design) -> list[Drop]:
    panel, planner = design.panel, design.context.planner
    # Under not_yet, a unit that starts soon after the data ends still serves in earlier pools.
    pool_from = len(panel.periods) if design.study.matching.controls == "never" else planner.cohorts[0] + 1
    anticipating = (panel.start >= len(panel.periods)) & (panel.start < pool_from + planner.anticipation)
    drops = [
        *panel.drops,
        Drop("randomised control", n_controls=int((~planner.available).sum())),
        Drop(
            "anticipates a start after the last period",
            n_controls=int((anticipating & planner.available).sum()),
        ),
    ]
    if design.study.matching.delay:
        drops[-1] = Drop("never treated", n_controls=int((planner.available & (panel.start >= NEVER)).sum()))
    return [drop for drop in drops if drop.n_treated or drop.n_controls]


def weight_left_out(design: Design) -> float | None:
    """The share of the file's treated weight that is in no estimate."""
    panel, anticipation = design.panel, design.study.estimation.anticipation
    if panel.weights is None or not design.cohorts:
        return None
    usual, whole = _usual(panel.weights), 0.0
    for cohort in design.context.planner.cohorts:
        weight, members = (
            value_at(panel.weights, max(cohort - anticipation - 1, 0)),
            design.context.planner.members(cohort),
        )
        whole += float(np.where(np.isnan(weight), usual, weight)[members].sum())
    if panel.always_treated and panel.always_treated.weights and not panel.conditions:
        whole += float(_usual(panel.always_treated.weights).sum())
    kept = sum(cohort_size(described(cohort)) for cohort in design.overall)
    return max(round(1 - kept / whole, 12), 0.0)


def _usual(weights: Column) -> np.ndarray:
    """Each unit's mean weight. It stands in where a unit was lost for lack of a row."""
    values = weights.values.reshape(len(weights.values), -1)
    return np.nansum(values, axis=1) / np.maximum((~np.isnan(values)).sum(axis=1), 1)
