"""Matching without replacement: the closest free pair first, with ties going by unit id.

Two units that are each other's first choice are paired by that rule whatever happens elsewhere.
So we follow first choices from unit to unit until two point at each other, pair them, and step
back. That needs a few neighbour searches per pair, and never a list of all the pairs.
"""

import sys
from array import array
from dataclasses import dataclass

import numpy as np

from postmatch._helpers.groups import ranges
from postmatch.matching.bounds import Bounds
from postmatch.matching.search import Sites, tie_limit

_FIRST_CANDIDATES = 8
_CANDIDATES = 16


@dataclass(frozen=True)
class Pairs:
    """Units as positions in the space, sorted by treated unit; `by_id` if an id settled any tie."""

    treated: np.ndarray
    control: np.ndarray
    squared: np.ndarray
    by_id: bool


def pair_off(
    sites: Sites, treated: np.ndarray, neighbors: int, caliper: float | None, bounds: Bounds | None
) -> Pairs:
    pool = np.arange(sites.n_treated, len(sites.site))
    if sites.points.shape[1] == 0 and bounds is None:
        return _pair_within_cells(sites.cell, treated, pool, neighbors)
    limit = sys.float_info.max if caliper is None else float(_graded(tie_limit(np.array([caliper**2])))[0])
    seekers, offers = _Side(sites, treated, neighbors), _Side(sites, pool, 1)
    nearest = seekers.face(offers, limit, bounds, np.arange(len(seekers.left)))
    # Most of a large pool is nobody's choice. The rest of it is searched for when it is chosen.
    likely = np.unique(nearest[:, : neighbors + 1])
    offers.face(seekers, limit, bounds, likely[likely < len(offers.left)])

    pairs: list[tuple[int, int]] = []
    by_id = False
    sides = (seekers, offers)
    for root in range(len(seekers.left)):
        chain = [root]
        tied = [False]
        while chain and seekers.left[root] and offers.n_open:
            side, site = sides[(len(chain) - 1) % 2], chain[-1]
            choice, tied[-1] = side.first_choice(site, chain[-2] if len(chain) > 1 else None)
            if choice < 0:
                side.close(site)
                chain.pop()
                tied.pop()
            elif len(chain) > 1 and choice == chain[-2]:
                seeker, offer = (site, choice) if side is seekers else (choice, site)
                by_id = by_id or tied[-1] or tied[-2]
                pairs.append((seekers.take(seeker), offers.take(offer)))
                del chain[-2:], tied[-2:]
                if not chain:
                    chain, tied = [root], [False]
            else:
                chain.append(choice)
                tied.append(False)
    paired, control = np.array(sorted(pairs), np.intp).reshape(-1, 2).T
    return Pairs(paired, control, np.square(sites.points[paired] - sites.points[control]).sum(axis=1), by_id)


