"""The changes in an outcome within one match, and the differences between matched units."""

import weakref
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from postmatch._helpers.holding import hold, recall
from postmatch.design.contrasts import Contrast, differences
from postmatch.estimation.matched.correction import Correction
from postmatch.estimation.matched.sample import MatchedSample
from postmatch.matching.links import Links


class Changes:
    """ΔY of a comparison's matched treated units and of its pool, as units by contrasts."""

    def __init__(self, sample: MatchedSample, outcome: np.ndarray, contrasts: Sequence[Contrast]) -> None:
        self.sample, self.match = sample, sample.match
        self.outcome, self.contrasts = outcome, contrasts
        self.treated = differences(outcome, self.match.treated, contrasts)
        pool = sample.pool.changes(outcome, contrasts)
        self.controls = pool.take(self.match.used, axis=0)
        # No estimate depends on the common trend, and sums of squares are more exact without it.
        self._trend = self.match.control_weight @ self.controls / self.match.total
        self._pool: np.ndarray | None = pool
        for values in (pool, self.treated, self.controls):
            values -= self._trend

    @property
    def pool(self) -> np.ndarray:
        if self._pool is None:
            self._pool = self.sample.pool.changes(self.outcome, self.contrasts) - self._trend
        return self._pool

    def pool_to_overwrite(self) -> np.ndarray:
        """Many contrasts make a large array that is seldom read again, so it is given away and not copied."""
        if len(self.contrasts) == 1:
            return self.pool.copy()
        pool, self._pool = self.pool, None
        return pool

    @cached_property
    def counterfactual(self) -> np.ndarray:
        """m_i = Σ_j W_ij ΔY_j."""
        return self.match.weights @ self.pool

    @cached_property
    def noise(self) -> np.ndarray:
        """σ̂²_j of each matched control: the sample variance over it and its 2 nearest pool units.

        If only some are drawn, theirs is divided by their chance, so that weighted sums stay unbiased.
        """
        if (drawn := self.sample.drawn) is None:
            return self._local_variance(self.match.neighborhoods["near"])
        noise = np.zeros_like(self.controls)
        noise[drawn.rows] = self._local_variance(drawn.near) / drawn.chance[:, None]
        return noise

    def _local_variance(self, around: Links) -> np.ndarray:
        units, near = around.compact
        values, count = self.pool.take(units, axis=0), near.row_sums[:, None]
        squares = near @ np.square(values) - np.square(near @ values) / count
        local = np.maximum(squares, 0) / np.maximum(count - 1, 1)
        if (alone := count[:, 0] < 2).any():
            local[alone] = self.pool.var(axis=0, ddof=1) if len(self.pool) > 1 else 0
        return local

    def slopes(self, correction: Correction) -> np.ndarray:
        fitted = self.pool.take(correction.fitted, axis=0) if correction.width else self.controls
        return correction.regression.slopes(fitted)

    def matched_differences(self, correction: Correction | None) -> np.ndarray:
        """d_i = ΔY_i − Σ_j W_ij ΔY_j, after taking any correction's z'β from everyone."""
        gaps = self.treated - self.counterfactual
        return gaps - self.sample.covariate_gap @ self.slopes(correction) if correction else gaps


def changes_in(sample: MatchedSample, outcome: np.ndarray, contrasts: Sequence[Contrast]) -> Changes:
    """Diagnostics estimate one contrast in several ways, so the sample keeps the latest single one."""
    if len(contrasts) > 1:
        return Changes(sample, outcome, contrasts)
    latest: Changes | None = recall(sample, "latest_changes")
    if latest is None or latest.outcome is not outcome or latest.contrasts != contrasts:
        latest = Changes(weakref.proxy(sample), outcome, contrasts)
        hold(sample, "latest_changes", latest, latest.pool.nbytes)
    return latest
