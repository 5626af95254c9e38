"""The matching estimator of one comparison, with the variance of Abadie and Imbens."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from postmatch.design.contrasts import Contrast
from postmatch.estimation.estimator import Estimates, Residuals, UnitWeights
from postmatch.estimation.matched.changes import Changes, changes_in
from postmatch.estimation.matched.correction import Correction
from postmatch.estimation.matched.influence import influence_values, pool_residuals
from postmatch.estimation.matched.sample import MatchedSample

SMALL_COHORT = 50
"""Below this many treated units, the spread of their differences is taken over N − 1."""


@dataclass(frozen=True)
class MatchingEstimator:
    """d̄, the mean matched difference. `published` keeps to the paper's formulas, for a plain sample."""

    sample: MatchedSample
    corrected: bool
    published: bool = False

    @cached_property
    def correction(self) -> Correction | None:
        if not self.corrected:
            return None
        found = self.sample.corrections.published if self.published else self.sample.corrections.chosen
        return found if found and found.regression.has_slopes else None

    @cached_property
    def weights(self) -> UnitWeights:
        return self.sample.scored(self.correction).weights

    @cached_property
    def has_own_variance(self) -> bool:
        sample, correction = self.sample, self.correction
        is_wide = bool(correction and correction.width)
        return self.published or (sample.is_plain and not sample.has_lone_cells and not is_wide)

    def prepare(self) -> None:
        _ = self.weights, self.sample.scored(self.correction).peers

    def estimate(self, outcome: np.ndarray, contrasts: Sequence[Contrast], with_influence: bool) -> Estimates:
        match, correction = self.sample.match, self.correction
        changes = changes_in(self.sample, outcome, contrasts)
        gaps = changes.matched_differences(correction)
        return Estimates(
            match.treated_weight @ gaps / match.total,
            self._variance(changes, gaps) if self.has_own_variance else None,
            influence_values(changes, correction, gaps) if with_influence else None,
        )

    def pool_residuals(self, outcome: np.ndarray, contrasts: Sequence[Contrast]) -> Residuals | None:
        if self.published:
            return None
        return pool_residuals(changes_in(self.sample, outcome, contrasts), self.correction)

    def gaps(self, outcome: np.ndarray, contrast: Contrast) -> np.ndarray:
        return changes_in(self.sample, outcome, [contrast]).matched_differences(self.correction)[:, 0]

    def _variance(self, changes: Changes, gaps: np.ndarray) -> np.ndarray:
        """V = [ Σ_i (d_i − d̄)² + Σ_j (K_j² − K'_j) σ̂²_j ] / N²."""
        match, n_treated = self.sample.match, len(gaps)
        spread = np.square(gaps - gaps.mean(axis=0)).sum(axis=0)
        reuse = (match.control_weight**2 - match.control_square_weight) @ changes.noise
        if not self.published:
            if 1 < n_treated < SMALL_COHORT:
                spread *= n_treated / (n_treated - 1)
            if correction := self.correction:
                # The published formula takes the correction's slopes as known.
                squares = correction.weight[match.used] ** 2 - match.control_square_weight
                reuse = np.maximum(reuse, squares @ changes.noise)
        return (spread + reuse) / n_treated**2
