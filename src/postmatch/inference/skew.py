"""An allowance for skewed and rare outcomes.

When the treated happen to have no large value, their estimate and their variance fall together, and the
interval misses. So their variance is drawn towards what the controls' residuals say it should be, the more
so the more skewed those are. It works on units: cluster sums are too few to show a skew.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from postmatch.estimation.estimator import Influence, UnitWeights

LEAST_SHARE = 0.05
ERRORS = 4
"""There is no allowance below that share, or for a skewness within so many of its standard errors of zero.

So ordinary outcomes keep their errors, even where a few controls happen to look skewed.
"""


class Skew(NamedTuple):
    """A comparison's Σ(w/N)² and effective controls; and by contrast m₂, m₃ and the treated's Σψ²."""

    squared_shares: float
    n_controls: float
    second: np.ndarray
    third: np.ndarray
    seen: np.ndarray

    @classmethod
    def of(cls, influence: Influence, weights: UnitWeights) -> "Skew | None":
        if not (controls := influence.residuals) or not controls.weight.any():
            return None
        share, of_treated = controls.weight / controls.weight.sum(), weights.treated.weight / weights.total
        centered = controls.values - share @ controls.values
        seen = np.square(influence.treated / weights.total).sum(axis=0)
        return cls(
            of_treated @ of_treated, 1 / (share @ share), share @ centered**2, share @ centered**3, seen
        )


def allowance(terms: Sequence[tuple[Skew, int, float]], between_cohorts: float) -> tuple[float, float]:
    """The share 4γ²/(4γ² + n), and what V gains: share · max(0, A₀ − Σψ²).

    Each term has its contrast's row and its weight. `between_cohorts` is the rest of the treated's Σψ².
    """
    total = expected = third = by_chance = 0.0
    seen = between_cohorts
    for skew, row, weight in terms:
        part = weight**2 * skew.squared_shares
        total += part
        expected += part * skew.second[row]
        third += part * skew.third[row] * (1 if weight > 0 else -1)
        by_chance += part * (6 / skew.n_controls) ** 0.5
        seen += weight**2 * skew.seen[row]
    if not expected > 0:
        return 0.0, 0.0
    skewness = third / expected / (expected / total) ** 0.5
    share = 4 * skewness**2 / (4 * skewness**2 + 1 / total)
    if share < LEAST_SHARE or abs(skewness) < ERRORS * by_chance / total:
        return 0.0, 0.0
    return share, share * max(0.0, expected - seen)
