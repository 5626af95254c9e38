"""One comparison's estimates and variances, for all its contrasts at once."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from postmatch.design.contrasts import Contrast, differences
from postmatch.estimation import scores
from postmatch.estimation.sample import Sample


@dataclass(frozen=True, eq=False)
class Part:
    """What one comparison brings to any average. The last axis of `mean` and `variance` is `column`.

    `variance` is None unless the comparison has its own. `cluster_scores` holds, for the treated and the
    control arm, contrasts by clusters of N·ψ, without the term for the gap between d̄ and the average.
    """

    sample: Sample
    column: dict[Contrast, int]
    mean: np.ndarray
    variance: np.ndarray | None
    cluster_scores: tuple[np.ndarray, ...]


class Changes:
    """ΔY of a comparison's matched treated units and of its pool, as units by contrasts."""

    def __init__(self, sample: Sample, outcome: np.ndarray, contrasts: Sequence[Contrast]) -> None:
        self.sample, self.match = sample, sample.match
        self.column = {contrast: column for column, contrast in enumerate(dict.fromkeys(contrasts))}
        self.pool = differences(outcome, self.match.request.pool, list(self.column))
        self.treated = differences(outcome, self.match.treated, list(self.column))
        # No estimate depends on the common trend, and sums of squares are more exact without it.
        self.controls = self.pool.take(self.match.used, axis=0)
        trend = self.match.control_weight @ self.controls / sample.n_treated
        for values in (self.pool, self.treated, self.controls):
            values -= trend

    @cached_property
    def counterfactual(self) -> np.ndarray:
        """m_i = Σ_j W_ij ΔY_j."""
        return self.match.weights @ self.pool

    @cached_property
    def noise(self) -> np.ndarray:
        """σ̂²_j of each matched control: the sample variance over it and its 2 nearest pool units."""
        units, near = self.match.neighborhoods["near"].compact
        values, count = self.pool.take(units, axis=0), near.row_sums[:, None]
        squares = near @ np.square(values) - np.square(near @ values) / count
        local = np.maximum(squares, 0) / np.maximum(count - 1, 1)
        if (alone := count[:, 0] < 2).any():
            local[alone] = self.pool.var(axis=0, ddof=1) if len(self.pool) > 1 else 0
        return local

    @cached_property
    def slopes(self) -> np.ndarray:
        return self.sample.correction.slopes(self.controls)

    def matched_differences(self, corrected: bool) -> np.ndarray:
        """d_i = ΔY_i − Σ_j W_ij ΔY_j, after taking z'β from everyone if `corrected`."""
        gaps = self.treated - self.counterfactual
        return gaps - self.sample.covariate_gap @ self.slopes if corrected else gaps

    def part(self, corrected: bool, published: bool = False, with_scores: bool = True) -> Part:
        """V = [Σ (d_i − d̄)² + Σ (K_j² − K'_j) σ̂²_j] / N².

        A corrected estimate takes the larger of this and the same with K̃ for K, unless `published`.
        """
        sample, match = self.sample, self.match
        corrected = corrected and sample.correction.has_slopes
        gaps = self.matched_differences(corrected)
        mean = gaps.mean(axis=0)
        variance = None
        if sample.has_own_variance:
            reuse = (match.control_weight**2 - match.control_square_weight) @ self.noise
            if corrected and not published:
                reweighted = (sample.corrected_weight**2 - match.control_square_weight) @ self.noise
                reuse = np.maximum(reuse, reweighted)
            variance = (np.square(gaps - mean).sum(axis=0) + reuse) / sample.n_treated**2
        by_cluster: tuple[np.ndarray, ...] = ()
        if with_scores:
            slopes = self.slopes if corrected else None
            by_unit = scores.unit_scores(sample, self.treated, self.pool, slopes)
            by_cluster = tuple(
                np.ascontiguousarray(arm.clustering.sum(values).T)
                for arm, values in zip(sample.arms, by_unit, strict=True)
            )
        return Part(sample, self.column, mean, variance, by_cluster)
