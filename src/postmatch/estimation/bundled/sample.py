"""A bundle's matches, with all that estimation needs of them and that no outcome changes."""

from functools import cached_property

import numpy as np

from postmatch._helpers.holding import held
from postmatch.estimation.bundled.bundle import Bundle
from postmatch.estimation.bundled.correction import Corrections
from postmatch.estimation.bundled.regressions import Regressions
from postmatch.estimation.bundled.search import Neighbours, Search
from postmatch.estimation.matched import sample as single
from postmatch.estimation.matched.pool import POOL_PER_SLOPE
from postmatch.matching.neighborhoods import NEAR, PEERS


class BundledSample:
    """Arrays have a row for each request, and hold for those that `is_usable`.

    Attributes
    ----------
    controls
        The pool units that have a residual in any request; `is_scored` says in which.
    matched_weight, fitted_mass, final_weight
        K, Ω and K̃ of the `controls`.
    covariate_gap
        z_i − Σ_j W_ij z_j, as covariates by requests by treated units.
    """

    def __init__(self, bundle: Bundle, neighbors: int, corrected: bool, is_clustered: bool) -> None:
        self.bundle, self.treated_weight = bundle, bundle.mass(bundle.treated)
        self.total, n_requests = self.treated_weight.sum(axis=1), len(bundle.requests)
        everyone, columns = np.ones(n_requests, bool), bundle.columns[:, bundle.pool]
        self.matches = self._around_treated(neighbors, everyone)
        self.treated_peers = self._around_treated(PEERS, everyone, outside=is_clustered)
        self.pool_fit = Regressions(columns, bundle.spread, bundle.mass(bundle.pool), POOL_PER_SLOPE)
        # A pool that lacks a direction, such as a category, needs a single match's allowances.
        self.is_usable = self.pool_fit.n_slopes == bundle.points.shape[1]
        shares = (
            self.matches.chosen * self.matches.weight[self.matches.candidates] / self.matches.mass[:, :, None]
        )
        matched_means = np.einsum("sqk,dqk->dsq", shares, columns.take(self.matches.candidates, axis=1))
        self.covariate_gap = bundle.columns[:, None, bundle.treated] - matched_means

        matched = fitted = final = self.matches.column_sums(self.treated_weight)
        self.growth, self.is_wide = np.ones(n_requests), ~everyone
        if corrected:

            def shared_among(width: int, asked: np.ndarray) -> np.ndarray:
                if width == neighbors:
                    return matched
                is_known = width == PEERS and not is_clustered
                around = self.treated_peers if is_known else self._around_treated(width, asked)
                return around.column_sums(self.treated_weight)

            gap = np.einsum("sq,dsq->sd", self.treated_weight, self.covariate_gap)
            found = Corrections(bundle, matched, gap, shared_among)
            fitted, final, self.growth, self.is_wide = found.mass, found.weight, found.growth, found.is_wide
            n_drawn_in = ((fitted > 0) & (matched == 0)).sum(axis=1)
            self.is_usable &= found.is_found & (is_clustered | (n_drawn_in <= single.MOST_DRAWN_IN))

        is_scored = (matched > 0) | (fitted > 0)
        self.controls = np.flatnonzero(is_scored.any(axis=0))
        self.is_scored, self.matched_weight, self.fitted_mass, self.final_weight = (
            own.take(self.controls, axis=1) for own in (is_scored, matched, fitted, final)
        )
        self.correction = (
            Regressions(columns[:, self.controls], bundle.spread, self.fitted_mass, controls_per_slope=0)
            if corrected
            else None
        )
        self.control_peers = self._around_controls(self.is_scored, PEERS, outside=True)
        self.has_own_variance = ~self.is_wide & (not is_clustered and not bundle.is_weighted)
        self.near = None
        if self.has_own_variance.any():
            self.near = self._around_controls(self.is_scored & self.has_own_variance[:, None], 1 + NEAR)

    @held
    def _search(self) -> Search:
        return Search(self.bundle)

    def _around_treated(self, wanted: int, asked: np.ndarray, outside: bool = False) -> Neighbours:
        present = self.bundle.present[:, self.bundle.treated] & asked[:, None]
        return self._search.nearest(np.arange(self.bundle.n_treated), present, wanted, outside)

    def _around_controls(self, asked: np.ndarray, wanted: int, outside: bool = False) -> Neighbours:
        return self._search.nearest(self.controls + self.bundle.n_treated, asked, wanted, outside)

    @cached_property
    def square_weight(self) -> np.ndarray:
        """K' of the `controls`."""
        return self.matches.column_sums(self.treated_weight, power=2).take(self.controls, axis=1)

    @held
    def residual_weight(self) -> np.ndarray:
        """−K̃/√(1 − h) of the `controls`."""
        mass = self.bundle.mass(self.bundle.pool).take(self.controls, axis=1)
        return np.asarray(-1.0 * self.final_weight / self.pool_fit.shrinkage(self.controls, mass))

    @held
    def pool_peers(self) -> tuple[Neighbours, np.ndarray]:
        """The peers of the whole pool, and its √(1 − h)."""
        bundle = self.bundle
        queries = np.arange(bundle.n_treated, len(bundle.units))
        peers = self._search.nearest(queries, bundle.present[:, bundle.pool], PEERS, outside=True)
        return peers, self.pool_fit.shrinkage(slice(None), bundle.mass(bundle.pool))

    @cached_property
    def unweighted_fit(self) -> Regressions:
        bundle = self.bundle
        mass = bundle.present[:, bundle.pool].astype(float)
        return Regressions(bundle.columns[:, bundle.pool], bundle.spread, mass, POOL_PER_SLOPE)
