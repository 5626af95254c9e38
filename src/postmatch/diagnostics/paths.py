"""The `paths` table: mean outcomes of the treated, their controls and the pool, against the first pool."""

import numpy as np

from postmatch._helpers.rows import Row
from postmatch.estimation.context import Outcome
from postmatch.matching import Match


def path_rows(outcome: Outcome) -> list[Row]:
    """Where periods have different units, each is the reference's level plus its own units' change."""
    rows: list[Row] = []
    for start, cohort in outcome.design.cohorts.items():
        spell, level = cohort.earliest, None
        paths: dict[int, np.ndarray] = {}
        for comparison in spell.estimators:
            assert comparison.request
            means = _means(outcome, outcome.design.match(comparison.request))
            level = means[spell.reference] if level is None else level
            paths |= {
                period: means[period] + (level - means[spell.reference]) for period in comparison.periods
            }
        for period in sorted(paths):
            named = dict(zip(("treated", "matched_controls", "all_controls"), paths[period], strict=True))
            rows.append({"cohort": start, "period": period, "event_time": period - start, **named})
    return rows


def _means(outcome: Outcome, match: Match) -> np.ndarray:
    weight = np.zeros((3, len(outcome.values)))
    weight[0, match.treated] = match.treated_weight
    weight[1, match.controls] = match.control_weight
    weight[2, match.request.pool] = 1 if match.pool_weight is None else match.pool_weight
    return (weight / weight.sum(axis=1, keepdims=True) @ outcome.filled).T
