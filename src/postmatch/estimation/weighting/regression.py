"""The regression of ΔY on X in the pool, and each control's residual from a fit without its cluster."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import sparse

from postmatch._helpers.groups import GroupSum, renumber
from postmatch._helpers.holding import held
from postmatch._helpers.linear_algebra import inverse_root, weighted_gram

_ALONE = 1e-7
"""A cluster whose leverage is within this of 1 decides a coefficient by itself."""


class PoolRegression:
    """Least squares with `weight` Ω. `cluster` is None if each unit is its own.

    Without cluster g, its residuals are e + P (1 − h)⁻¹ P'Ω e. The columns of P are the directions in which
    g pulls on the fit, and h its leverage in each.
    """

    def __init__(
        self, design: Callable[[], np.ndarray], weight: np.ndarray, cluster: np.ndarray | None
    ) -> None:
        self._design, self._weight, self._cluster = design, weight, cluster
        self.root = inverse_root(weighted_gram(design(), weight))

    @held
    def basis(self) -> np.ndarray:
        return self._design() @ self.root

    def coefficients(self, values: np.ndarray) -> np.ndarray:
        return self.root @ (self.basis.T @ (values * self._weight[:, None]))

    def without_own_cluster(self, residual: np.ndarray) -> np.ndarray:
        pull, leverage, _ = self._directions
        factor = np.divide(1, 1 - leverage, out=np.zeros_like(leverage), where=leverage < 1 - _ALONE)
        return residual + pull @ (pull.T @ (residual * self._weight[:, None]) * factor[:, None])

    def lone_controls(
        self, treated_design: np.ndarray, columns: Sequence[np.ndarray]
    ) -> tuple[np.ndarray, np.ndarray] | None:
        """Which controls decide a coefficient alone, and the one on which each treated unit leans, or −1.

        A cluster's first lone control stands for it. Where a cluster decides several coefficients, any
        rotation of its directions is as good, so the choice rests on a sum of squares that none changes.
        "First" goes by the pool's `columns`, which tell lone clusters apart, and never by the ids.
        """
        pull, leverage, directions = self._directions
        if not len(alone := np.flatnonzero(leverage >= 1 - _ALONE)):
            return None
        pull, along = pull[:, alone], treated_design @ self.root @ directions.T
        own = abs(pull).multiply(np.sqrt(self._weight)[:, None]).tocsc()
        lone = own.max(axis=1).toarray().ravel() > 1e-3
        leans = (np.abs(along) > 1e-3 * abs(pull).max(axis=0).toarray().ravel()).any(axis=1)
        order = np.lexsort([np.arange(len(lone)), *reversed(columns)])
        first = self._first_of_cluster(order[lone[order]], len(lone))[np.ravel(own.argmax(axis=0))]
        places, of_direction = renumber(np.argsort(order)[first])
        controls = order[places]
        in_fit = pull.multiply(self._weight[:, None]).tocsc()
        squares = GroupSum(of_direction, len(controls))((in_fit.T @ in_fit) @ along.T * along.T)
        # Ties are common among indicators, and rounding must not settle them.
        most = (squares >= (1 - 1e-6) * squares.max(axis=0)).argmax(axis=0)
        return lone, np.where(leans, controls[most], -1)

    def _first_of_cluster(self, listed: np.ndarray, n_controls: int) -> np.ndarray:
        """For each control that is listed, the first in the list of its cluster."""
        first = np.arange(n_controls)
        if self._cluster is not None:
            _, at, cluster = np.unique(self._cluster[listed], return_index=True, return_inverse=True)
            first[listed] = listed[at[cluster]]
        return first

    @held
    def _directions(self) -> tuple[sparse.csc_array, np.ndarray, np.ndarray]:
        """P, h, and those directions in which a cluster is alone, as rows in the space of `basis`."""
        n_units = len(self.basis)
        if self._cluster is None:
            length = np.sqrt(np.einsum("jk,jk->j", self.basis, self.basis))
            pull = sparse.csc_array((length, np.arange(n_units), np.arange(n_units + 1)))
            own = self._weight * np.square(length)
            alone = own >= 1 - _ALONE
            return pull, own, self.basis[alone] / length[alone, None]
        cluster = renumber(self._cluster)[1]
        size = np.bincount(cluster)[cluster]
        order = np.lexsort((cluster, size))
        values, rows, lengths, leverage, directions = [], [], [], [], []
        for count in np.unique(size):
            members = order[size[order] == count].reshape(-1, count)
            block = self.basis[members]
            _, singular, across = np.linalg.svd(block * np.sqrt(self._weight[members])[..., None], False)
            values.append((across @ block.transpose(0, 2, 1)).ravel())
            rows.append(np.repeat(members, singular.shape[1], axis=0).ravel())
            lengths.append(np.full(singular.size, count))
            leverage.append(np.square(singular).ravel())
            directions.append(across.reshape(-1, across.shape[2])[leverage[-1] >= 1 - _ALONE])
        offset = np.cumsum(np.concatenate([[0], *lengths]))
        pull = sparse.csc_array(
            (np.concatenate(values), np.concatenate(rows), offset), (n_units, len(offset) - 1)
        )
        return pull, np.concatenate(leverage), np.concatenate(directions)
