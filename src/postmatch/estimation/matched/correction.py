"""The regression of ΔY on covariates among controls, which removes the bias of inexact matches."""

import numpy as np

from postmatch._helpers.groups import GroupSum
from postmatch._helpers.linear_algebra import inverse_root

CONTROLS_PER_SLOPE = 5


class Regression:
    """Weighted least squares on z: the covariates less their weighted mean in the unit's cell.

    β = (Z'KZ)⁺ Z'K ΔY over the controls. Centring leaves β unchanged when a constant, or a trend for
    each cell, is added to ΔY. With too few controls `skipped` is set, and every slope is zero.
    """

    def __init__(
        self, covariates: np.ndarray, cell: np.ndarray | None, n_cells: int, weight: np.ndarray | None
    ) -> None:
        """`cell` and `weight` go with the controls' `covariates`; None is one cell, or equal weights."""
        n_controls = len(covariates)
        mass = np.ones(n_controls) if weight is None else weight
        if cell is None:
            self._centers, occupied = (mass @ covariates / mass.sum())[None, :], 1
        else:
            total = np.bincount(cell, mass, n_cells)
            sums = GroupSum(cell, n_cells)(covariates * mass[:, None])
            self._centers, occupied = (
                sums / np.where(total > 0, total, 1)[:, None],
                int(np.count_nonzero(total)),
            )
        self.z = self.center(covariates, cell)
        self._weighted_z = self.z if weight is None else self.z * weight[:, None]
        root = inverse_root(self._weighted_z.T @ self.z, noise=1e-20 * mass.sum())
        self.n_slopes = root.shape[1]
        # A lone control has rank 0, yet the correction that was asked for is still not made.
        self.controls_needed = occupied + CONTROLS_PER_SLOPE * max(self.n_slopes, min(covariates.shape[1], 1))
        self.skipped = n_controls < self.controls_needed
        self._inverse = root @ root.T * (not self.skipped)

    @property
    def has_slopes(self) -> bool:
        return self.n_slopes > 0 and not self.skipped

    def center(self, covariates: np.ndarray, cell: np.ndarray | None) -> np.ndarray:
        # Row by row in memory, as sparse products need it.
        return np.subtract(covariates, self._centers if cell is None else self._centers[cell], order="C")

    def slopes(self, control_values: np.ndarray) -> np.ndarray:
        return self._inverse @ (self._weighted_z.T @ control_values)

    def weight_shift(self, treated_z: np.ndarray) -> np.ndarray:
        """K̃_j − K_j = K_j z_j' (Z'KZ)⁺ Σ_treated z_i: how the correction reweights the controls."""
        return self._weighted_z @ (self._inverse @ treated_z.sum(axis=0))
