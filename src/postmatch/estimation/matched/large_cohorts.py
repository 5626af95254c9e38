"""Matches for the `efficiency` table of a large cohort: exact, but with σ̂² from a sample of the controls."""

from collections.abc import Sequence

import numpy as np

from postmatch._helpers.holding import held
from postmatch.estimation.context import Design
from postmatch.estimation.matched.pool import Pool
from postmatch.estimation.matched.sample import Drawn, MatchedSample
from postmatch.matching.matcher import make_matches
from postmatch.matching.neighborhoods import NEAR, known_from
from postmatch.matching.paired import PairedMatch

LARGE_COHORT = 20_000
DRAWS = 10_000
"""About how many controls stand for those of each number of neighbours."""
APPROXIMATE = (
    "The cohort is large, so the bound and the standard errors for other numbers of neighbours are "
    "approximate: the controls' noise is measured in a sample of them. The estimates are exact."
)


class _WideSample(MatchedSample):
    """It reaches much of the pool, so reading the pool's `regressors` in place beats picking its rows."""

    def __init__(self, match: PairedMatch, pool: Pool, drawn: Drawn, regressors: np.ndarray) -> None:
        super().__init__(match, pool, drawn)
        self._regressors = regressors

    @held
    def covariate_gap(self) -> np.ndarray:
        return self.pool.of(self.treated_rows)[0] - self.match.weights @ self._regressors


def is_large(design: Design, sample: MatchedSample) -> bool:
    return design.study.matching.replace and len(sample.treated_rows) > LARGE_COHORT


def with_sampled_noise(design: Design, sample: MatchedSample, counts: Sequence[int]) -> list[MatchedSample]:
    """Controls are drawn in proportion to K², so that any which matters on its own is certain to be."""
    settings, pool, around = design.study.matching, sample.pool, sample.pool.surroundings
    others = [count for count in counts if count != settings.neighbors]
    around.keep_sites()
    matches = make_matches(
        design.panel, settings, sample.match.request, others, design.context.threads, None, pool.covariates
    )
    luck = np.random.default_rng(design.study.estimation.seed).random(pool.size)
    chances = [
        np.minimum(DRAWS * np.square(weight) / (weight @ weight), 1)
        for weight in (match.control_weight for match in matches)
    ]
    rows = [np.flatnonzero(luck[match.used] < p) for match, p in zip(matches, chances, strict=True)]
    drawn = np.unique(np.concatenate([match.used[at] for match, at in zip(matches, rows, strict=True)]))
    near = around.nearest(drawn + pool.n_treated, 1 + NEAR, known_from(sample.match))
    around.drop_sites()
    by_row = np.ascontiguousarray(pool.of(slice(pool.n_treated, None))[0])
    samples = {
        count: _WideSample(
            match, pool, Drawn(at, p[at], near.take(drawn.searchsorted(match.used[at]))), by_row
        )
        for count, match, p, at in zip(others, matches, chances, rows, strict=True)
    }
    return [samples.get(count, sample) for count in counts]
