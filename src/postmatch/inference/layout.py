"""Who stands behind a target, and with what weight. No outcome changes any of it."""

import math
from collections import defaultdict
from functools import cached_property
from itertools import repeat
from typing import NamedTuple

import numpy as np

from postmatch._helpers.groups import effective_number, renumber
from postmatch.estimation.estimator import UnitWeights
from postmatch.inference.clusters import ArmSlots, ClusterIndex
from postmatch.inference.sums import added

Shares = tuple[tuple[UnitWeights, float, float], ...]
"""A cohort's comparisons, each with its share of whom the estimate describes, and its coefficient."""
THIN_BELOW = 20
"""A comparison is thin with fewer effective treated clusters than this, and under half its cohort's.

Say that 3 of a cohort's 200 firms are left in its last year. That year's mean takes a third of each firm's
residual, where the firm's share of the cohort would suggest 1/200, so the leverage must be the year's own.
"""


class Spread(NamedTuple):
    """How an arm's weight is spread over its `n` clusters. g and g′ leave none out, and the largest."""

    n: int
    squared_shares: float
    effective: float
    without_largest: float

    @classmethod
    def of(cls, weight: np.ndarray) -> "Spread":
        weight = weight[weight > 0]
        if len(weight) == 1:
            return cls(1, 1.0, 1.0, 0.0)
        at = weight.argmax()
        largest, weight[at] = float(weight[at]), 0
        total, squares = float(np.add.reduce(weight)), float(weight.dot(weight))
        whole, rest = (total + largest) ** 2 / (squares + largest**2), total**2 / squares if squares else 1.0
        # Equal weights must give the count itself, and not a rounding of it.
        effective = len(weight) if whole > len(weight) - 1e-9 else max(whole, 2)
        return cls(len(weight), 1 / whole, float(effective), rest)

    def no_wider_than(self, variance: np.ndarray) -> "Spread":
        """For clusters whose parts of the variance are more unequal than their weights."""
        other = Spread.of(variance)
        return Spread(
            self.n,
            max(self.squared_shares, float(variance.sum())),
            min(self.effective, max(other.effective, 2)),
            min(self.without_largest, other.without_largest),
        )


def _leverage_factor(share: np.ndarray) -> np.ndarray:
    """1/√(1 − 2s + Σs²), the CR2 factor of each cluster: one of share s shrinks its own residual."""
    rest, largest = share.copy(), share.argmax()
    rest[largest] = 0
    squares = rest.dot(rest)
    left = 1 - 2 * share + (squares + share[largest] ** 2)
    # For a share near 1, that difference would be mostly rounding.
    left[largest] = max(np.add.reduce(rest) ** 2 + squares, 1e-300)
    return np.where(share > 0, left**-0.5, 1.0)


class Support(NamedTuple):
    """The units and clusters behind an estimate. `n_clusters` is G, of both arms together.

    `n_treated` counts a unit once for each cohort that it is in, which makes it the number of episodes.
    """

    n_treated: int
    n_treated_units: int
    n_controls: int
    effective_treated: float
    effective_controls: float
    treated: Spread
    controls: Spread
    n_clusters: int


class Members:
    """A cohort's treated units that are in any of its comparisons: their `weight` by slot, and N_s."""

    def __init__(self, index: ClusterIndex, comparisons: list[UnitWeights]) -> None:
        arms = [(index.arms[comparison][0], comparison.scale) for comparison in comparisons]
        if len(arms) == 1:
            self.at, self.weight = arms[0][0].at, arms[0][0].weight * arms[0][1]
            self.count, weight = len(arms[0][0].arm.used), arms[0][0].arm.weight * arms[0][1]
        else:
            unit, slot, weight = (
                np.concatenate(parts)
                for parts in zip(*((a.arm.units, a.of_units, a.arm.weight * k) for a, k in arms), strict=True)
            )
            rows = np.flatnonzero(weight)
            rows = rows[np.unique(unit[rows], return_index=True)[1]]
            self.at, position = renumber(slot[rows])
            weight = weight[rows]
            self.weight = np.bincount(position, weight)
            self.count = len(rows)
        self.size = float(self.weight.sum())
        self.squared_shares = float(weight @ weight) / self.size**2
        self._index = index
        # A cohort with one comparison has all its units there.
        self._thin: dict[UnitWeights, np.ndarray | None] = dict.fromkeys(
            comparisons if len(arms) == 1 else ()
        )

    @cached_property
    def is_one_cluster(self) -> bool:
        homes = self._index.home(self.at[self.weight > 0])
        return bool((homes == homes[0]).all())

    @cached_property
    def _n_effective(self) -> float:
        return effective_number(self._by_cluster(self.at, self.weight))

    def _by_cluster(self, at: np.ndarray, weight: np.ndarray) -> np.ndarray:
        return np.bincount(self._index.home(at), weight) if self._index.has_pairs else weight

    def thin_leverage(self, comparison: UnitWeights) -> np.ndarray | None:
        """If the comparison is thin, the leverage factor of its slots by its own shares."""
        if comparison not in self._thin:
            arm = self._index.arms[comparison][0]
            share, self._thin[comparison] = self._by_cluster(arm.at, arm.weight) / comparison.total, None
            if np.count_nonzero(share) > 1 and effective_number(share) + 1e-9 < min(
                THIN_BELOW, self._n_effective / 2
            ):
                factor = _leverage_factor(share)
                self._thin[comparison] = factor[self._index.home(arm.at)] if self._index.has_pairs else factor
        return self._thin[comparison]


