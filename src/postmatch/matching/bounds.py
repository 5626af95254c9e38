"""`max_gap` and `differ`: neighbours are the nearest among the controls that lie within every bound."""

from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from postmatch.design.covariates import read_terms
from postmatch.design.plan import MatchRequest
from postmatch.matching.search import Edges, Sites, join
from postmatch.panel.model import Panel
from postmatch.study import Matching

_WIDEST_SEARCH = 500
"""Past this many neighbours, it is quicker to list the controls within the bounds."""


class Bounds:
    """The bounded covariates of the treated and then the pool, scaled so that every bound is 1."""

    def __init__(self, panel: Panel, settings: Matching, request: MatchRequest) -> None:
        columns = []
        for term in read_terms(panel, settings.max_gap, request.read_at):
            values, gap = term.values[request.units], settings.max_gap[term.column]
            # A gap of exactly the bound is allowed, however 0.3 − 0.1 rounds.
            allowed = gap * (1 + 1e-9) + 1e-14 * float(np.abs(values).max())
            columns.append((values - values.min()) / (allowed or 1.0))
        self.scaled = np.array(columns).reshape(len(columns), len(request.units)).T
        self.differing = [
            term.values[request.units] for term in read_terms(panel, settings.differ, request.read_at)
        ]

    def allow(self, units: np.ndarray, others: np.ndarray) -> np.ndarray:
        """Whether each pair is within every bound. The two arrays of units are broadcast."""
        within = [np.abs(column[units] - column[others]) <= 1 for column in self.scaled.T]
        return np.logical_and.reduce(within + [column[units] != column[others] for column in self.differing])


class BoundedSearch:
    """`sites` must tell apart the units that differ in a bounded covariate."""

    def __init__(self, sites: Sites, bounds: Bounds) -> None:
        self.sites, self.bounds = sites, bounds

    def nearest(self, units: np.ndarray, wanted: int) -> Edges:
        sites = self.sites
        count, member = np.append(sites.pool_count, 0), np.append(sites.pool_member, 0)
        edges, far = sites.search(
            sites.pool_index,
            units,
            wanted,
            lambda rows, found: count[found] * self.bounds.allow(units[rows, None], member[found]),
            lambda rows, k: np.full(len(rows), k > max(_WIDEST_SEARCH, 4 * wanted)),
        )
        pieces = [(np.array([row]), self._within(int(units[row])).nearest(wanted)) for row in far]
        return join(len(units), [(np.arange(len(units)), edges), *pieces])

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self._with_cell(self.sites.pool_member))

    def _with_cell(self, units: np.ndarray) -> np.ndarray:
        return np.column_stack([self.bounds.scaled[units], 3 * self.sites.cell[units]])

    def _within(self, unit: int) -> Edges:
        sites = self.sites
        centre = self._with_cell(np.array([unit]))[0]
        found = np.array(self._tree.query_ball_point(centre, 1, np.inf), np.intp)
        for column in self.bounds.differing:
            found = found[column[sites.pool_member[found]] != column[unit]]
        squared = np.square(sites.points[sites.pool_member[found]] - sites.points[unit]).sum(axis=1)
        order = np.argsort(squared, kind="stable")
        return Edges(
            1, np.zeros(len(found), np.intp), found[order], squared[order], sites.pool_count[found[order]]
        )
