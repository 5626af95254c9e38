"""One comparison's estimates on one outcome, with their influence values by cluster."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from postmatch.design.contrasts import Contrast
from postmatch.estimation.context import Outcome
from postmatch.estimation.estimator import Estimator, Fit, Influence
from postmatch.estimation.proportional import growth
from postmatch.estimation.targets import Term
from postmatch.inference.borrowing import ClusterResiduals
from postmatch.inference.clusters import ArmSlots, ClusterIndex
from postmatch.inference.layout import Members
from postmatch.inference.skew import Skew


def _by_slot(arm: ArmSlots, values: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(arm.sum(values).T)


class Fitted:
    """All the contrasts of one estimator. `treated` and `controls` are N·ψ, as contrasts by slots.

    A fit is as large as the pool, and a study can have thousands, so it is not kept.
    """

    def __init__(
        self,
        outcome: Outcome,
        estimator: Estimator,
        contrasts: Sequence[Contrast],
        index: ClusterIndex,
        fit: Fit,
        influence: Influence,
    ) -> None:
        self.outcome, self._estimator, self._contrasts, self._index = outcome, estimator, contrasts, index
        self.row = {contrast: row for row, contrast in enumerate(contrasts)}
        self.comparison = estimator.weights
        self.is_ratio = outcome.is_proportional
        self._sizes: dict[tuple[int, ...], list[np.ndarray]] = {}
        self.slots = treated, controls = index.arms[self.comparison]
        self.value: list[float] = fit.value.tolist()
        self.variance = fit.variance()
        self.treated, self.controls = (
            _by_slot(treated, influence.treated),
            _by_slot(controls, influence.controls),
        )
        self.skew = (
            Skew.of(influence, self.comparison) if outcome.is_skewed and not estimator.published else None
        )
        self.first_step = None if influence.first_step is None else _by_slot(treated, influence.first_step)

    def sizes(self, baseline: tuple[int, ...]) -> list[np.ndarray]:
        """For a proportional outcome, wY_b and ρKY_b by slot."""
        if baseline not in self._sizes:
            request, size = self._estimator.match.request, np.zeros(len(self.outcome.values))
            model = growth(self.outcome, request, baseline)
            size[request.units] = model.baseline * np.abs(model.residuals(model.baseline[:, None])[1])
            self._sizes[baseline] = [one.sum(one.arm.weight * size[one.arm.units]) for one in self.slots]
        return self._sizes[baseline]

    @cached_property
    def has_one_treated_cluster(self) -> bool:
        homes = self._index.home(self.slots[0].at[self.slots[0].weight > 0])
        return bool((homes == homes[0]).all())

    @cached_property
    def pool_residuals(self) -> Sequence[ClusterResiduals | None]:
        """For each contrast."""
        if not (found := self.outcome.fit(self._estimator, self._contrasts).pool_residuals()):
            return [None] * len(self._contrasts)
        labels, weight = self._index.labels(self.comparison), found.weight * self.comparison.scale
        cluster = found.units if labels is None else labels[found.units]
        return [ClusterResiduals.of(found.units, cluster, weight, column) for column in found.values.T]


class Part(NamedTuple):
    """A term within a target: its `weight` there, its cohort's treated units, and its `row` of estimates."""

    term: Term
    weight: float
    members: Members
    fitted: Fitted
    row: int

    @property
    def value(self) -> float:
        return self.fitted.value[self.row]
