"""The nearest pool units with all their ties, searched among distinct points ("sites")."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from postmatch._helpers.groups import label_rows, one_member, ranges, renumber
from postmatch._helpers.holding import counting, is_counting, ones
from postmatch.matching.index import Index
from postmatch.matching.links import Links, offsets
from postmatch.matching.space import Space

_CANDIDATES_AT_ONCE = 2_000_000


def tie_limit(squared: np.ndarray | float) -> np.ndarray:
    """The largest squared distance that counts as tied with this one."""
    return squared + 1e-9 * np.maximum(squared, 1e-3)


@dataclass(frozen=True, eq=False)
class Edges:
    """Pool sites near each of `n_rows` queries, by query and then by distance.

    `count` is the number of units that the site offers to that query.
    """

    n_rows: int
    row: np.ndarray
    site: np.ndarray
    squared: np.ndarray
    count: np.ndarray

    def where(self, keep: np.ndarray) -> "Edges":
        return Edges(self.n_rows, self.row[keep], self.site[keep], self.squared[keep], self.count[keep])

    @cached_property
    def offset(self) -> np.ndarray:
        return offsets(np.bincount(self.row, minlength=self.n_rows))

    @property
    def units_per_row(self) -> np.ndarray:
        return np.bincount(self.row, self.count, self.n_rows)

    def nearest(self, wanted: int) -> "Edges":
        """The edges to each query's `wanted` nearest units, and to those tied with the last."""
        if not len(self.row):
            return self
        first, end = self.offset[:-1], self.offset[1:]
        before = self._units_before
        reached = first + wanted if before is None else np.searchsorted(before, before[first] + wanted)
        stop = np.minimum(reached, end)
        limit = tie_limit(self.squared[stop - 1])
        if ((stop < end) & (self.squared.take(stop, mode="clip") <= limit)).any():
            return self.where(self.squared <= limit[self.row])
        return self if (stop == end).all() else self.where(ranges(first, stop - first))

    @cached_property
    def _units_before(self) -> np.ndarray | None:
        """None if every edge offers one unit."""
        return None if (self.count == 1).all() else offsets(self.count)

    def links(self, row_group: np.ndarray, pool_group: np.ndarray) -> Links:
        return Links(row_group, pool_group, self.offset, self.site, ones(len(self.site)))


def join(n_rows: int, pieces: list[tuple[np.ndarray, Edges]]) -> Edges:
    """One set of edges from several, each given with the rows that its queries stand for."""
    if len(pieces) == 1 and len(pieces[0][0]) == n_rows:
        return pieces[0][1]
    row = np.concatenate([rows[edges.row] for rows, edges in pieces])
    order = np.argsort(row, kind="stable") if (np.diff(row) < 0).any() else slice(None)
    site, squared, count = (
        np.concatenate([getattr(edges, name) for _, edges in pieces])[order]
        for name in ("site", "squared", "count")
    )
    return Edges(n_rows, row[order], site, squared, count)


class Sites:
    """The units of a `Space` (treated first), grouped by cell and point, and a search over the pool's."""

    def __init__(self, space: Space, strata: list[np.ndarray], n_treated: int, threads: int) -> None:
        self.points, self.n_treated, self.threads = space.points, n_treated, threads
        n_units = len(space.points)
        self.cell = label_rows([*strata, *space.strata], n_units)
        self.n_cells = int(self.cell.max()) + 1
        self.site = label_rows([*space.identity, self.cell], n_units)
        self._has_ties = not is_counting(self.site)
        n_pool = n_units - n_treated
        self.pool_site = renumber(self.site[n_treated:])[1] if self._has_ties else counting(n_pool)
        self.pool_count = np.bincount(self.pool_site) if self._has_ties else np.broadcast_to(1, n_pool)
        self.pool_member = one_member(self.pool_site) + n_treated if self._has_ties else self.site[n_treated:]
        extent = float(max(space.points.max(initial=0), -space.points.min(initial=0)))
        self.reach = 2 * extent * float(np.sqrt(space.points.shape[1]))

    @property
    def nbytes(self) -> int:
        """Roughly, with the search's own."""
        return self.points.nbytes * (1 + self._has_ties) + 64 * len(self.points)

    def index_of(self, units: np.ndarray | slice, tree: bool = False) -> Index:
        return Index(self.points[units], self.cell[units], self.n_cells, self.reach, self.threads, tree)

    @cached_property
    def pool_index(self) -> Index:
        return self.index_of(self.pool_member if self._has_ties else slice(self.n_treated, None))

    def distinct(self, units: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """One unit from each site that these units occupy, and each unit's place in that list."""
        group = renumber(self.site[units])[1]
        return units[one_member(group)], group

    def nearest(self, units: np.ndarray, wanted: int) -> Edges:
        """For each of `units`, the `wanted` nearest pool units of its cell, with ties."""
        index = self.pool_index
        if not self._has_ties:
            return self.search(index, units, wanted, lambda rows, found: np.minimum(index.size - found, 1))[0]
        count = np.append(self.pool_count, 0)
        return self.search(index, units, wanted, lambda rows, found: count[found])[0]

    def search(
        self,
        index: Index,
        units: np.ndarray,
        wanted: int,
        offered: Callable[[np.ndarray, np.ndarray], np.ndarray],
        give_up: Callable[[np.ndarray, int], np.ndarray] | None = None,
    ) -> tuple[Edges, np.ndarray]:
        """Widen the search until every query has seen a site beyond its last tie.

        `offered(rows, found)` counts the units that each candidate site holds for its query.
        `give_up(rows, k)` marks queries not worth widening to k; they are returned without edges.
        """
        pieces, abandoned = [], np.zeros(len(units), bool)
        waiting, k = np.arange(len(units)), min(wanted + 1, index.size)
        while True:
            unsettled = []
            for rows in np.array_split(waiting, 1 + len(waiting) * k // _CANDIDATES_AT_ONCE):
                squared, found = index.query(self.points.take(units[rows], axis=0), self.cell[units[rows]], k)
                edges, settled = _settle(squared, found, offered(rows, found), wanted, index)
                pieces.append((rows, edges))
                unsettled.append(rows[~settled])
            waiting, k = np.concatenate(unsettled), min(3 * k, index.size)
            if give_up and len(waiting):
                abandoned[waiting[give_up(waiting, k)]] = True
                waiting = waiting[~abandoned[waiting]]
            if not len(waiting):
                return join(len(units), pieces), np.flatnonzero(abandoned)


def _settle(
    squared: np.ndarray, found: np.ndarray, count: np.ndarray, wanted: int, index: Index
) -> tuple[Edges, np.ndarray]:
    if squared.shape[1] >= wanted and (count == 1).all():
        limit = tie_limit(squared[:, wanted - 1])
    else:
        enough = np.cumsum(count, axis=1) >= wanted
        last = squared[np.arange(len(squared)), enough.argmax(axis=1)]
        limit = np.where(enough[:, -1], tie_limit(last), np.inf)
    farthest = squared[:, -1]
    settled = (farthest - index.slack > limit) | np.isinf(farthest) | (squared.shape[1] == index.size)
    keep = (squared <= np.where(settled, limit, -1.0)[:, None]) & (count > 0)
    row = np.repeat(np.arange(len(squared)), keep.sum(axis=1))
    return Edges(len(squared), row, found[keep], squared[keep], count[keep]), settled
