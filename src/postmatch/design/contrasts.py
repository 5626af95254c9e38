"""Contrasts, which turn a unit's outcomes into one number, ΔY."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

_CELLS_AT_ONCE = 50_000
_LONG_PANEL = 40


class Contrast(NamedTuple):
    """ΔY = the mean over `periods` − the mean over `baseline`."""

    periods: tuple[int, ...]
    baseline: tuple[int, ...]

    @property
    def is_reference(self) -> bool:
        return self.periods == self.baseline

    @property
    def n_periods(self) -> int:
        return len({*self.periods, *self.baseline})


def differences(outcome: np.ndarray, units: np.ndarray, contrasts: Sequence[Contrast]) -> np.ndarray:
    """ΔY as a matrix of units by contrasts."""
    if outcome.shape[1] > _LONG_PANEL:
        means = {part: _mean(outcome, units, part) for part in {part for own in contrasts for part in own}}
        return np.stack([means[periods] - means[baseline] for periods, baseline in contrasts], axis=1)
    used = sorted({period for contrast in contrasts for part in contrast for period in part})
    row_of = {period: row for row, period in enumerate(used)}
    matrix = np.zeros((len(used), len(contrasts)))
    for column, contrast in enumerate(contrasts):
        for sign, part in zip((1, -1), contrast, strict=True):
            matrix[[row_of[period] for period in part], column] += sign / len(part)
    changes = np.empty((len(units), len(contrasts)))
    step = max(_CELLS_AT_ONCE // outcome.shape[1], 1)
    for first in range(0, len(units), step):
        values = outcome.take(units[first : first + step], axis=0)
        # Periods outside the contrasts may be missing, and 0 × NaN is NaN.
        values = values if len(used) == outcome.shape[1] else values[:, used]
        np.matmul(values, matrix, out=changes[first : first + step])
    return changes


def _mean(outcome: np.ndarray, units: np.ndarray, periods: tuple[int, ...]) -> np.ndarray:
    """Reads only these periods, and for many units without copying them."""
    if len(periods) < 2:
        return outcome[units, periods[0]] if periods else np.zeros(len(units))
    share, run = np.full(len(periods), 1 / len(periods)), slice(periods[0], periods[-1] + 1)
    if periods != tuple(range(run.start, run.stop)):
        return np.asarray(outcome[units[:, None], periods] @ share)
    if 4 * len(units) < len(outcome):
        return np.asarray(outcome[units, run] @ share)
    with np.errstate(over="ignore", invalid="ignore"):  # Other units' values are no concern here.
        return np.asarray(outcome[:, run] @ share)[units]
