"""Contrasts, which turn a unit's outcomes into one number, ΔY."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

_CELLS_AT_ONCE = 50_000
_LARGE = 100


class Contrast(NamedTuple):
    """ΔY = the mean over `periods` − the mean over `baseline`, whose periods may have unequal `shares`."""

    periods: tuple[int, ...]
    baseline: tuple[int, ...]
    shares: tuple[float, ...] = ()

    @property
    def is_reference(self) -> bool:
        return self.periods == self.baseline

    @property
    def n_periods(self) -> int:
        return len({*self.periods, *self.baseline})


def differences(outcome: np.ndarray, units: np.ndarray, contrasts: Sequence[Contrast]) -> np.ndarray:
    """ΔY as a matrix of units by contrasts."""
    used = sorted({period for contrast in contrasts for period in (*contrast.periods, *contrast.baseline)})
    row_of = {period: row for row, period in enumerate(used)}
    matrix = np.zeros((len(used), len(contrasts)))
    for column, (periods, baseline, shares) in enumerate(contrasts):
        matrix[[row_of[period] for period in periods], column] += 1 / len(periods)
        matrix[[row_of[period] for period in baseline], column] -= shares or 1 / len(baseline)
    changes = np.empty((len(units), len(contrasts)))
    step = max(_CELLS_AT_ONCE // outcome.shape[1], 1)
    for first in range(0, len(units), step):
        values = outcome.take(units[first : first + step], axis=0)
        # Periods outside the contrasts may be missing, and 0 × NaN is NaN.
        values = values if len(used) == outcome.shape[1] else values[:, used]
        # The weights add up to 0, and without its level a large value loses no digits.
        if np.abs(some := values[:: -(-len(values) // 16)]).max() > _LARGE * np.abs(some - some[:, :1]).max():
            values = values - values[:, :1]
        np.matmul(values, matrix, out=changes[first : first + step])
    return changes


def baseline_level(outcome: np.ndarray, periods: tuple[int, ...]) -> np.ndarray:
    """Each unit's mean over those of the periods in which it is seen; 0 if it is in none."""
    values = outcome[:, list(periods)]
    return np.asarray(np.nansum(values, axis=1) / np.maximum((~np.isnan(values)).sum(axis=1), 1))
