"""A regression on the covariates for each request of a bundle. See `matched.regression` for the formulas."""

import numpy as np

from postmatch._helpers.linear_algebra import EIGENVALUE_FLOOR
from postmatch.estimation.matched.regression import MOST_LEVERAGE


class Regressions:
    """`columns` are covariates by units, and `mass` is requests by units, with 0 for those left out.

    Gaps and slopes are in the units of `columns`. Only the rank is judged in each request's own `spread`.
    """

    def __init__(
        self, columns: np.ndarray, spread: np.ndarray, mass: np.ndarray, controls_per_slope: int
    ) -> None:
        self._columns, self._spread, self._total = columns, spread, mass.sum(axis=1, keepdims=True)
        self._centers = mass @ columns.T / self._total
        z = columns - self._centers[:, :, None]
        gram = (z * mass[:, None, :]) @ z.swapaxes(1, 2) / (spread[:, :, None] * spread[:, None, :])
        eigenvalues, vectors = np.linalg.eigh(gram)
        is_kept = eigenvalues > np.maximum(EIGENVALUE_FLOOR * eigenvalues[:, -1:], 1e-20 * self._total)
        self.n_slopes = is_kept.sum(axis=1)
        self.skipped = np.count_nonzero(mass, axis=1) < 1 + controls_per_slope * np.maximum(self.n_slopes, 1)
        self._unreached = vectors * ~is_kept[:, None, :]
        size = np.sqrt(np.where(is_kept & ~self.skipped[:, None], eigenvalues, np.inf))
        self._root = vectors / size[:, None, :] / spread[:, :, None]

    def _solve(self, moments: np.ndarray, rows: np.ndarray | slice) -> np.ndarray:
        root = self._root[rows]
        return np.asarray(root @ (root.swapaxes(1, 2) @ moments[:, :, None]))[:, :, 0]

    def slopes(self, weighted: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """For each row of values times mass, its slopes in the request that `rows` gives."""
        moments = weighted @ self._columns.T - self._centers[rows] * weighted.sum(axis=1, keepdims=True)
        return self._solve(moments, rows)

    def weight_shift(self, gap: np.ndarray, mass: np.ndarray) -> np.ndarray:
        pull = self._solve(gap, slice(None))
        return np.asarray(mass * (pull @ self._columns - (pull * self._centers).sum(axis=1, keepdims=True)))

    def out_of_reach(self, gap: np.ndarray) -> np.ndarray:
        """The length, in standard deviations, of the part of each gap that no slope can close."""
        return np.asarray(
            np.linalg.norm(np.einsum("sk,skl->sl", gap / self._spread, self._unreached), axis=1)
        )

    def shrinkage(self, units: np.ndarray | slice, mass: np.ndarray) -> np.ndarray:
        """√(1 − h) of some units, whose `mass` this is."""
        whitened = self._root.swapaxes(1, 2) @ (self._columns[:, units] - self._centers[:, :, None])
        own, others = mass * np.einsum("skj,skj->sj", whitened, whitened), 1 - mass / self._total
        leverage = np.divide(own, others, out=np.zeros_like(own), where=others > 1e-12)
        return np.asarray(np.sqrt(1 - np.minimum(leverage, MOST_LEVERAGE)))
