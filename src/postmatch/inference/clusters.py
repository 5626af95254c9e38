"""The clusters behind an estimate, and how many they effectively are."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from postmatch._helpers.groups import GroupSum, renumber
from postmatch.estimation.estimator import Arm, UnitWeights

UNEQUAL_TREATED_ALLOWANCE = 1.1
"""Treated clusters of roughly equal size count in full; one large state beside small ones must not."""


@dataclass(frozen=True)
class Support:
    """What stands behind an estimate: units, and the clusters g₁ and g₀ (both effective) and G."""

    n_treated: int
    n_controls: int
    treated_clusters: float
    control_clusters: float
    n_clusters: int

    @property
    def allows_inference(self) -> bool:
        return min(self.treated_clusters, self.control_clusters) > 1


class ArmClusters:
    """Sums over an arm's units by cluster. `at` is where its clusters are in the `ClusterIndex`."""

    def __init__(self, arm: Arm, cluster: np.ndarray | None) -> None:
        self.at, position = (arm.units, None) if cluster is None else renumber(cluster[arm.units])
        self._sum = None if position is None else GroupSum(position, len(self.at))
        self.weight = self.sum(arm.weight)

    def sum(self, values: np.ndarray) -> np.ndarray:
        return values if self._sum is None else self._sum(values)


class ClusterIndex:
    """Numbers the clusters that some comparisons use. Without `cluster`, each unit is its own."""

    def __init__(self, cluster: np.ndarray | None, comparisons: Iterable[UnitWeights]) -> None:
        self.arms = {
            own: (ArmClusters(own.treated, cluster), ArmClusters(own.controls, cluster))
            for own in comparisons
        }
        arms = [arm for pair in self.arms.values() for arm in pair]
        self.ids, positions = renumber(np.concatenate([arm.at for arm in arms]))
        for arm, at in zip(arms, np.split(positions, np.cumsum([len(arm.at) for arm in arms])), strict=False):
            arm.at = at
        self._supports: dict[tuple[tuple[UnitWeights, float], ...], Support] = {}

    def support(self, shares: tuple[tuple[UnitWeights, float], ...]) -> Support:
        if shares not in self._supports:
            weight, present = np.zeros((2, len(self.ids))), np.zeros(len(self.ids), bool)
            for own, share in shares:
                for side, arm in enumerate(self.arms[own]):
                    weight[side, arm.at] += share * arm.weight
                    present[arm.at] = True
            self._supports[shares] = Support(
                n_treated=_count_distinct([own.treated.used for own, _ in shares]),
                n_controls=_count_distinct([own.controls.used for own, _ in shares]),
                treated_clusters=_effective_number(weight[0], UNEQUAL_TREATED_ALLOWANCE),
                control_clusters=_effective_number(weight[1], 1.0),
                n_clusters=int(np.count_nonzero(present)),
            )
        return self._supports[shares]


def _effective_number(weight: np.ndarray, allowance: float) -> float:
    """(Σw)²/Σw² times the allowance, at least 2 and at most the plain count."""
    return float(min(np.count_nonzero(weight), max(allowance * weight.sum() ** 2 / (weight @ weight), 2)))


def _count_distinct(units: list[np.ndarray]) -> int:
    return len(units[0]) if len(units) == 1 else len(renumber(np.concatenate(units))[0])
