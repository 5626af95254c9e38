"""Each request's nearest pool units, picked from one search of the union."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from postmatch.estimation.bundled.bundle import Bundle
from postmatch.matching.search import tie_limit

_MOST_CANDIDATES = 6_000_000


class TooWide(Exception):
    """The requests' neighbours lie too far down the union's lists for one search to serve them."""


@dataclass(frozen=True, eq=False)
class Neighbours:
    """`chosen` is requests by queries by `candidates`, which are positions in the pool.

    `weight` is the pool's, and `mass` its sum over those chosen: 1 where a request lacks the query.
    """

    candidates: np.ndarray
    chosen: np.ndarray
    weight: np.ndarray
    mass: np.ndarray

    @property
    def nbytes(self) -> int:
        return self.candidates.nbytes + self.chosen.nbytes + self.mass.nbytes

    def means(self, values: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """For each row of pool values, its weighted mean around each query in the request `rows` gives."""
        around = (values * self.weight).take(self.candidates, axis=1)
        return np.asarray(np.einsum("jqk,jqk->jq", around, self.chosen[rows]) / self.mass[rows])

    def column_sums(self, query_weight: np.ndarray, power: int = 1) -> np.ndarray:
        """Σ_i query_weight_i W_ij^power, as requests by pool units."""
        row, query, place = np.nonzero(self.chosen)
        unit, shape = self.candidates[query, place], (len(self.chosen), len(self.weight))
        shares = query_weight[row, query] * (self.weight[unit] / self.mass[row, query]) ** power
        return np.bincount(row * shape[1] + unit, shares, shape[0] * shape[1]).reshape(shape)


class Search:
    """The union's nearest are the candidates, and each request measures them in its own metric."""

    def __init__(self, bundle: Bundle) -> None:
        self._bundle, self._pool = bundle, bundle.points[bundle.pool]
        self._tree = KDTree(self._pool, balanced_tree=False, compact_nodes=False)
        self._pairs = first, second = np.triu_indices(bundle.points.shape[1])
        self._coefficients = bundle.metric[:, first, second] * np.where(first == second, 1, 2)
        self._shrink = np.linalg.eigvalsh(bundle.metric)[:, :1] * (1 - 1e-9)

    @property
    def nbytes(self) -> int:
        return self._pool.nbytes

    def nearest(
        self, queries: np.ndarray, asked: np.ndarray, wanted: int, outside: bool = False
    ) -> Neighbours:
        """The `wanted` nearest and their ties, if need be from `outside` the query's cluster.

        `asked` is requests by `queries`, which are positions among the bundle's units.
        """
        bundle, size = self._bundle, len(self._pool)
        rows, points = np.flatnonzero(asked.any(axis=1)), bundle.points[queries]
        in_pool, k = bundle.present[rows, bundle.pool], min(2 * wanted + 4, size)
        while True:
            if len(queries) * k * max(len(asked), len(self._pairs[0])) > _MOST_CANDIDATES:
                raise TooWide
            distance, found = (own.reshape(-1, k) for own in self._tree.query(points, k))
            allowed = in_pool.take(found, axis=1)
            if outside:
                allowed &= bundle.cluster[bundle.pool][found] != bundle.cluster[queries, None]
            squared = np.where(allowed, self._squared(points, found, rows), np.inf)
            limit = tie_limit(np.sort(squared, axis=2)[:, :, min(wanted, k) - 1])
            # No unit beyond the candidates can be nearer than this in a request's own metric.
            beyond = self._shrink[rows] * np.square(distance[:, -1])
            if k == size or (limit < beyond)[asked[rows]].all():
                break
            k = min(2 * k, size)
        allowed &= (squared <= limit[:, :, None]) & asked[rows, :, None]
        reach = np.flatnonzero(allowed.any(axis=(0, 1)))[-1] + 1
        chosen, found = np.zeros((*asked.shape, reach), bool), found[:, :reach].copy()
        chosen[rows] = allowed[:, :, :reach]
        weight = bundle.weight[bundle.pool]
        return Neighbours(
            found, chosen, weight, np.where(asked, np.einsum("sqk,qk->sq", chosen, weight[found]), 1)
        )

    def _squared(self, points: np.ndarray, found: np.ndarray, rows: np.ndarray) -> np.ndarray:
        gaps = (self._pool.T.take(found, axis=1) - points.T[:, :, None]).reshape(points.shape[1], -1)
        products = gaps[self._pairs[0]] * gaps[self._pairs[1]]
        return np.asarray(self._coefficients[rows] @ products).reshape(-1, *found.shape)
