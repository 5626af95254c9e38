"""A cohort matched with several numbers of neighbours, and the semiparametric efficiency bound."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from postmatch.estimation.context import Design, Outcome
from postmatch.estimation.matched.changes import MatchedChanges
from postmatch.estimation.matched.correction import Correction
from postmatch.estimation.matched.estimator import estimator_of, why_no_closed_form
from postmatch.estimation.matched.large_cohorts import APPROXIMATE, is_large, with_sampled_noise
from postmatch.estimation.matched.sample import MatchedSample
from postmatch.estimation.matched.voronoi import alpha
from postmatch.estimation.method import Bound, Rung
from postmatch.estimation.targets import CohortTarget
from postmatch.matching.matcher import make_matches
from postmatch.matching.paired import PairedMatch

NEIGHBOR_COUNTS = (1, 2, 4, 8, 16, 32)
MAX_TIED_SHARE = 0.05
MAX_NEIGHBORS_FOR_ALPHA = 128
NEIGHBORS_FOR_BOUND = 16
POOL_PER_NEIGHBOR = 25
MOST_OPTIMAL = 25_000_000
"""Another number of neighbours M is paired optimally only while M² × treated × pool is below this."""
MOST_NOISE = 0.4
"""The largest standard error that the estimated bound may have, as a share of itself."""


class NeighborLadder:
    def __init__(self, design: Design, effect: CohortTarget) -> None:
        self._effect, self._settings = effect, design.study.matching
        self._samples = list(dict.fromkeys(estimator_of(term).sample for term in effect))
        settings, counts = self._settings, sorted({*NEIGHBOR_COUNTS, design.study.matching.neighbors})
        if settings.pairing == "optimal":
            pairs = sum(len(sample.match.matched) * sample.pool.size for sample in self._samples)
            counts = [n for n in counts if n == settings.neighbors or n**2 * pairs <= MOST_OPTIMAL]
        self.rungs: Mapping[int, Rung]
        if settings.replace and all(sample.match.rank == 0 for sample in self._samples):
            self.rungs = dict.fromkeys(counts, Rung(effect))
            return
        rematched = [self._rematch(design, sample, counts) for sample in self._samples]
        note = APPROXIMATE * any(sample.drawn for samples in rematched for sample in samples)
        by_count = zip(counts, zip(*rematched, strict=True), strict=True)
        self.rungs = {count: self._rung(count, samples, note) for count, samples in by_count}

    def _rematch(self, design: Design, sample: MatchedSample, counts: list[int]) -> list[MatchedSample]:
        with_peers = why_no_closed_form([self._effect]) is not None
        if not with_peers and is_large(design, sample):
            return with_sampled_noise(design, sample, counts)
        request, pool, threads = sample.match.request, sample.pool, design.context.threads
        matches = make_matches(
            design.panel, self._settings, request, pool.covariates, counts, threads, with_peers
        )
        return [MatchedSample(match, pool) for match in matches]

    def _rung(self, count: int, samples: Sequence[MatchedSample], note: str) -> Rung:
        new = dict(zip(self._samples, samples, strict=True))
        effect = [
            term._replace(estimator=replace(estimator_of(term), sample=new[estimator_of(term).sample]))
            for term in self._effect
        ]
        match = samples[0].match
        has_alpha = not self._why_no_bound() and match.rank and not _why_no_alpha(match, count)
        return Rung(effect, alpha(count, match.rank) if has_alpha else None, note)

    def _why_no_bound(self) -> str | None:
        if self._settings.max_gap or self._settings.differ:
            return f"with {'max_gap' if self._settings.max_gap else 'differ'}"
        return why_no_closed_form([self._effect]) if self._settings.replace else "without replacement"

    def bound(self, outcome: Outcome) -> Bound:
        """The cohort's one bound. More neighbours leave less of the controls' noise to subtract."""
        if obstacle := self._why_no_bound():
            return Bound(note=f"The bound is not estimated {obstacle}.")
        estimators = {count: estimator_of(rung.effect[0]) for count, rung in self.rungs.items()}
        match = estimators[1].match
        if match.rank == 0:
            note = (
                "Every control in a cell is used, whatever the number of neighbours, which attains the bound."
            )
            return Bound(note=note, is_attained=True)
        usable = [n for n in NEIGHBOR_COUNTS if n <= NEIGHBORS_FOR_BOUND and self.rungs[n].alpha]
        if not usable:
            return Bound(note=f"The bound is not estimated {_why_no_alpha(match, 1)}.")
        # Neighbours that take up much of the pool are no longer near, which the formula assumes.
        count = max(n for n in usable if n == usable[0] or n * POOL_PER_NEIGHBOR <= len(match.request.pool))
        corrected = replace(estimators[count], corrected=True)
        changes = MatchedChanges(corrected.sample, outcome.changes(match.request, [self._effect[0].contrast]))
        bound, noise = bound_variance(changes, corrected.correction, count**2 / alpha(count, match.rank))
        if bound <= max(noise / MOST_NOISE, outcome.resolution**2):
            return Bound(note="The sample is too small: the estimated bound would be mostly noise.")
        return Bound(math.sqrt(bound))


def _why_no_alpha(match: PairedMatch, neighbors: int) -> str | None:
    if match.tied_share > MAX_TIED_SHARE:
        return f"when over {MAX_TIED_SHARE:.0%} of the treated have tied controls"
    if match.n_pairs < (1 - MAX_TIED_SHARE) * len(match.treated) * neighbors:
        return "when the treated have fewer controls in reach than were asked for"
    return (
        f"for more than {MAX_NEIGHBORS_FOR_ALPHA} neighbours" if neighbors > MAX_NEIGHBORS_FOR_ALPHA else None
    )


def bound_variance(
    changes: MatchedChanges, correction: Correction | None, shrink: float
) -> tuple[float, float]:
    """[Σ (d_i − d̄)² − Σ K'_j σ̂²_j + (M²/α) Σ (K_j² − K'_j) σ̂²_j] / N², and roughly its standard error."""
    match, gaps = changes.match, changes.matched_differences(correction)[:, 0]
    treated = np.square(gaps - gaps.mean())
    squares = match.control_square_weight
    controls = (shrink * (match.control_weight**2 - squares) - squares) * changes.noise[:, 0]
    # Squares of normal terms have twice their squared mean for a variance, and σ̂² of three units once.
    noise = math.sqrt(2 * treated.sum() ** 2 / max(len(gaps) - 1, 1) + controls @ controls)
    return float(treated.sum() + controls.sum()) / len(gaps) ** 2, noise / len(gaps) ** 2
