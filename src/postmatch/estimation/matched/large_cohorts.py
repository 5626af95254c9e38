"""Matches for the `efficiency` table of a large cohort: exact, but with σ̂² from a sample of the controls."""

from collections.abc import Sequence

import numpy as np

from postmatch.estimation.context import Design
from postmatch.estimation.matched.sample import Drawn, MatchedSample
from postmatch.matching.matcher import make_matches
from postmatch.matching.neighborhoods import NEAR

LARGE_COHORT = 20_000
DRAWS = 10_000
"""About how many controls stand for those of each number of neighbours."""
APPROXIMATE = (
    "The cohort is large, so the bound and the standard errors for other numbers of neighbours are "
    "approximate: the controls' noise is measured in a sample of them. The estimates are exact."
)


def is_large(design: Design, sample: MatchedSample) -> bool:
    return design.study.matching.replace and len(sample.treated_rows) > LARGE_COHORT


def with_sampled_noise(design: Design, sample: MatchedSample, counts: Sequence[int]) -> list[MatchedSample]:
    """Controls are drawn in proportion to K², so that any which matters on its own is certain to be."""
    settings, pool, around = design.study.matching, sample.pool, sample.pool.surroundings
    others = [count for count in counts if count != settings.neighbors]
    around.keep_sites()
    matches = make_matches(
        design.panel, settings, sample.match.request, pool.covariates, others, design.context.threads, None
    )
    luck = np.random.default_rng(design.study.estimation.seed).random(pool.size)
    chances = [
        np.minimum(DRAWS * np.square(weight) / (weight @ weight), 1)
        for weight in (match.control_weight for match in matches)
    ]
    rows = [np.flatnonzero(luck[match.used] < p) for match, p in zip(matches, chances, strict=True)]
    drawn = np.unique(np.concatenate([match.used[at] for match, at in zip(matches, rows, strict=True)]))
    near = around.nearest(drawn + pool.n_treated, 1 + NEAR)
    around.drop_sites()
    samples = {
        count: MatchedSample(match, pool, Drawn(at, p[at], near.take(drawn.searchsorted(match.used[at]))))
        for count, match, p, at in zip(others, matches, chances, rows, strict=True)
    }
    return [samples.get(count, sample) for count in counts]
