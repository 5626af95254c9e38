"""The k nearest points in the same cell, by KD-tree or, in many dimensions, by brute force."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from postmatch._helpers.groups import one_member
from postmatch.matching.ordering import halving_order, tree_order

_MANY_QUERIES = 500
_MANY_TO_HALVE = 10_000
_MANY_POINTS = 200_000


class Index:
    """Searches `points`, each in its `cell`. No query lies farther than `reach` from any of them.

    `n_cells` counts the queries' cells too. `tree` rules out brute force, which is slow to start.
    """

    def __init__(
        self, points: np.ndarray, cell: np.ndarray, n_cells: int, reach: float, threads: int, tree: bool
    ) -> None:
        self.points, self.cell, self.reach, self.threads = points, cell, reach, threads
        self.size, dimension = points.shape
        self._one_cell = n_cells == 1 and dimension > 0
        per_cell = self.size / n_cells
        self._brute_force = not tree and dimension >= 8 and 500 < per_cell < 2.0 ** min(dimension + 9, 60)
        self.slack = 1e-13 * reach**2 if self._brute_force else 0.0
        """How much nearer, in squared distance, a point that was passed over may be than the k-th."""

    def query(self, points: np.ndarray, cell: np.ndarray, k: int) -> tuple[np.ndarray, np.ndarray]:
        """Squared distances and positions, nearest first, padded with infinity and `size`."""
        if self._brute_force:
            return self._query_by_brute_force(points, cell, k)
        tree, position = self._tree
        points, bound = self._with_cell(points, cell), np.inf if self._one_cell else 1.5 * self.reach + 0.5
        if len(points) < _MANY_QUERIES:
            distance, found = tree.query(points, k, distance_upper_bound=bound)
        else:
            order = tree_order(points) if len(points) < _MANY_TO_HALVE else halving_order(points)
            points, back = points.take(order, axis=0), one_member(order)
            answers = tree.query(points, k, distance_upper_bound=bound, workers=self.threads)
            distance, found = (answer.take(back, axis=0) for answer in answers)
        found = found if position is None else position.take(found)
        return np.square(distance, out=distance).reshape(-1, k), found.reshape(-1, k)

    def _with_cell(self, points: np.ndarray, cell: np.ndarray) -> np.ndarray:
        # One more coordinate puts the cells out of each other's reach, so one tree serves them all.
        return points if self._one_cell else np.column_stack([points, cell * (2 * self.reach + 1)])

    @cached_property
    def _tree(self) -> tuple[KDTree, np.ndarray | None]:
        """The tree and, if it holds the points in another order, the position of each."""
        points, position = self._with_cell(self.points, self.cell), None
        if self.size >= _MANY_POINTS:
            order = halving_order(points)
            points, position = points.take(order, axis=0), np.append(order, self.size)
        # Large leaves are cheap to read once their points lie together.
        leaf = 32 if position is None else 48
        return KDTree(points, leaf, balanced_tree=False, compact_nodes=not self._one_cell), position

    @cached_property
    def _searchers(self) -> dict[int, tuple[np.ndarray, np.ndarray | float, Any]]:
        from sklearn.neighbors import NearestNeighbors

        searchers = {}
        for cell in np.unique(self.cell).tolist():
            members = np.flatnonzero(self.cell == cell)
            origin = 0.0 if self._one_cell else self.points[members[0]]
            points = self.points if self._one_cell else self.points[members] - origin
            searchers[cell] = members, origin, NearestNeighbors(algorithm="brute").fit(points)
        return searchers

    def _query_by_brute_force(
        self, points: np.ndarray, cell: np.ndarray, k: int
    ) -> tuple[np.ndarray, np.ndarray]:
        squared, found = np.full((len(points), k), np.inf), np.full((len(points), k), self.size)
        for label in self._searchers.keys() & set(cell.tolist()):
            members, origin, searcher = self._searchers[label]
            rows, count = np.flatnonzero(cell == label), min(k, len(members))
            queries = points[rows]
            nearest = members[searcher.kneighbors(queries - origin, count, return_distance=False)]
            found[rows, :count] = nearest
            # The search expands |a − b|², which loses the digits that tell ties apart.
            for place in range(count):
                gap = self.points[nearest[:, place]] - queries
                squared[rows, place] = np.einsum("ij,ij->i", gap, gap)
        order = np.argsort(squared, axis=1, kind="stable")
        return np.take_along_axis(squared, order, axis=1), np.take_along_axis(found, order, axis=1)
