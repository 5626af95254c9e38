"""From a request to its `PairedMatch`: place the units, choose controls, then find the neighbourhoods."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from postmatch._helpers.finding import Finding
from postmatch._helpers.groups import renumber
from postmatch._helpers.holding import bytes_in, counting, hold, recall
from postmatch._helpers.threads import limited
from postmatch.design.covariates import Covariates, exact_terms, relative_weights, request_clusters
from postmatch.design.plan import MatchRequest
from postmatch.matching import neighborhoods
from postmatch.matching.bounds import BoundedSearch, Bounds
from postmatch.matching.greedy import Pairs, pair_off
from postmatch.matching.links import Links, offsets
from postmatch.matching.methods import distance_named
from postmatch.matching.paired import PairedMatch
from postmatch.matching.search import Edges, Sites, tie_limit
from postmatch.matching.space import MatchingFailed, Space
from postmatch.panel.model import Panel
from postmatch.study import Matching

_FEW_UNITS = 50_000
"""A larger match seldom needs a second search, so its sites are not kept."""


def make_matches(
    panel: Panel,
    settings: Matching,
    request: MatchRequest,
    covariates: Covariates,
    neighbor_counts: Sequence[int],
    threads: int,
    with_peers: bool | None = True,
) -> list[PairedMatch]:
    """A match for each number of neighbours, all from one search.

    Only influence values need the peers. With None, a match has no neighbourhoods at all.
    """
    with limited(threads):
        weighted = partial(_with_weights, *relative_weights(panel, request.units, request.read_at))
        try:
            space, sites = place(
                panel, settings, request, covariates, threads, covariates.n_units < _FEW_UNITS
            )
        except MatchingFailed as failure:
            return [weighted(PairedMatch.failed(request, *failure.args)) for _ in neighbor_counts]
        cluster = request_clusters(panel, request)
        rank = covariates.whitener.shape[1] if space.points.shape[1] > 1 else space.points.shape[1]
        bounds = Bounds(panel, settings, request) if settings.max_gap or settings.differ else None
        matcher = _Matcher(settings, request, space, sites, cluster, rank, bounds)
        return [weighted(match) for match in matcher.run(neighbor_counts, with_peers)]


def place(
    panel: Panel, settings: Matching, request: MatchRequest, covariates: Covariates, threads: int, keep: bool
) -> tuple[Space, Sites]:
    """`keep` holds the answer with the covariates, for later searches."""
    known: tuple[Matching, Space, Sites] | None = recall(covariates, "placed")
    if known and known[0] is settings:
        return known[1:]
    space = distance_named(settings.method).locate(covariates, len(request.treated), settings)
    units = request.units
    strata = [term.values[units] for term in exact_terms(panel, settings, request.read_at)]
    sites = Sites(space, strata, len(request.treated), threads)
    if keep:
        hold(covariates, "placed", (settings, space, sites), sites.nbytes + bytes_in(space.identity))
    return space, sites


def _with_weights(unit_weight: np.ndarray | None, scale: float, match: PairedMatch) -> PairedMatch:
    """Weights do not change who is matched to whom, only how a treated unit's controls share."""
    links = match.weights
    if unit_weight is not None:
        links = links.shared_out(unit_weight[len(match.matched) :])
    return replace(match, weights=links, unit_weight=unit_weight, weight_scale=scale)


