"""Intervals, p-values, uniform bands, the joint test and Holm's adjustment."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import special

from postmatch._helpers.linear_algebra import inverse_root
from postmatch._helpers.rows import Row

BORROWED = (
    "One treated unit or cluster: its variance is borrowed from controls of its size, "
    "and assumed to be like theirs."
)
BAND_DRAWS = 20_000


@dataclass(frozen=True)
class Estimate:
    """NaN stands for no standard error, and as `df` for normal quantiles."""

    value: float
    std_error: float = math.nan
    df: float = math.nan
    is_borrowed: bool = False

    @property
    def has_error(self) -> bool:
        return not math.isnan(self.std_error)

    def interval(self, probability: float) -> tuple[float, float]:
        """The estimate ± its standard error times the quantile at `probability`."""
        quantile = (
            special.ndtri(probability) if math.isnan(self.df) else special.stdtrit(self.df, probability)
        )
        return self.value - quantile * self.std_error, self.value + quantile * self.std_error

    def columns(self, level: float) -> Row:
        if not self.has_error:
            return {"estimate": self.value}
        low, high = self.interval((1 + level) / 2)
        t = -abs(self.value) / self.std_error
        return {
            "estimate": self.value,
            "std_error": self.std_error,
            "df": self.df,
            "p_value": 2 * (special.ndtr(t) if math.isnan(self.df) else special.stdtr(self.df, t)),
            "conf_low": low,
            "conf_high": high,
            **({"note": BORROWED} if self.is_borrowed else {}),
        }


def correlation(influence: Sequence[np.ndarray]) -> np.ndarray:
    stacked = np.array(influence)
    gram = stacked @ stacked.T
    norm = np.sqrt(np.diag(gram))
    norm[norm == 0] = 1
    matrix = gram / np.outer(norm, norm)
    np.fill_diagonal(matrix, 1)
    return matrix


def band_probability(influence: Sequence[np.ndarray], level: float, seed: int) -> float:
    """Φ(c), with c the `level` quantile of the largest of normals correlated like the influence values."""
    pointwise = (1 + level) / 2
    if len(influence) < 2:
        return pointwise
    eigenvalues, vectors = np.linalg.eigh(correlation(influence))
    # The symmetric root is the one that does not jump when rounding flips an eigenvector.
    root = vectors * np.sqrt(np.where(eigenvalues > 1e-10, eigenvalues, 0)) @ vectors.T
    draws = root @ _normal_draws(len(influence), seed)
    largest = np.abs(draws, out=draws).max(axis=0)
    rank = min(math.ceil(level * BAND_DRAWS), BAND_DRAWS) - 1
    return max(float(special.ndtr(np.partition(largest, rank)[rank])), pointwise)


@lru_cache(maxsize=2)
def _normal_draws(n_rows: int, seed: int) -> np.ndarray:
    return np.random.default_rng(seed).standard_normal((n_rows, BAND_DRAWS))


def hotelling(t: np.ndarray, influence: Sequence[np.ndarray], size: float) -> tuple[float, float, float]:
    """t'R⁺t · (h − k) / (k (h − 1)), its denominator's degrees of freedom h − k, and its p-value."""
    k = len(t)
    statistic = float(
        np.square(t @ inverse_root(correlation(influence))).sum() * (size - k) / (k * (size - 1))
    )
    return statistic, size - k, float(special.fdtrc(k, size - k, statistic))


def holm(p_values: np.ndarray) -> np.ndarray:
    """Step-down adjusted p-values; NaN stays NaN and is not counted."""
    order = np.argsort(p_values)[: np.count_nonzero(~np.isnan(p_values))]
    adjusted = np.full(len(p_values), np.nan)
    adjusted[order] = np.minimum(np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1)), 1)
    return adjusted
