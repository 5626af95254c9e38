"""Some contrasts of a bundle's requests on one outcome: differences, influence values and variances."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from postmatch.design.contrasts import Contrast, differences_by_contrast
from postmatch.estimation.bundled.sample import BundledSample
from postmatch.estimation.matched.estimator import SMALL_COHORT


class BundledChanges:
    """Arrays have a row for each of the `contrasts`, which is of the request that `rows` gives.

    Units that the request lacks have values without meaning, and no weight.
    """

    def __init__(
        self, sample: BundledSample, outcome: np.ndarray, rows: np.ndarray, contrasts: Sequence[Contrast]
    ) -> None:
        self.sample, self.rows, bundle = sample, rows, sample.bundle
        self._present = bundle.present[rows]
        changes = np.where(self._present, differences_by_contrast(outcome, bundle.units, contrasts), 0.0)
        self.treated, self.pool = changes[:, bundle.treated], changes[:, bundle.pool]
        self._weight, self._total = sample.treated_weight[rows], sample.total[rows]
        # No estimate depends on the common trend, and sums of squares are more exact without it.
        changes -= (_dots(sample.matched_weight[rows], self.pool[:, sample.controls]) / self._total)[:, None]

    def _treated_mean(self, values: np.ndarray) -> np.ndarray:
        return np.asarray(_dots(self._weight, values) / self._total)

    @cached_property
    def gaps(self) -> np.ndarray:
        """d_i of the treated."""
        sample, rows = self.sample, self.rows
        gaps = self.treated - sample.matches.means(self.pool, rows)
        if sample.correction:
            slopes = sample.correction.slopes(self.pool[:, sample.controls] * sample.fitted_mass[rows], rows)
            gaps -= np.einsum("djq,jd->jq", sample.covariate_gap[:, rows], slopes)
        return np.asarray(gaps)

    @cached_property
    def value(self) -> np.ndarray:
        return self._treated_mean(self.gaps)

    @cached_property
    def variance(self) -> np.ndarray:
        """That of Abadie and Imbens, for the requests that have one of their own."""
        sample, rows, near, n_treated = self.sample, self.rows, self.sample.near, self._total
        assert near is not None
        spread = _dots(self._weight, np.square(self.gaps - self.value[:, None]))
        spread *= np.where(n_treated < SMALL_COHORT, n_treated / np.maximum(n_treated - 1, 1), 1)
        count = near.mass[rows]
        squares = near.means(np.square(self.pool), rows) - np.square(near.means(self.pool, rows))
        noise = np.maximum(squares, 0) * count / np.maximum(count - 1, 1)
        reuse = [
            _dots(np.square(weight[rows]) - sample.square_weight[rows], noise)
            for weight in (sample.matched_weight, sample.final_weight)
        ]
        return np.asarray((spread + np.maximum(*reuse)) / n_treated**2)

    @cached_property
    def _net_of_covariates(self) -> tuple[np.ndarray, np.ndarray]:
        """e of the treated and of the pool."""
        bundle = self.sample.bundle
        weighted = self.pool * self._present[:, bundle.pool] * bundle.weight[bundle.pool]
        explained = self.sample.pool_fit.slopes(weighted, self.rows) @ bundle.columns
        return self.treated - explained[:, bundle.treated], self.pool - explained[:, bundle.pool]

    @cached_property
    def influence(self) -> tuple[np.ndarray, np.ndarray]:
        """N·ψ of the treated and of the sample's controls."""
        sample, rows, (treated, pool) = self.sample, self.rows, self._net_of_covariates
        residual = treated - sample.treated_peers.means(pool, rows)
        of_controls = pool[:, sample.controls] - sample.control_peers.means(pool, rows)
        return (
            self._weight * (residual - self._treated_mean(residual)[:, None]),
            sample.residual_weight[rows] * of_controls,
        )

    def pool_residuals(self) -> np.ndarray:
        (peers, shrinkage), pool = self.sample.pool_peers, self._net_of_covariates[1]
        return np.asarray((pool - peers.means(pool, self.rows)) / shrinkage[self.rows])


def _dots(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.asarray(np.einsum("ju,ju->j", first, second))
