"""What the intervals need to know of an event study, in one-period changes of the gap."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

_SCAN = np.linspace(0, 1, 17)
_SCANS = 3


@dataclass(frozen=True, eq=False)
class Evidence:
    """The target θ = Σ c_e b_e, for the changes b_e after the last pre-period and a_k up to it.

    Attributes
    ----------
    estimate, before, weights
        θ, the a_k in time order, and the c_e.
    covariance
        That of (θ, a_1 … a_K).
    after_variance, after_with_before
        Var b_e, and Cov(b_e, a_k) as e by k. They only scale the inequalities of the relative test,
        which is valid whatever they are.
    """

    estimate: float
    before: np.ndarray
    weights: np.ndarray
    covariance: np.ndarray
    after_variance: np.ndarray
    after_with_before: np.ndarray

    @property
    def std_error(self) -> float:
        return math.sqrt(self.covariance[0, 0])

    def widened(self, factor: float) -> "Evidence":
        """With every standard error multiplied by `factor`."""
        return replace(
            self,
            covariance=self.covariance * factor**2,
            after_variance=self.after_variance * factor**2,
            after_with_before=self.after_with_before * factor**2,
        )

    def nearest(self, count: int) -> "Evidence":
        """With only the last `count` changes before the start."""
        kept = [0, *range(len(self.covariance) - count, len(self.covariance))]
        return replace(
            self,
            before=self.before[-count:],
            covariance=self.covariance[np.ix_(kept, kept)],
            after_with_before=self.after_with_before[:, -count:],
        )


def least_bound(holds_zero: Callable[[np.ndarray], np.ndarray], guess: float) -> float:
    """The breakdown value. Intervals need not be nested, so each round scans upwards."""
    low, high = 0.0, guess
    while not (holds := holds_zero(bounds := high * _SCAN)).any():
        high *= 4
        if not 0 < high < math.inf:
            return math.nan
    for scan in range(_SCANS):
        if scan:
            bounds = low + (high - low) * _SCAN
            holds = np.append(holds_zero(bounds[:-1]), True)
        first = int(holds.argmax())
        if first == 0:
            return float(bounds[0])
        low, high = bounds[first - 1], bounds[first]
    return float(high)
