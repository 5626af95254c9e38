"""Matching without replacement: as many pairs as can be, at the least total distance.

Each treated unit lists its nearest controls, and the lists fall apart into groups that SciPy solves one by
one. The result is the best of all once every list holds a free control, or all that are in reach: a control
that is further away than a free one can be no gain. Lists that hold none are made longer.
"""

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from postmatch._helpers.groups import connected
from postmatch.errors import StudyError
from postmatch.matching.bounds import Bounds
from postmatch.matching.greedy import Pairs
from postmatch.matching.search import Sites, tie_limit

MOST_PAIRS = 250_000_000
"""Treated units × neighbours × controls in one exact cell. The solver may need 8 bytes for each."""
_MOST_LISTED = 3_000_000
"""Past this many entries in the lists, their cells are solved whole."""


def pair_optimally(
    sites: Sites, treated: np.ndarray, neighbors: int, caliper: float | None, bounds: Bounds | None
) -> Pairs:
    solver = _Solver(sites, treated, neighbors, caliper, bounds)
    sizes = [np.bincount(sites.cell[units], minlength=sites.n_cells) for units in (treated, solver.pool)]
    if (largest := int((sizes[0] * sizes[1]).max()) * neighbors) > MOST_PAIRS:
        raise StudyError(
            f"pairing: optimal would weigh {largest:,} possible pairs in one exact cell, and the limit is "
            f"{MOST_PAIRS:,}. Use pairing: greedy, fewer neighbors, or matching.exact to split the units."
        )
    paired, control = solver.solve()
    if sites.points.shape[1] == 1 and bounds is None:
        # On a line, many pairings of the same units are equally good. The one in order has no ids in it.
        paired = paired[np.lexsort((sites.points[paired, 0], sites.cell[paired]))]
        control = control[np.lexsort((sites.points[control, 0], sites.cell[control]))]
    order = np.lexsort((control, paired))
    paired, control = paired[order], control[order]
    squared = np.square(sites.points[paired] - sites.points[control]).sum(axis=1)
    return Pairs(paired, control, squared, _ids_decide(sites, treated, paired, control, squared))


class _Solver:
    """Rows are positions in `treated`, and columns in `pool`. `owner` is each column's row, or −1."""

    def __init__(
        self, sites: Sites, treated: np.ndarray, neighbors: int, caliper: float | None, bounds: Bounds | None
    ) -> None:
        self.sites, self.treated, self.neighbors, self.bounds = sites, treated, neighbors, bounds
        self.pool = np.arange(sites.n_treated, len(sites.site))
        self.limit = np.inf if caliper is None else float(tie_limit(caliper**2))
        self.index = sites.index_of(self.pool, tree=True)
        self.owner = np.full(len(self.pool), -1)

    def solve(self) -> tuple[np.ndarray, np.ndarray]:
        n_rows = len(self.treated)
        links, waiting = np.empty((2, 0), np.intp), np.arange(n_rows)
        length, is_complete = np.full(n_rows, self.neighbors + 1), np.zeros(n_rows, bool)
        while len(waiting):
            if length.sum() > _MOST_LISTED:
                self._solve_cells(np.unique(self.sites.cell[self.treated[waiting]]))
                break
            found = [links[:, ~np.isin(links[0], waiting)]]
            for k in np.unique(length[waiting]).tolist():
                rows = waiting[length[waiting] == k]
                longer, is_complete[rows] = self._lists(rows, k)
                found.append(longer)
            links = np.hstack(found)
            self._solve_groups(links, waiting)
            has_free = np.bincount(links[0], self.owner[links[1]] < 0, n_rows) > 0
            waiting = np.flatnonzero(~has_free & ~is_complete)
            length[waiting] *= 4
        columns = np.flatnonzero(self.owner >= 0)
        return self.treated[self.owner[columns]], self.pool[columns]

    def _lists(self, rows: np.ndarray, k: int) -> tuple[np.ndarray, np.ndarray]:
        """Links to the usable ones among the k nearest, and whether each list holds all in reach."""
        units = self.treated[rows]
        k = min(k, len(self.pool) + 1)
        squared, found = self.index.query(self.sites.points[units], self.sites.cell[units], k)
        in_reach = np.isfinite(squared) & (squared <= self.limit)
        row, column = np.repeat(rows, in_reach.sum(axis=1)), found[in_reach]
        links = np.array([row, column])
        if self.bounds:
            links = links[:, self.bounds.allow(self.treated[row], self.pool[column])]
        return links, ~in_reach[:, -1]

    def _solve_groups(self, links: np.ndarray, changed: np.ndarray) -> None:
        n_rows = len(self.treated)
        label = connected(links + np.array([[0], [n_rows]]), n_rows + len(self.pool))
        members = np.flatnonzero(np.isin(label, label[changed]))
        members = members[np.argsort(label[members], kind="stable")]
        self.owner[np.isin(self.owner, members[members < n_rows])] = -1
        for group in np.split(members, np.flatnonzero(np.diff(label[members])) + 1):
            end = group.searchsorted(n_rows)
            self._assign(group[:end], group[end:] - n_rows)

    def _solve_cells(self, cells: np.ndarray) -> None:
        for cell in cells:
            self._assign(*(np.flatnonzero(self.sites.cell[arm] == cell) for arm in (self.treated, self.pool)))

    def _assign(self, rows: np.ndarray, columns: np.ndarray) -> None:
        if not len(columns):
            return
        rows = np.repeat(rows, min(self.neighbors, len(columns)))
        units, others = self.treated[rows], self.pool[columns]
        seeking, offered = self.sites.points[units], self.sites.points[others]
        cost = cdist(seeking, offered) if seeking.shape[1] else np.zeros((len(units), len(others)))
        # One more pair outweighs any saving in distance.
        forbidden = (cost.max() + 1) * (min(cost.shape) + 1)
        if self.limit < np.inf:
            np.putmask(cost, cost > np.sqrt(self.limit), forbidden)
        if self.bounds:
            for part in np.array_split(np.arange(len(units)), 1 + cost.size // _MOST_LISTED):
                cost[part] = np.where(self.bounds.allow(units[part, None], others), cost[part], forbidden)
        row, column = linear_sum_assignment(cost)
        self.owner[columns] = -1
        self.owner[columns[column]] = np.where(cost[row, column] < forbidden, rows[row], -1)


def _ids_decide(
    sites: Sites, treated: np.ndarray, paired: np.ndarray, control: np.ndarray, squared: np.ndarray
) -> bool:
    """Whether a paired unit has a twin with another fate, or an unpaired rival that is exactly as near."""
    n_twins = np.bincount(sites.site[treated], minlength=int(sites.site.max()) + 1)
    by_site = np.unique(np.array([sites.site[control], paired]), axis=1)[0]
    if (n_twins[sites.site[paired]] > 1).any() or (np.diff(by_site) == 0).any():
        return True
    pool = np.arange(sites.n_treated, len(sites.site))
    for rivals, units in ((np.setdiff1d(pool, control), paired), (np.setdiff1d(treated, paired), control)):
        if len(rivals) and len(units):
            index = sites.index_of(rivals, tree=True)
            nearest = index.query(sites.points[units], sites.cell[units], 1)[0][:, 0]
            if ((nearest <= tie_limit(squared)) & (squared <= tie_limit(nearest))).any():
                return True
    return False
