"""Numbering the clusters of some comparisons, and summing over them."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np

from postmatch._helpers.groups import GroupSum, renumber
from postmatch.estimation.estimator import Arm, UnitWeights


class ArmSlots:
    """Sums over an arm's units by slot. `at` is where its slots are in the `ClusterIndex`."""

    def __init__(self, arm: Arm, label: np.ndarray | None) -> None:
        self.arm = arm
        self._position: np.ndarray | None
        self.at, self._position = (arm.units, None) if label is None else renumber(label)
        self._sum = None if self._position is None else GroupSum(self._position, len(self.at))
        self.weight = self.sum(arm.weight)

    def sum(self, values: np.ndarray) -> np.ndarray:
        return values if self._sum is None else self._sum(values)

    @property
    def of_units(self) -> np.ndarray:
        return self.at if self._position is None else self.at[self._position]


class ClusterIndex:
    """The slots that some comparisons use. Without `cluster`, each unit is its own.

    The first slots are the clusters. The others are pairs of clusters, for treated units whose influence
    value also holds the noise of a lone control in another cluster.
    """

    def __init__(self, cluster: np.ndarray | None, comparisons: Iterable[UnitWeights]) -> None:
        self.cluster, comparisons = cluster, list(comparisons)
        labels = {id(found): found for found in map(self.labels, comparisons) if found is not None}
        self._span = max((int(found.max()) + 1 for found in labels.values()), default=0)
        pairs = {comparison: self._pairs(comparison) for comparison in comparisons}
        listed = np.unique(np.concatenate([codes[codes >= 0] for codes in pairs.values()]))
        self.arms = {
            comparison: (
                self._treated(comparison, codes, listed),
                ArmSlots(comparison.controls, self._of(comparison, comparison.controls.units)),
            )
            for comparison, codes in pairs.items()
        }
        arms = [arm for pair in self.arms.values() for arm in pair]
        ends = np.divmod(listed, max(self._span, 1))
        parts = [*(arm.at for arm in arms), *ends]
        slots, positions = renumber(np.concatenate(parts))
        *of_arms, self._first, self._second = np.split(
            positions, np.cumsum([len(part) for part in parts[:-1]])
        )
        for arm, at in zip(arms, of_arms, strict=True):
            arm.at = at
        self.n_slots, self.n_clusters = len(slots), len(slots) - len(listed)
        self.ids = slots[: self.n_clusters]

    def labels(self, comparison: UnitWeights) -> np.ndarray | None:
        """A unit's cluster may differ from one cohort to the next."""
        return self.cluster if self.cluster is None or comparison.cluster is None else comparison.cluster

    def _of(self, comparison: UnitWeights, units: np.ndarray) -> np.ndarray | None:
        return None if (cluster := self.labels(comparison)) is None else cluster[units]

    def _pairs(self, comparison: UnitWeights) -> np.ndarray:
        """A code for each treated unit's cluster and its lone control's, or −1. Empty if there are none."""
        if comparison.tied_to is None or (cluster := self.labels(comparison)) is None:
            return np.empty(0, np.int64)
        mine, theirs = cluster[comparison.treated.units], cluster[comparison.tied_to]
        return np.where(
            (comparison.tied_to >= 0) & (mine != theirs), mine * np.int64(self._span) + theirs, -1
        )

    def _treated(self, comparison: UnitWeights, codes: np.ndarray, listed: np.ndarray) -> ArmSlots:
        label = self._of(comparison, comparison.treated.units)
        if label is not None and len(codes):
            label = np.where(codes >= 0, self._span + np.searchsorted(listed, codes), label)
        return ArmSlots(comparison.treated, label)

    @property
    def has_pairs(self) -> bool:
        return self.n_slots > self.n_clusters

    def home(self, slots: np.ndarray) -> np.ndarray:
        """The cluster of each slot's own units."""
        return self._homes[slots] if self.has_pairs else slots

    @cached_property
    def _homes(self) -> np.ndarray:
        return np.append(np.arange(self.n_clusters), self._first)

    def by_cluster(self, by_slot: np.ndarray) -> np.ndarray:
        return np.bincount(self._homes, by_slot) if self.has_pairs else by_slot

    def products(self, first: np.ndarray, second: np.ndarray) -> float:
        """The sum of the products of two slots' values, once for each two slots that share a cluster."""
        if not self.has_pairs:
            return float(first @ second)
        (a, pairs_a), (b, pairs_b) = self._with_both_ends(first), self._with_both_ends(second)
        return float(a @ b - pairs_a @ pairs_b)

    def _with_both_ends(self, by_slot: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        tied = by_slot[self.n_clusters :]
        both = self.by_cluster(by_slot) + np.bincount(self._second, tied, self.n_clusters)
        return both, np.bincount(self._unordered, tied)

    @cached_property
    def _unordered(self) -> np.ndarray:
        low, high = np.minimum(self._first, self._second), np.maximum(self._first, self._second)
        return np.unique(low * self.n_clusters + high, return_inverse=True)[1]
