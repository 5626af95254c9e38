"""One comparison's estimates on one outcome, with their influence values by cluster."""

import numpy as np

from postmatch.design.contrasts import Contrast
from postmatch.estimation.estimator import Estimates, Estimator
from postmatch.inference.borrowing import ClusterResiduals
from postmatch.inference.clusters import ClusterIndex


class Estimated:
    """All the contrasts of one estimator. `treated` and `controls` are N·ψ, as contrasts by slots."""

    def __init__(
        self,
        estimator: Estimator,
        outcome: np.ndarray,
        contrasts: list[Contrast],
        index: ClusterIndex,
        found: Estimates,
    ) -> None:
        self._estimator, self._outcome, self._contrasts, self._index = estimator, outcome, contrasts, index
        self.row = {contrast: row for row, contrast in enumerate(contrasts)}
        self.value, self.variance = found.value, found.variance
        self.treated = self.controls = np.empty((0, 0))
        self.first_step: np.ndarray | None = None
        if found.influence:
            treated, controls = index.arms[estimator.weights]
            self.treated = np.ascontiguousarray(treated.sum(found.influence.treated).T)
            self.controls = np.ascontiguousarray(controls.sum(found.influence.controls).T)
            if found.influence.first_step is not None:
                self.first_step = np.ascontiguousarray(treated.sum(found.influence.first_step).T)
        self._residuals: list[ClusterResiduals] | None = None

    def pool_residuals(self, contrast: Contrast) -> ClusterResiduals | None:
        if self._residuals is None:
            self._residuals = []
            if found := self._estimator.pool_residuals(self._outcome, self._contrasts):
                labels = self._index.cluster
                cluster = found.units if labels is None else labels[found.units]
                weight = found.weight * self._estimator.weights.scale
                self._residuals = [
                    ClusterResiduals.of(found.units, cluster, weight, column) for column in found.values.T
                ]
        return self._residuals[self.row[contrast]] if self._residuals else None
