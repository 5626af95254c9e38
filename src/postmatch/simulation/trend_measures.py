"""Adding a departure from parallel trends to a draw. The matches do not depend on it, and are kept."""

from dataclasses import replace

import numpy as np

from postmatch.diagnostics.sensitivity import restrictions
from postmatch.estimation.context import Outcome
from postmatch.simulation.trend_designs import DriftingWorld

_STEP = 0.6
"""The one-period departure of a cohort whose drift is 1: about six standard errors of a change."""
_BEND = 0.05


def departing(outcome: Outcome, by_cohort: np.ndarray) -> Outcome:
    """`by_cohort` is what to add to each cohort, in order of start, in each period."""
    panel, values = outcome.design.panel, outcome.values.copy()
    for start, path in zip(outcome.design.cohorts, by_cohort, strict=True):
        values[panel.start == start] += path
    return replace(outcome, values=values)


def interval_at_bound(outcome: Outcome, world: DriftingWorld, restriction: str) -> tuple[float, float]:
    """The overall effect's interval, where the departure is the worst that its bound allows.

    `relative`: only the last change before the start departs, and all later ones depart as much.
    `smooth`: a straight drift, whose slope grows by the bound in every period.
    """
    last_pre = np.array(world.starts)[:, None] - outcome.study.estimation.anticipation - 1
    since, drifts = np.arange(world.n_periods) - last_pre, np.array(world.drifts)[:, None]
    if restriction == "relative":
        bound, paths = 1.0, _STEP * drifts * np.maximum(since + 1, 0)
    else:
        # The bound is on the average bend, in which a cohort counts by its part in Σ (e + 1) c_e.
        is_post = np.arange(world.n_periods) >= np.array(world.starts)[:, None]
        part = np.average(since * (since + 1), axis=1, weights=is_post) * world.sizes
        bends = _BEND * (drifts != 0)
        bound = float(np.average(bends[:, 0], weights=part))
        paths = _STEP * drifts * since + bends * since * (since + 1) / 2
    found = (fit for row, fit in restrictions(departing(outcome, paths)) if row["restriction"] == restriction)
    restricted = next(found)
    assert restricted is not None
    low, high = restricted[1].intervals(np.array([bound]))
    return float(low[0]), float(high[0])