def _pair_within_cells(cell: np.ndarray, treated: np.ndarray, pool: np.ndarray, neighbors: int) -> Pairs:
    """With every distance zero, a cell's treated units take its controls in order of id."""
    n_cells = int(cell.max()) + 1
    treated = treated[np.argsort(cell[treated], kind="stable")]
    pool = pool[np.argsort(cell[pool], kind="stable")]
    seeking, offered = (np.bincount(cell[units], minlength=n_cells) for units in (treated, pool))
    taken = np.minimum(seeking * neighbors, offered)
    turn = ranges(np.zeros(n_cells, np.intp), taken)
    seeker = treated[np.repeat(np.cumsum(seeking) - seeking, taken) + turn // neighbors]
    control = pool[np.repeat(np.cumsum(offered) - offered, taken) + turn]
    order = np.argsort(seeker, kind="stable")
    by_id = bool(((taken > 0) & ((seeking > 1) | (offered > neighbors))).any())
    return Pairs(seeker[order], control[order], np.zeros(len(order)), by_id)


def _graded(squared: np.ndarray) -> np.ndarray:
    """Squared distances on a grid as fine as the tie rule, so that ties compare equal and still sort."""
    # Rounds away the last 22 bits. The offset keeps the grid from growing ever finer towards zero.
    return ((squared + 1e-3).view(np.int64) + (1 << 21) & -(1 << 22)).view(float)


class _Side:
    """The treated or the pool, by site. A site's units leave in order of id, each after `turns` pairs.

    `known[site]` lists sites opposite, farthest first, and `graded[site]` their distances. The list holds
    all the open ones that are nearer than `horizon[site]`.
    """

    def __init__(self, sites: Sites, units: np.ndarray, turns: int) -> None:
        self.sites, self.turns = sites, turns
        self.member, group = sites.distinct(units)
        size = np.bincount(group)
        self.queue = units[np.argsort(group, kind="stable")].tolist()
        self.end = (np.cumsum(size) * turns).tolist()
        self.left = (size * turns).tolist()
        self.is_open = np.append(np.ones(len(size), bool), False)
        self.n_open = len(size)
        self._reindex()

    def _reindex(self) -> None:
        indexed = np.flatnonzero(self.is_open)
        self.index = self.sites.index_of(self.member[indexed], tree=True)
        self.indexed = np.append(indexed, len(self.member))
        self.k, self.wasted = _CANDIDATES, 0

    def head(self, site: int) -> int:
        return self.queue[(self.end[site] - self.left[site]) // self.turns]

    def take(self, site: int) -> int:
        unit = self.head(site)
        self.left[site] -= 1
        if not self.left[site]:
            self.close(site)
        return unit

    def close(self, site: int) -> None:
        self.left[site] = 0
        self.is_open[site] = False
        self.n_open -= 1

    def face(self, other: "_Side", limit: float, bounds: Bounds | None, first: np.ndarray) -> np.ndarray:
        """Search for the `first` sites at once. Returns the sites opposite that each found, nearest first."""
        self.other, self.limit, self.bounds = other, limit, bounds
        graded, found = other.candidates(self.member[first], _FIRST_CANDIDATES)
        self.known: list[array[int]] = [array("q")] * len(self.left)
        self.graded: list[array[float]] = [array("d")] * len(self.left)
        self.horizon = [0.0] * len(self.left)
        self._remember(first.tolist(), graded, found)
        return found

    def _remember(self, batch: list[int], graded: np.ndarray, found: np.ndarray) -> int:
        """Keep the open sites that a search found. Returns how many it kept."""
        # A site at the horizon may be tied with one that the search did not reach.
        usable = self.other.is_open[found] & (graded < graded[:, -1:])
        if self.bounds:
            usable &= self.bounds.allow(self.member[batch, None], self.other.member.take(found, mode="clip"))
        usable = usable[:, ::-1]
        sites = array("q", found[:, ::-1][usable].astype(np.int64).tobytes())
        distances = array("d", graded[:, ::-1][usable].tobytes())
        first = 0
        for site, end, horizon in zip(
            batch, usable.sum(axis=1).cumsum().tolist(), graded[:, -1].tolist(), strict=True
        ):
            self.known[site], self.graded[site] = sites[first:end], distances[first:end]
            self.horizon[site], first = horizon, end
        return first

    def candidates(self, units: np.ndarray, k: int) -> tuple[np.ndarray, np.ndarray]:
        squared, found = self.index.query(self.sites.points[units], self.sites.cell[units], k)
        return _graded(squared), self.indexed[found]

    def options(self, site: int) -> int:
        """How many sites its list holds up to the nearest open one; 0 if the search reached none."""
        known, left = self.known[site], self.other.left
        while known and not left[known[-1]]:
            known.pop()
        return len(known)

    def first_choice(self, site: int, chosen_by: int | None) -> tuple[int, bool]:
        """The best open site opposite (−1 if there is none), and whether an id decided."""
        other = self.other
        while not (count := self.options(site)):
            if not other.n_open or self.horizon[site] > self.limit:
                return -1, False
            self._search_again(site, chosen_by)
        known, graded = self.known[site], self.graded[site]
        nearest, best = graded[count - 1], known[-1]
        if nearest > self.limit:
            return -1, False
        tied, place = other.left[best] > other.turns, count - 2
        while place >= 0 and graded[place] == nearest:
            if other.left[known[place]]:
                tied, best = True, min(best, known[place], key=other.head)
            place -= 1
        return best, tied

    def _search_again(self, site: int, chosen_by: int | None) -> None:
        """A search costs little more for many sites, and the chooser's next choices will need one soon."""
        other = self.other
        soon = () if chosen_by is None else other.known[chosen_by][-_CANDIDATES:]
        batch = [
            site,
            *(each for each in soon if each != site and self.left[each] and not self.options(each)),
        ]
        # Closed sites clog the tree. Rebuild it once they have cost about as much as that does.
        if other.wasted > other.index.size > other.n_open:
            other._reindex()
        graded, found = other.candidates(self.member[batch], other.k)
        other.wasted += found.size - self._remember(batch, graded, found)
        reached = len(self.known[site])
        other.k = other.k - reached + _CANDIDATES if reached else 2 * other.k
        other.k = max(min(other.k, other.index.size + 1), _CANDIDATES)