class _Matcher:
    def __init__(
        self,
        settings: Matching,
        request: MatchRequest,
        space: Space,
        sites: Sites,
        cluster: np.ndarray | None,
        rank: int,
        bounds: Bounds | None,
    ) -> None:
        self.settings, self.request, self.space, self.sites = settings, request, space, sites
        self.cluster, self.rank = cluster, rank
        self.n_treated = len(request.treated)
        self.seekers = np.arange(self.n_treated)
        if space.unmatchable is not None:
            self.seekers = self.seekers[~space.unmatchable[: self.n_treated]]
        self.queries, self.query_of = sites.distinct(self.seekers)
        self.bounds, self.choosing = bounds, sites
        if bounds:
            # Neighbourhoods ignore the bounds, so only the choice of controls needs these finer sites.
            finer = replace(space, identity=(*space.identity, *bounds.scaled.T, *bounds.differing), strata=())
            self.choosing = Sites(finer, [sites.cell], self.n_treated, sites.threads)

    def run(self, neighbor_counts: Sequence[int], with_peers: bool | None) -> list[PairedMatch]:
        plain_peers = bool(with_peers) and self.cluster is None
        shares_search = self.settings.replace and not self.bounds
        wanted = max(max(neighbor_counts) * shares_search, neighborhoods.PEERS * plain_peers)
        edges = self.sites.nearest(self.queries, wanted) if wanted else None
        if self.settings.replace:
            found = (edges, self.query_of) if edges and shares_search else self._bounded(max(neighbor_counts))
            matches = [self._with_replacement(*found, count) for count in neighbor_counts]
        else:
            matches = [self._without_replacement(count) for count in neighbor_counts]

        if with_peers is None:
            return matches
        used = renumber(np.concatenate([match.used for match in matches]))[0]
        if not len(used):
            return matches
        controls = used + self.n_treated
        needs_peers = plain_peers or (with_peers and self.space.propensity is not None)
        of_controls = neighborhoods.around_controls(self.sites, controls, needs_peers)
        of_treated, of_both = {}, {}
        if edges and plain_peers:
            peers = edges if wanted == neighborhoods.PEERS else edges.nearest(neighborhoods.PEERS)
            of_treated["treated_peers"] = peers.links(self.query_of, self.sites.pool_site)
        elif with_peers and self.cluster is not None:
            everyone = np.concatenate([self.seekers, controls])
            of_both = neighborhoods.outside_cluster(self.sites, everyone, self.cluster)

        def completed(match: PairedMatch) -> PairedMatch:
            treated_rows = np.flatnonzero(match.matched[self.seekers])
            control_rows = np.searchsorted(used, match.used)
            all_rows = np.concatenate([treated_rows, control_rows + len(self.seekers)])
            parts = ((of_controls, control_rows), (of_treated, treated_rows), (of_both, all_rows))
            found = {name: links.take(rows) for part, rows in parts for name, links in part.items()}
            return replace(match, neighborhoods=found)

        return [completed(match) for match in matches]

    def _bounded(self, wanted: int) -> tuple[Edges, np.ndarray]:
        assert self.bounds
        queries, query_of = self.choosing.distinct(self.seekers)
        return BoundedSearch(self.choosing, self.bounds).nearest(queries, wanted), query_of

    def _with_replacement(self, edges: Edges, query_of: np.ndarray, neighbors: int) -> PairedMatch:
        edges = edges.nearest(neighbors)
        if self.settings.caliper is not None:
            edges = edges.where(edges.squared <= tie_limit(self.settings.caliper**2))
        count = edges.units_per_row
        found = count[query_of] > 0
        weights = Links(
            query_of[found], self.choosing.pool_site, edges.offset, edges.site, 1 / count[edges.row]
        )
        return self._match(self.seekers[found], weights, edges.squared, count[weights.row_group], neighbors)

    def _pairs(self, neighbors: int) -> Pairs:
        seekers = self.seekers
        if self.bounds:
            # Each unit without any control in bounds would have the whole pool searched for it.
            edges, query_of = self._bounded(1)
            seekers = seekers[edges.units_per_row[query_of] > 0]
        if not len(seekers):
            return Pairs(seekers, seekers, np.empty(0), by_id=False)
        pair = pair_off
        if self.settings.pairing == "optimal" and (self.bounds or self.space.points.shape[1]):
            from postmatch.matching.optimal import pair_optimally  # SciPy's solvers are slow to import.

            pair = pair_optimally
        return pair(self.choosing, seekers, neighbors, self.settings.caliper, self.bounds)

    def _without_replacement(self, neighbors: int) -> PairedMatch:
        pairs = self._pairs(neighbors)
        treated, count = np.unique(pairs.treated, return_counts=True)
        weights = Links(
            np.arange(len(treated)),
            counting(len(self.request.pool)),
            offsets(count),
            pairs.control - self.n_treated,
            np.repeat(1 / count, count),
        )
        match = self._match(treated, weights, pairs.squared, count, neighbors)
        if self.settings.pairing == "optimal" and (count < neighbors).sum() > 1:
            inexact = Finding(
                "warning",
                "pairing_not_exact",
                f"The controls do not suffice for {neighbors} each. The match has as many pairs as can be, "
                "at "
                "the least total distance, but another may give more treated units their full number.",
                "Ask for fewer neighbors, or widen the caliper.",
            )
            match = replace(match, findings=(*match.findings, inexact))
        if not pairs.by_id:
            return match
        tie = Finding(
            "warning",
            "ties_by_id",
            "Some pairs were equally close, and unit ids decided among them: other ids would give "
            "another match and another estimate.",
            "Set matching.replace: true, which keeps every tie.",
        )
        return replace(match, findings=(*match.findings, tie))

    def _match(
        self, treated: np.ndarray, weights: Links, squared: np.ndarray, count: np.ndarray, neighbors: int
    ) -> PairedMatch:
        matched = np.zeros(self.n_treated, bool)
        matched[treated] = True
        findings = list(self.space.findings)
        needed = len(self.seekers) * neighbors if not self.settings.replace else neighbors
        short = int((count < neighbors).sum())
        if short or needed > len(self.request.pool):
            findings.append(self._too_few_controls(short, len(treated), neighbors, needed))
        return PairedMatch(
            request=self.request,
            matched=matched,
            cell=self.sites.cell,
            weights=weights,
            distance=np.sqrt(squared),
            propensity=self.space.propensity,
            rank=self.rank,
            logits=self.space.logits,
            n_unsupported=self.space.n_unsupported,
            tied_share=float((count > neighbors).mean()) if len(count) else 0.0,
            unmatched_reason="no control in reach",
            advice="Widen or remove "
            f"matching.{'max_gap' if self.settings.max_gap else 'differ' if self.bounds else 'caliper'}, use "
            "fewer exact columns or coarser bins, or match with replacement.",
            findings=tuple(findings),
        )

    def _too_few_controls(self, short: int, n_matched: int, neighbors: int, needed: int) -> Finding:
        lacking = needed > len(self.request.pool)
        sentences = []
        if lacking:
            sentences.append(
                f"The design needs {needed:,} controls, and the pool has {len(self.request.pool):,}."
            )
        if short:
            sentences.append(
                f"{short:,} of {n_matched:,} matched treated units have fewer than {neighbors} controls "
                "in reach, and use those there are."
            )
        advice = "Ask for fewer neighbors" + (
            "." if self.settings.replace else ", or match with replacement."
        )
        return Finding("warning" if lacking else "info", "too_few_controls", " ".join(sentences), advice)
