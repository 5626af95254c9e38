"""Estimates as values: one with its interval, and several that can be combined and tested."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from postmatch._helpers.linear_algebra import inverse_root
from postmatch._helpers.rows import Row
from postmatch.inference.layout import Support

BORROWED = (
    "One treated unit or cluster: its variance is borrowed from controls of its size, "
    "and assumed to be like theirs."
)
SAMPLED = "Too few groups: the error is that of sampling the people, and assumes no shocks to whole groups."
BY_CONSTRUCTION = "Zero by construction: the study conditions on this outcome in these periods."
BAND_DRAWS = 20_000


@dataclass(frozen=True)
class Estimate:
    """NaN stands for no standard error, and as `df` for normal quantiles."""

    value: float
    std_error: float = math.nan
    df: float = math.nan
    is_borrowed: bool = False
    is_by_construction: bool = False
    is_sampled: bool = False

    @classmethod
    def of(
        cls, value: float, variance: float, resolution: float, df: float = math.nan, **kind: bool
    ) -> "Estimate":
        """A standard error within `resolution` of zero is only rounding, and is withheld."""
        std_error = math.sqrt(max(variance, 0))
        return cls(value, std_error, df, **kind) if std_error > resolution else cls(value)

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
            return {"estimate": self.value} | ({"note": BY_CONSTRUCTION} if self.is_by_construction else {})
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
            **({"note": SAMPLED} if self.is_sampled else {}),
        }


class Sampled(NamedTuple):
    """An estimate with the error of a survey's people, and its ψ by independent draw of them."""

    estimate: Estimate
    influence: np.ndarray


class Average(NamedTuple):
    """An estimate with who stands behind it. `arms` are the treated's and the controls' ψ by cluster.

    One whose variance is borrowed has none, and so enters no band or joint test. `skew_share` says
    how far a skewed outcome draws its variance towards the controls'.
    """

    estimate: Estimate
    support: Support
    arms: tuple[np.ndarray, ...] = ()
    skew_share: float = 0.0
    people: Sampled | None = None

    def from_people(self) -> "Average":
        return self._replace(estimate=self.people.estimate) if self.people else self

    @property
    def influence(self) -> np.ndarray:
        return np.asarray(sum(self.arms))

    @property
    def squares(self) -> list[float]:
        """Σψ² of each arm."""
        return [float(arm @ arm) for arm in self.arms]


@dataclass(frozen=True, eq=False)
class Estimates:
    """Rows over the same clusters. Each keeps its standard error, and their ψ say how they correlate.

    `apart` marks the pairs that are known to share no cluster.
    """

    rows: Sequence[Average]
    apart: np.ndarray | None = None

    @cached_property
    def values(self) -> np.ndarray:
        return np.array([row.estimate.value for row in self.rows])

    @cached_property
    def errors(self) -> np.ndarray:
        return np.array([row.estimate.std_error for row in self.rows])

    @cached_property
    def correlation(self) -> np.ndarray:
        """NaN for two rows that may share a cluster, if either has no influence values."""
        matrix = np.full((len(self.rows),) * 2, np.nan)
        if self.apart is not None:
            matrix[self.apart] = 0
        rows = list(enumerate(self.rows))
        of_clusters = {number: row.influence for number, row in rows if row.arms}
        of_people = {n: row.people.influence for n, row in rows if row.people and row.estimate.is_sampled}
        for found in filter(None, (of_clusters, of_people)):
            known, influence = [*found], np.array([*found.values()])
            gram = influence @ influence.T
            norm = np.sqrt(np.diag(gram))
            norm[norm == 0] = 1
            matrix[np.ix_(known, known)] = gram / np.outer(norm, norm)
        np.fill_diagonal(matrix, 1)
        return matrix

    @property
    def covariance(self) -> np.ndarray:
        return np.asarray(self.correlation * np.outer(self.errors, self.errors))

    def combine(self, weights: np.ndarray) -> Estimate:
        """Σ a θ̂, on the least of its rows' degrees of freedom, or on Welch's if they are independent."""
        used = np.flatnonzero(weights)
        weights, pairs = weights[used], np.ix_(used, used)
        value, variance = float(weights @ self.values[used]), weights @ self.covariance[pairs] @ weights
        parts = np.square(weights * self.errors[used])
        if not variance > 1e-12 * parts.sum():
            return Estimate(value)
        rows = [self.rows[number].estimate for number in used.tolist()]
        dfs = np.array([math.inf if math.isnan(row.df) else row.df for row in rows])
        df = dfs.min()
        if (
            math.isfinite(df)
            and self.apart is not None
            and (self.apart[pairs] | np.eye(len(used), dtype=bool)).all()
        ):
            df = variance**2 / (parts**2 / dfs).sum()
        is_borrowed = any(row.is_borrowed for row in rows)
        df, is_sampled = df if math.isfinite(df) else math.nan, any(row.is_sampled for row in rows)
        return Estimate(value, math.sqrt(variance), df, is_borrowed, is_sampled=is_sampled)

    def test(self, restrictions: np.ndarray, size: float | None = None) -> Row | None:
        """Hotelling's F for Rθ = 0: the Wald statistic times (h − k) / (k (h − 1)), on k and h − k.

        The sample's `size` h is by default 1 more than the least degrees of freedom of a restriction.
        None if h is below 2k, where the test would reject too often.
        """
        k, sums = len(restrictions), [self.combine(weights) for weights in restrictions]
        size = size or 1 + min((one.df for one in sums if not math.isnan(one.df)), default=math.inf)
        if not all(one.has_error for one in sums) or size < 2 * k - 1e-9:
            return None
        scaled = restrictions / np.array([one.std_error for one in sums])[:, None]
        wald = float(
            np.square(scaled @ self.values @ inverse_root(scaled @ self.covariance @ scaled.T)).sum()
        )
        if math.isinf(size):
            return {"statistic": wald / k, "p_value": special.chdtrc(k, wald)}
        statistic = wald * (size - k) / (k * (size - 1))
        return {"statistic": statistic, "df": size - k, "p_value": special.fdtrc(k, size - k, statistic)}

    def band(self, level: float, seed: int) -> list[tuple[float, float]]:
        """The sup-t band, from the `level` quantile of the largest of normals correlated like the rows."""
        probability = (1 + level) / 2
        if len(self.rows) > 1:
            draws = symmetric_root(self.correlation) @ _normal_draws(len(self.rows), seed)
            largest = np.abs(draws, out=draws).max(axis=0)
            rank = min(math.ceil(level * BAND_DRAWS), BAND_DRAWS) - 1
            probability = max(float(special.ndtr(np.partition(largest, rank)[rank])), probability)
        return [row.estimate.interval(probability) for row in self.rows]


def symmetric_root(correlation: np.ndarray) -> np.ndarray:
    """The one root that does not jump when rounding flips an eigenvector."""
    eigenvalues, vectors = np.linalg.eigh(correlation)
    return np.asarray(vectors * np.sqrt(np.where(eigenvalues > 1e-10, eigenvalues, 0)) @ vectors.T)


@lru_cache(maxsize=2)
def _normal_draws(n_rows: int, seed: int) -> np.ndarray:
    return np.random.default_rng(seed).standard_normal((n_rows, BAND_DRAWS))


def holm(p_values: np.ndarray) -> np.ndarray:
    """Step-down adjusted p-values; NaN stays NaN and is not counted."""
    order = np.argsort(p_values)[: np.count_nonzero(~np.isnan(p_values))]
    adjusted = np.full(len(p_values), np.nan)
    adjusted[order] = np.minimum(np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1)), 1)
    return adjusted
