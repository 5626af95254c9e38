"""The weights of Arkhangelsky and others (2021), solved exactly.

Each set minimises |Ax − b|² + p|x|² on the simplex, with A and b centred over their rows.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

MAX_STEPS = 500
_ROUNDING = 1e-13


class Pool(NamedTuple):
    """The controls' outcomes `before` the start, as units by periods, and their means `after` it."""

    before: np.ndarray
    after: np.ndarray
    noise: float

    @classmethod
    def of(cls, before: np.ndarray, after: np.ndarray) -> "Pool":
        """σ is the standard deviation of the one-period changes, or 0 if that is only rounding."""
        noise = float(np.diff(before).std(ddof=1)) if len(before) > 1 else 0.0
        return cls(before, after, noise * (noise > _ROUNDING * float(np.abs(before).max())))

    def without(self, left_out: np.ndarray) -> "Pool":
        return Pool.of(self.before[~left_out], self.after[~left_out])

    def period_weights(self) -> np.ndarray:
        """λ, with p = 10⁻¹² N₀ σ². It is in proportion to a non-negative least squares solution."""
        n_units, n_periods = self.before.shape
        if not self.noise:
            return np.full(n_periods, 1 / n_periods)
        gaps = self.before - self.after[:, None]
        gaps = (gaps - gaps.mean(axis=0)) / (self.noise * np.sqrt(n_units))
        system = np.vstack([np.linalg.qr(gaps, "r"), 1e-6 * np.eye(n_periods), np.ones(n_periods)])
        found = nnls(system, np.eye(len(system))[-1], maxiter=MAX_STEPS * n_periods)[0]
        return np.asarray(found / found.sum())

    def unit_weights(self, treated: np.ndarray, n_cells: float) -> np.ndarray:
        """ω for the `treated`'s mean path, with p = T₀ √(N₁T₁) σ². `n_cells` is N₁T₁."""
        if not self.noise:
            return np.full(len(self.before), 1 / len(self.before))
        paths = np.vstack([treated, self.before])
        paths -= paths.mean(axis=1, keepdims=True)
        paths -= paths[1:].mean(axis=0)
        paths /= self.noise * np.sqrt(len(treated) * np.sqrt(n_cells))
        return _ridge_on_simplex(paths[1:], paths[0])


def _ridge_on_simplex(paths: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Newton's method on the dual, which has an unknown for each period, however many the controls are.

    With G = [paths, 1], ω = max(0, Gv) for the v that minimises ½|ω|² + ½|v but its last|² − v'[target, 1].
    """
    rows, goal = np.column_stack([paths, np.ones(len(paths))]), np.append(target, 1)
    ridge = np.append(np.ones(len(target)), 0)

    def at(point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        weight = np.maximum(rows @ point, 0)
        return weight, weight @ rows + ridge * point - goal

    point = (1 - ridge) / len(paths)
    weight, gradient = at(point)
    for _ in range(MAX_STEPS):
        used = weight > 0
        hessian = rows[used].T @ rows[used] + np.diag(ridge if used.any() else np.ones(len(ridge)))
        step = -np.linalg.solve(hessian, gradient)
        tried = at(point + step)
        # The loss is quadratic while the same controls have weight, so that step was exact.
        is_exact = np.array_equal(tried[0] > 0, used) or np.abs(tried[0] - weight).max() < _ROUNDING
        if is_exact and used.any():
            return np.asarray(tried[0] / tried[0].sum())
        # By the slope, since a difference of two losses can be all rounding.
        while tried[1] @ step > 0:
            step /= 2
            tried = at(point + step)
        point, (weight, gradient) = point + step, tried
    raise np.linalg.LinAlgError("the synthetic control's weights did not converge")
