"""The changes in an outcome within one match, and the differences between matched units."""

from functools import cached_property

import numpy as np

from postmatch.estimation.estimator import Changes
from postmatch.estimation.matched.correction import Correction
from postmatch.estimation.matched.sample import MatchedSample
from postmatch.matching.links import Links


class MatchedChanges:
    """ΔY of a comparison's matched treated units, of its matched controls and of its whole pool."""

    def __init__(self, sample: MatchedSample, changes: Changes) -> None:
        self.sample, self.match = sample, sample.match
        self.controls = changes.pool.take(self.match.used, axis=0)
        # No estimate depends on the common trend, and sums of squares are more exact without it.
        trend = self.match.control_weight @ self.controls / self.match.total
        self.treated, self.pool = changes.treated[self.match.matched] - trend, changes.pool - trend
        self.controls -= trend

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
