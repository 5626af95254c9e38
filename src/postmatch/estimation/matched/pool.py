"""A request's pool, with all that estimation needs of it whichever controls are chosen."""

from functools import cached_property, partial

import numpy as np

from postmatch._helpers.holding import held
from postmatch._helpers.linear_algebra import inverse_root
from postmatch.design.covariates import Covariates, expand, is_binary, read_terms
from postmatch.estimation.matched.peers import Peers, find_peers
from postmatch.estimation.matched.regression import Regression
from postmatch.matching.paired import PairedMatch
from postmatch.matching.surroundings import Surroundings
from postmatch.panel.model import Panel
from postmatch.study import Study

POOL_PER_SLOPE = 3


def _rows_of(
    regressors: Covariates, cell: np.ndarray | None, rows: np.ndarray | slice
) -> tuple[np.ndarray, np.ndarray | None]:
    matrix = regressors.standardized
    # The matrix lies column by column in memory, and is read in that order.
    values = matrix[rows] if isinstance(rows, slice) else matrix.T.take(rows, axis=1).T
    return values, None if cell is None else cell[rows]


class Pool:
    """The bias correction's regressors, and the pool's own regression on them.

    Rows are those of the request's treated and then its pool.
    """

    def __init__(
        self, panel: Panel, study: Study, match: PairedMatch, covariates: Covariates, threads: int = 1
    ) -> None:
        request, named = match.request, study.estimation.bias_correction
        self.n_treated, self.size = len(request.treated), len(request.pool)
        self.panel, self.covariates, self._regressors = panel, covariates, covariates
        self.weight, self._exact_cell = match.pool_weight, match.cell
        self.surroundings = Surroundings(panel, study.matching, request, covariates, threads)
        self.cell = match.cell if match.cell.any() else None
        self.takes_nearest = study.matching.replace and not (study.matching.max_gap or study.matching.differ)
        self.is_listed = isinstance(named, list)
        if isinstance(named, list):
            self._regressors, self.cell = (
                Covariates.of(read_terms(panel, named, request.read_at), request),
                None,
            )
        elif study.matching.method == "exact":
            self._regressors = Covariates.of([], request)

    def of(self, rows: np.ndarray | slice) -> tuple[np.ndarray, np.ndarray | None]:
        """The regressors and cells of some rows."""
        return _rows_of(self._regressors, self.cell, rows)

    def fit(self, rows: np.ndarray | slice, weight: np.ndarray | None, per_slope: int) -> Regression:
        n_cells = 1 if self.cell is None else int(self.cell.max()) + 1
        return Regression(partial(_rows_of, self._regressors, self.cell, rows), n_cells, weight, per_slope)

    @cached_property
    def regression(self) -> Regression:
        return self.fit(slice(self.n_treated, None), self.weight, POOL_PER_SLOPE)

    @cached_property
    def _unweighted(self) -> Regression:
        return self.fit(slice(self.n_treated, None), None, POOL_PER_SLOPE)

    def unexplained(self, values: np.ndarray) -> np.ndarray:
        """One value for each pool unit, less what its cell and the regressors explain without weights."""
        cell = np.zeros(self.size, np.intp) if self.cell is None else self.cell[self.n_treated :]
        within = values - (np.bincount(cell, values) / np.maximum(np.bincount(cell), 1))[cell]
        return within - self._unweighted.z @ self._unweighted.slopes(within)

    @property
    def needed(self) -> int:
        """A size at which any pool with these cells is large enough for the correction."""
        return self.regression.n_cells + POOL_PER_SLOPE * max(self._regressors.n_free_columns, 1)

    def within_categories(self, gap: np.ndarray) -> np.ndarray:
        """A gap without its part in categories that the pool lacks. Those have a finding of their own."""
        columns = (values for term in self._regressors.terms for _, values in expand(term))
        binary = np.flatnonzero([is_binary(values) for values in columns])
        root = inverse_root(self.regression.gram[np.ix_(binary, binary)], noise=1e-20 * self.size)
        directions = root / np.linalg.norm(root, axis=0)
        within = gap.copy()
        within[binary] = directions @ (directions.T @ gap[binary])
        return within

    @held
    def lone_control(self) -> np.ndarray:
        """For each row whose exact cell has its pool in one cluster, a pool unit of it; −1 for the others."""
        cell, cluster = self._exact_cell[self.n_treated :], self.surroundings.cluster
        if cluster is None and self.size > 1 and not self._exact_cell.any():
            return np.broadcast_to(-1, len(self._exact_cell))
        label = np.arange(self.size) if cluster is None else cluster[self.n_treated :]
        member = np.full(int(self._exact_cell.max()) + 1, -1)
        member[cell] = np.arange(self.size)
        member[cell[label != label[member[cell]]]] = -1
        return member[self._exact_cell]

    @property
    def is_one_cluster(self) -> bool:
        cluster = self.surroundings.cluster
        return self.size == 1 if cluster is None else not np.ptp(cluster[self.n_treated :])

    def peers_of(self, rows: np.ndarray) -> Peers:
        return find_peers(self.surroundings, rows, self.n_treated, self.weight)

    @held
    def with_peers(self) -> tuple[np.ndarray, Peers | None]:
        """The pool units that have peers, and those peers."""
        units = np.flatnonzero(self.lone_control[self.n_treated :] < 0)
        return units, self.peers_of(units + self.n_treated) if len(units) else None