class Layout:
    """`cohort_weight` is each cohort's N_s / N, after any `importance` has multiplied N_s."""

    def __init__(
        self,
        index: ClusterIndex,
        cohorts: tuple[Shares, ...],
        members: list[Members],
        importance: tuple[float, ...] | None,
    ) -> None:
        self.index, self.members = index, members
        sizes = [
            cohort.size * factor for cohort, factor in zip(members, importance or repeat(1.0), strict=False)
        ]
        whole = math.fsum(sizes)
        self.cohort_weight = [size / whole for size in sizes]
        self.shares = [
            (comparison, share * weight)
            for cohort, weight in zip(cohorts, self.cohort_weight, strict=True)
            for comparison, share, _ in cohort
        ]
        of_arms = [[index.arms[comparison][side] for comparison, _ in self.shares] for side in (0, 1)]
        factors = [share / comparison.total for comparison, share in self.shares]
        by_slot = [
            added(index.n_slots, [(arm.at, arm.weight, k) for arm, k in zip(arms, factors, strict=True)])
            for arms in of_arms
        ]
        present = np.zeros(index.n_slots, bool)
        for arms in of_arms:
            for arm in arms:
                present[arm.at] = True
        treated = index.by_cluster(by_slot[0])
        spreads = [Spread.of(treated), Spread.of(by_slot[1])]
        # Without clusters, the slots are the units.
        units = spreads if index.cluster is None else [_by_unit(arms, factors) for arms in of_arms]
        if min(spreads[0].n, spreads[1].n) > 1 and (thin := self._thin_parts(cohorts)):
            parts = self._variance_parts(np.array(by_slot), thin)
            spreads = [spread.no_wider_than(part) for spread, part in zip(spreads, parts, strict=True)]
        self.support = Support(
            n_treated=sum(cohort.count for cohort in members),
            n_treated_units=units[0].n,
            n_controls=units[1].n,
            effective_treated=1 / units[0].squared_shares,
            effective_controls=1 / units[1].squared_shares,
            treated=spreads[0],
            controls=spreads[1],
            n_clusters=int(np.count_nonzero(index.by_cluster(present))),
        )
        self.treated_slots = (present if index.has_pairs else by_slot[0] != 0).nonzero()[0]
        self._treated_clusters = (treated != 0).nonzero()[0] if index.has_pairs else self.treated_slots
        self._treated_share = treated[self._treated_clusters]

    def _thin_parts(self, cohorts: tuple[Shares, ...]) -> dict[UnitWeights, float]:
        """The thin comparisons, each with the size of its weight in the target."""
        thin: dict[UnitWeights, float] = defaultdict(float)
        for cohort, members, weight in zip(cohorts, self.members, self.cohort_weight, strict=True):
            for comparison, _, coefficient in cohort if len(cohort) > 1 else ():
                if members.thin_leverage(comparison) is not None:
                    thin[comparison] = max(thin[comparison], abs(coefficient) * weight)
        return thin

    def _variance_parts(self, by_slot: np.ndarray, thin: dict[UnitWeights, float]) -> list[np.ndarray]:
        """Each cluster's expected part of an arm's variance, which for a thin baseline has no share."""
        index, rest, of_thin = self.index, by_slot.copy(), np.zeros((2, self.index.n_clusters))
        for comparison, share in self.shares:
            for row, arm in enumerate(index.arms[comparison] if comparison in thin else ()):
                rest[row, arm.at] -= share / comparison.total * arm.weight
        for comparison, weight in thin.items():
            for row, arm in enumerate(index.arms[comparison]):
                part = np.bincount(
                    index.home(arm.at), weight / comparison.total * arm.weight, index.n_clusters
                )
                of_thin[row] += np.square(part)
        return [np.square(index.by_cluster(rest[row])) + of_thin[row] for row in (0, 1)]

    @cached_property
    def leverage_factor(self) -> np.ndarray:
        """For each of `treated_slots`."""
        factor = _leverage_factor(self._treated_share)
        if not self.index.has_pairs:
            return factor
        by_cluster = np.ones(self.index.n_clusters)
        by_cluster[self._treated_clusters] = factor
        return by_cluster[self.index.home(self.treated_slots)]

    def control_shares(self) -> np.ndarray:
        shares = np.zeros(self.index.n_clusters)
        for comparison, share in self.shares:
            arm = self.index.arms[comparison][1]
            shares[arm.at] += share / comparison.total * arm.weight
        return shares / shares.sum()

    @property
    def treated_cluster(self) -> int:
        """The label of the largest treated cluster."""
        return int(self.index.ids[self._treated_clusters[self._treated_share.argmax()]])


class Layouts:
    """The layouts of the targets on some comparisons, each worked out once."""

    def __init__(self, index: ClusterIndex) -> None:
        self.index = index
        self._members: dict[tuple[UnitWeights, ...], Members] = {}
        self._layouts: dict[object, Layout] = {}

    def of(self, cohorts: tuple[Shares, ...], importance: tuple[float, ...] | None) -> Layout:
        if (layout := self._layouts.get(key := (cohorts, importance))) is None:
            members = [self._members_of(cohort) for cohort in cohorts]
            layout = self._layouts[key] = Layout(self.index, cohorts, members, importance)
        return layout

    def _members_of(self, cohort: Shares) -> Members:
        described = tuple({comparison: None for comparison, share, _ in cohort if share})
        if (members := self._members.get(described)) is None:
            members = self._members[described] = Members(self.index, list(described))
        return members


def _by_unit(arms: list[ArmSlots], factors: list[float]) -> Spread:
    pieces = [(slots.arm.units, slots.arm.weight, k) for slots, k in zip(arms, factors, strict=True) if k]
    if len(pieces) == 1:
        return Spread.of(pieces[0][1])
    return Spread.of(added(max(int(units.max()) for units, _, _ in pieces) + 1, pieces))
