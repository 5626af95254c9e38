"""The regression of ΔY on covariates among controls."""

from collections.abc import Callable

import numpy as np

from postmatch._helpers.groups import GroupSum, blocks
from postmatch._helpers.holding import held, hold, ones, recall
from postmatch._helpers.linear_algebra import inverse_root, weighted_gram

MOST_LEVERAGE = 0.95


class Regression:
    """Weighted least squares on z: the covariates less their weighted mean in the unit's cell.

    β = (Z'ΩZ)⁺ Z'Ω ΔY over the controls. Centring leaves β unchanged when a constant, or a trend for
    each cell, is added to ΔY. With too few controls `skipped` is set, and every slope is zero.
    """

    def __init__(
        self,
        read: Callable[[], tuple[np.ndarray, np.ndarray | None]],
        n_cells: int,
        weight: np.ndarray | None,
        controls_per_slope: int,
    ) -> None:
        """`read` gives the controls' covariates and cells. None is one cell, or equal weights."""
        self._read, self._weight = read, weight
        covariates, cell = read()
        n_controls = len(covariates)
        self._mass = mass = ones(n_controls) if weight is None else weight
        if cell is None:
            self._cell_mass = mass.sum()
            self._centers, self.n_cells = (mass @ covariates / mass.sum())[None, :], 1
        else:
            total = np.bincount(cell, mass, n_cells)
            sums = GroupSum(cell, n_cells)(covariates * mass[:, None])
            self._centers = sums / np.where(total > 0, total, 1)[:, None]
            self._cell_mass, self.n_cells = total[cell], int(np.count_nonzero(total))
        z = self.center(covariates, cell)
        hold(self, "_z", z, z.nbytes)
        self._root = inverse_root(self.gram, noise=1e-20 * mass.sum())
        self.n_slopes = self._root.shape[1]
        # A lone control has rank 0, yet the correction that was asked for is still not made.
        needed = self.n_cells + controls_per_slope * max(self.n_slopes, min(covariates.shape[1], 1))
        self.skipped = n_controls < needed

    @property
    def z(self) -> np.ndarray:
        z: np.ndarray | None = recall(self, "_z")
        if z is None:
            z = self.center(*self._read())
            hold(self, "_z", z, z.nbytes)
        return z

    @held
    def gram(self) -> np.ndarray:
        return self.z.T @ self.z if self._weight is None else weighted_gram(self.z, self._weight)

    def _solve(self, moments: np.ndarray) -> np.ndarray:
        return self._root @ (self._root.T @ moments) * (not self.skipped)

    @property
    def has_slopes(self) -> bool:
        return self.n_slopes > 0 and not self.skipped

    def center(self, covariates: np.ndarray, cell: np.ndarray | None) -> np.ndarray:
        # Column by column in memory: NumPy is slow along short rows.
        return np.subtract(covariates, self._centers if cell is None else self._centers[cell], order="F")

    def slopes(self, control_values: np.ndarray) -> np.ndarray:
        weighted = control_values if self._weight is None else (control_values.T * self._weight).T
        return self._solve(self.z.T @ weighted)

    def weight_shift(self, gap: np.ndarray) -> np.ndarray:
        """K̃_j − K_j = Ω_j z_j' (Z'ΩZ)⁺ gap: how closing the gap reweights the controls."""
        return self._mass * (self.z @ self._solve(gap))

    def out_of_reach(self, gap: np.ndarray) -> np.ndarray:
        """The part of a gap in which these controls do not vary, so that no slope can close it."""
        directions = self._root / np.linalg.norm(self._root, axis=0)
        return gap - directions @ (directions.T @ gap)

    @held
    def shrinkage(self) -> np.ndarray:
        """√(1 − h): how much fitting the slopes shrinks each control's residual from its cell's mean."""
        z, own = self.z, np.zeros(len(self._mass))
        for rows in blocks(*z.shape) if not self.skipped else ():
            whitened = self._root.T @ z[rows].T
            own[rows] = self._mass[rows] * np.einsum("kj,kj->j", whitened, whitened)
        others = 1 - self._mass / self._cell_mass
        leverage = np.divide(own, others, out=np.zeros_like(own), where=others > 1e-12)
        return np.sqrt(1 - np.minimum(leverage, MOST_LEVERAGE))
