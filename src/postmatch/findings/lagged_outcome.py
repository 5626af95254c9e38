"""Whether a study conditions on an outcome's own past, by name or through a column that tracks it."""

from itertools import pairwise

import numpy as np

from postmatch._helpers.finding import Finding
from postmatch._helpers.wording import listing
from postmatch.estimation.context import Design, Outcome

TRACKING = 0.7
RULES = {
    "lagged_outcome": "The outcome is a covariate, a fixed covariate orders the units as it does in one "
    f"period, or changes in a covariate's ranks and in its own correlate above {TRACKING}.",
}
_MOST_UNITS, _LEAST_UNITS, _MOST_PERIODS = 1_000, 15, 8


def lagged_outcome(outcome: Outcome) -> list[Finding]:
    design, matching = outcome.design, outcome.study.matching
    if outcome.name in (*matching.lags, *matching.covariates, *matching.exact):
        cause = f"Units are {design.method.words.conditioned} on earlier values of this outcome."
    elif outcome.name in design.panel.columns:
        cause = "The bias correction adjusts for an earlier value of this outcome."
    elif names := _trackers(outcome):
        cause = f"The study conditions on {listing(names)}, which repeats earlier values of this outcome."
    else:
        return []
    return [
        Finding(
            "warning",
            "lagged_outcome",
            f"{cause} Its placebo tests then tend to pass by construction, and regression to the mean can "
            "look like an effect.",
            "Do not cite the placebo tests as evidence, and compare with a design that omits the outcome.",
        )
    ]


def _trackers(outcome: Outcome) -> list[str]:
    """Ranks make a level and its log the same, and take out any trend that all units share."""
    units, periods, columns = outcome.design.once(_candidates)
    if not columns:
        return []
    values = outcome.values[units][:, periods]
    return [
        name for name, own in columns.items() if (_is_copy if own.ndim == 1 else _moves_with)(own, values)
    ]


def _candidates(design: Design) -> tuple[np.ndarray, list[int], dict[str, np.ndarray]]:
    panel, planner = design.panel, design.context.planner
    units = np.arange(0, len(panel.units), -(-len(panel.units) // _MOST_UNITS))
    before = [t for t in design.plan.observed if t < planner.cohorts[-1] - planner.anticipation]
    # A fixed copy is likeliest of the first period, or of the last before anybody starts.
    early = [t for t in before if t < planner.cohorts[0]]
    periods = sorted({*before[:2], *early[-_MOST_PERIODS // 2 :], *before[-2:]})
    periods += [t for t in design.plan.observed if t not in before][: max(2 - len(periods), 0)]
    columns = {
        name: column.values[units] if column.values.ndim == 1 else column.values[units][:, periods]
        for name, column in panel.columns.items()
        if column.levels is None
    }
    return units, periods, columns


def _ranks(values: np.ndarray) -> np.ndarray:
    ordered = np.sort(values)
    return ordered.searchsorted(values, "left") + ordered.searchsorted(values, "right")


def _is_copy(column: np.ndarray, outcome: np.ndarray) -> bool:
    """Whether it orders the units as the outcome does in some period, though not in all."""
    order = np.argsort(column)[: np.count_nonzero(~np.isnan(column))]
    agrees = []
    for values in outcome[order].T:
        seen = ~np.isnan(values)
        own, theirs = np.diff(column[order][seen]), np.diff(values[seen])
        if np.count_nonzero(own) >= _LEAST_UNITS:
            # A copy that was rounded has ties of its own.
            agrees.append(bool((theirs[own > 0] >= 0).all() and np.count_nonzero(theirs) >= _LEAST_UNITS))
    return any(agrees) and not all(agrees)


def _moves_with(column: np.ndarray, outcome: np.ndarray) -> bool:
    """Whether a unit that climbs in one between two periods climbs in the other."""
    moves = []
    usable = np.flatnonzero((~np.isnan(column + outcome)).sum(axis=0) >= _LEAST_UNITS)
    for pair in pairwise(usable):
        seen = ~np.isnan(column[:, pair] + outcome[:, pair]).any(axis=1)
        if seen.sum() >= _LEAST_UNITS:
            moves.append(
                [_ranks(own[seen, pair[1]]) - _ranks(own[seen, pair[0]]) for own in (column, outcome)]
            )
    if not moves:
        return False
    own, theirs = np.hstack(moves).astype(float)
    return bool(abs(own @ theirs) > TRACKING * np.sqrt((own @ own) * (theirs @ theirs)))
