"""One comparison's estimates on one outcome, with their influence values by cluster."""

from functools import cached_property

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
        self.value: list[float] = found.value.tolist()
        self.variance, self.comparison = found.variance, estimator.weights
        self.slots = treated, controls = index.arms[self.comparison]
        self.treated = self.controls = np.empty((0, 0))
        self.first_step: np.ndarray | None = None
        if found.influence:
            self.treated = np.ascontiguousarray(treated.sum(found.influence.treated).T)
            self.controls = np.ascontiguousarray(controls.sum(found.influence.controls).T)
            if found.influence.first_step is not None:
                self.first_step = np.ascontiguousarray(treated.sum(found.influence.first_step).T)
        self._residuals: list[ClusterResiduals] | None = None
        self._squares: list[list[float]] | None = None

    @cached_property
    def has_one_treated_cluster(self) -> bool:
        if self._index.cluster is None:
            return len(self.comparison.treated.used) == 1
        homes = self._index.home(self.slots[0].at[self.slots[0].weight > 0])
        return bool((homes == homes[0]).all())

    def squares(self, row: int, leverage_factor: np.ndarray) -> list[float]:
        """Σ(N·ψ)² by cluster of one contrast on its own: of the treated, of the controls and of both.

        The factor is for the treated that have weight. There must be no pairs of clusters among the slots.
        """
        if self._squares is None:
            (of_treated, of_controls), treated = self.slots, self.treated.copy()
            treated[:, of_treated.weight > 0] *= leverage_factor
            if self.first_step is not None:
                treated += self.first_step
            arms = [np.add.reduce(arm * arm, axis=1) for arm in (treated, self.controls)]
            both = arms[0] + arms[1]
            if self._index.cluster is not None:
                slots, position = np.unique(np.append(of_treated.at, of_controls.at), return_inverse=True)
                sums = np.zeros((len(treated), len(slots)))
                sums[:, position[: len(of_treated.at)]] = treated
                sums[:, position[len(of_treated.at) :]] += self.controls
                both = np.add.reduce(sums * sums, axis=1)
            self._squares = np.array([*arms, both]).T.tolist()
        return self._squares[row]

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
