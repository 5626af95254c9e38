"""The matching estimator of one comparison, with the variance of Abadie and Imbens."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from postmatch.design.contrasts import Contrast
from postmatch.estimation.estimator import Estimates, Influence, UnitWeights
from postmatch.estimation.matched.changes import Changes, changes_in
from postmatch.estimation.matched.influence import influence_values
from postmatch.estimation.matched.sample import MatchedSample


@dataclass(frozen=True)
class MatchingEstimator:
    """d̄, the mean matched difference. `published` keeps to the paper's formula for the variance."""

    sample: MatchedSample
    corrected: bool
    published: bool = False

    @property
    def weights(self) -> UnitWeights:
        return self.sample.weights

    @property
    def has_own_variance(self) -> bool:
        return self.sample.has_own_variance

    def estimate(self, outcome: np.ndarray, contrasts: Sequence[Contrast], with_influence: bool) -> Estimates:
        sample, changes = self.sample, changes_in(self.sample, outcome, contrasts)
        corrected = self.corrected and sample.correction.has_slopes
        gaps = changes.matched_differences(corrected)
        variance = influence = None
        if self.has_own_variance:
            variance = abadie_imbens_variance(changes, gaps, sample.match.control_weight)
            if corrected and not self.published:
                # The published formula takes the correction's slopes as known.
                variance = np.maximum(
                    variance, abadie_imbens_variance(changes, gaps, sample.corrected_weight)
                )
        if with_influence:
            slopes = changes.slopes if corrected else None
            influence = Influence(*influence_values(sample, changes.treated, changes.pool, slopes))
        return Estimates(gaps.mean(axis=0), variance, influence)


def abadie_imbens_variance(changes: Changes, gaps: np.ndarray, control_weight: np.ndarray) -> np.ndarray:
    """V = [ Σ_i (d_i − d̄)² + Σ_j (K_j² − K'_j) σ̂²_j ] / N², for the `gaps` d and the `control_weight` K."""
    reuse = (control_weight**2 - changes.match.control_square_weight) @ changes.noise
    return (np.square(gaps - gaps.mean(axis=0)).sum(axis=0) + reuse) / len(gaps) ** 2
