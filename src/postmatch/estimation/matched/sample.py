"""A match with all that estimation needs of it and that no outcome changes."""

import weakref
from functools import cached_property
from typing import NamedTuple

import numpy as np

from postmatch._helpers.groups import GroupSum
from postmatch._helpers.holding import held
from postmatch._helpers.linear_algebra import inverse_root, weighted_gram
from postmatch.design.covariates import clusters_at
from postmatch.estimation.estimator import Arm, UnitWeights
from postmatch.estimation.matched.correction import Correction, Corrections
from postmatch.estimation.matched.peers import Peers, stored_peers
from postmatch.estimation.matched.pool import Pool
from postmatch.matching.links import Links
from postmatch.matching.paired import PairedMatch
from postmatch.matching.space import Logit


class Drawn(NamedTuple):
    """A sample of the matched controls: their `rows`, each one's `chance`, and their `near` units."""

    rows: np.ndarray
    chance: np.ndarray
    near: Links


MOST_DRAWN_IN = 2_000


class MatchedSample:
    """A match that has at least one matched treated unit, prepared for any number of outcomes."""

    def __init__(self, match: PairedMatch, pool: Pool, drawn: Drawn | None = None) -> None:
        self.drawn = drawn
        self.panel, self.match, self.pool = pool.panel, match, pool
        self.treated_rows = np.flatnonzero(match.matched)
        self.is_plain = self.panel.cluster is None and match.propensity is None and match.unit_weight is None
        """Whether the published formulas cover it: no clusters, estimated score or unequal weights."""
        self._scored: dict[Correction | None, Scored] = {}

    @held
    def covariate_gap(self) -> np.ndarray:
        """z_i − Σ_j W_ij z_j. Cell means cancel, since a match stays within its cell."""
        units, weights = self.match.weights.compact
        treated, controls = (
            self.pool.of(rows)[0] for rows in (self.treated_rows, units + self.pool.n_treated)
        )
        return treated - weights @ controls

    @cached_property
    def corrections(self) -> Corrections:
        return Corrections(self.match, self.pool, self.match.treated_weight @ self.covariate_gap)

    @cached_property
    def lone_control(self) -> np.ndarray:
        """For each matched treated unit whose cell has its pool in one cluster, a unit of it; else −1."""
        return self.pool.lone_control[self.treated_rows]

    @cached_property
    def has_lone_cells(self) -> bool:
        return bool((self.lone_control >= 0).any())

    @cached_property
    def peers(self) -> tuple[Peers, Peers]:
        """Those of the matched treated, and of the matched controls."""
        return stored_peers(self.match) or (
            self.pool.peers_of(self.treated_rows),
            self.pool.peers_of(self.match.used + self.pool.n_treated),
        )

    def scored(self, correction: Correction | None) -> "Scored":
        wide = correction if correction and correction.width else None
        if wide not in self._scored:
            self._scored[wide] = Scored(self, wide)
        return self._scored[wide]

    @held
    def logits(self) -> list["Score"]:
        match, design = self.match, self.pool.covariates.regressors
        assert match.propensity is not None
        everyone, scores = np.arange(len(design)), []
        for fit in match.logits or (Logit(everyone, match.propensity, everyone),):
            rows = slice(None) if len(fit.rows) == len(design) else fit.rows
            mass = 1.0 if match.unit_weight is None else match.unit_weight[rows]
            root = inverse_root(weighted_gram(design[rows], mass * fit.propensity * (1 - fit.propensity)))
            residual = mass * ((fit.rows < self.pool.n_treated) - fit.propensity)
            pool = fit.serves[fit.serves >= self.pool.n_treated] - self.pool.n_treated
            controls = np.searchsorted(match.used, pool[match.weight_in_pool[pool] != 0])
            scores.append(Score(rows, residual, root @ root.T, pool, controls))
        return scores


class Score(NamedTuple):
    """A logit's w (D − p) in its `rows`, and H⁻¹. It serves some of the `pool`, and of the matched
    `controls`.
    """

    rows: np.ndarray | slice
    residual: np.ndarray
    inverse: np.ndarray
    pool: np.ndarray
    controls: np.ndarray


class Scored:
    """The pool units that have a residual in the estimate: the matched ones, and any of a `wide` fit."""

    def __init__(self, sample: MatchedSample, wide: Correction | None) -> None:
        # A cycle would keep a finished design in memory until the collector's next full pass.
        self._sample: MatchedSample = weakref.proxy(sample)
        self._is_wide = wide is not None
        self.controls = np.union1d(sample.match.used, wide.fitted) if wide else sample.match.used
        self.lone = sample.pool.lone_control[self.controls + sample.pool.n_treated] >= 0

    @cached_property
    def _is_searched(self) -> bool:
        """Whether every control has peers. Thousands that only the fit draws in are not worth the search."""
        n_drawn_in = len(self.controls) - len(self._sample.match.used)
        return n_drawn_in <= MOST_DRAWN_IN or self._sample.panel.cluster is not None

    @cached_property
    def peers(self) -> Peers:
        sample, pool = self._sample, self._sample.pool
        has_more = self._is_wide and self._is_searched
        return pool.peers_of(self.controls + pool.n_treated) if has_more else sample.peers[1]

    def residuals(self, pool: np.ndarray) -> np.ndarray:
        """r of the controls, from the pool's e. One without peers is measured from the mean of its cell."""
        if self._is_searched:
            return self.peers.residuals(pool.take(self.controls, axis=0), pool)
        match = self._sample.match
        cell = match.cell[len(match.matched) :]
        size = np.bincount(cell)
        residual = (pool - (GroupSum(cell, len(size))(pool) / np.maximum(size, 1)[:, None])[cell])[
            self.controls
        ]
        residual[np.searchsorted(self.controls, match.used)] = self.peers.residuals(pool[match.used], pool)
        return residual

    @cached_property
    def weights(self) -> UnitWeights:
        """An estimated propensity score gives every unit an influence value, matched or not."""
        sample, match, request = self._sample, self._sample.match, self._sample.match.request
        everyone = match.propensity is not None
        treated = np.arange(len(request.treated)) if everyone else sample.treated_rows
        controls = np.arange(len(request.pool)) if everyone else self.controls
        rows = slice(None) if len(controls) == len(request.pool) else controls
        lone = tied_to = None
        if sample.has_lone_cells:
            lone = sample.pool.lone_control[controls + sample.pool.n_treated] >= 0
            if not sample.pool.is_one_cluster:
                control = np.where(match.matched[treated], sample.pool.lone_control[treated], -1)
                tied_to = np.where(control >= 0, request.pool[control], -1)
        return UnitWeights(
            Arm(request.treated[treated], (match.cohort_weight * match.matched)[treated]),
            Arm(request.pool[rows], match.weight_in_pool[rows]),
            match.weight_scale,
            lone,
            tied_to,
            clusters_at(sample.panel, request.read_at),
        )
