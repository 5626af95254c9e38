"""Searches that few estimates need, and that a match therefore does not store."""

import numpy as np

from postmatch._helpers.holding import held, hold
from postmatch.design.covariates import Covariates, request_clusters
from postmatch.design.plan import MatchRequest
from postmatch.matching import neighborhoods
from postmatch.matching.links import Links
from postmatch.matching.matcher import place
from postmatch.matching.search import Sites
from postmatch.panel.model import Panel
from postmatch.study import Matching


class Surroundings:
    """The pool around any unit of a request, under the match's own metric and cells.

    Units are rows of the treated and then the pool.
    """

    def __init__(
        self, panel: Panel, settings: Matching, request: MatchRequest, covariates: Covariates, threads: int
    ) -> None:
        self._arguments = panel, settings, request, covariates, threads
        self._panel, self._request = panel, request

    @held
    def cluster(self) -> np.ndarray | None:
        return request_clusters(self._panel, self._request)

    @property
    def _sites(self) -> Sites:
        return place(*self._arguments, keep=True)[1]

    def keep_sites(self) -> None:
        """So that another match on the same covariates shares their search."""
        _ = self._sites

    def drop_sites(self) -> None:
        hold(self._arguments[3], "placed", None, 0)

    def n_distinct(self, units: np.ndarray) -> int:
        return len(self._sites.distinct(units)[0])

    def nearest(self, units: np.ndarray, wanted: int) -> Links:
        """0/1 links to each unit's `wanted` nearest pool units, with ties and no caliper."""
        queries, group = self._sites.distinct(units)
        return self._sites.nearest(queries, wanted).links(group, self._sites.pool_site)

    def outside_cluster(self, units: np.ndarray) -> dict[str, Links]:
        assert self.cluster is not None
        return neighborhoods.outside_cluster(self._sites, units, self.cluster)
