"""The `leave_one_out` table: the overall effect without a cohort, or without a treated cluster.

Nothing is matched or fitted again. The others keep their controls, and their differences from them.
"""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from postmatch._helpers.groups import renumber
from postmatch._helpers.rows import Row, Rows
from postmatch.data.categories import level_names
from postmatch.design.contrasts import Contrast
from postmatch.estimation.context import Design, Outcome
from postmatch.estimation.estimator import Estimator
from postmatch.estimation.targets import Cohort, CohortTarget, Term, described

MOST_CLUSTERS = 10


@dataclass(frozen=True, eq=False)
class _Members:
    """A cohort's treated `clusters`, with each one's weight and number of units in N_s."""

    units: np.ndarray
    cluster_of_unit: np.ndarray
    clusters: np.ndarray
    weight: np.ndarray
    count: np.ndarray

    @classmethod
    def of(cls, design: Design, cohort: CohortTarget) -> "_Members":
        weight = np.zeros(len(design.panel.units))
        for own in described(cohort):
            units = own.treated.units
            weight[units] = np.maximum(weight[units], own.treated.weight * own.scale)
        units = np.flatnonzero(weight)
        clusters, position = renumber(_clusters(cohort[0], units))
        return cls(
            units, clusters[position], clusters, np.bincount(position, weight[units]), np.bincount(position)
        )


def _clusters(term: Term, units: np.ndarray) -> np.ndarray:
    cluster = term.estimator.weights.cluster
    return units if cluster is None else cluster[units]


def _members(design: Design) -> list[_Members]:
    return [_Members.of(design, cohort) for cohort in design.overall]


def leave_one_out_rows(outcome: Outcome) -> Rows:
    design = outcome.design
    if not design.cohorts:
        return {}
    members = design.once(_members)
    effects = [_CohortEffect(outcome, *pair) for pair in zip(design.cohorts.values(), members, strict=True)]
    sizes = np.array([own.weight.sum() for own in members])
    sums = sizes * [effect.value for effect in effects]
    rows = [
        {
            "kind": "cohort",
            "left_out": level_names(np.array([design.panel.periods[start]], object))[0],
            "estimate": np.delete(sums, row).sum() / np.delete(sizes, row).sum(),
            "share": sizes[row] / sizes.sum(),
            "n_treated": members[row].count.sum(),
            "n_treated_units": len(members[row].units),
        }
        for row, start in enumerate(design.cohorts)
        if len(sizes) > 1
    ]
    return {"leave_one_out": rows + _cluster_rows(design, effects, sums.sum(), sizes.sum())}


def _cluster_rows(design: Design, effects: list["_CohortEffect"], total: float, size: float) -> list[Row]:
    n_all = len(design.panel.units)
    pairs = [effect.members.cluster_of_unit * np.int64(n_all) + effect.members.units for effect in effects]
    clusters, n_units = np.unique(np.unique(np.concatenate(pairs)) // n_all, return_counts=True)
    if len(clusters) < 2:
        return []
    sums, sizes = np.full(len(clusters), total), np.full(len(clusters), size)
    weight, count = np.zeros(len(clusters)), np.zeros(len(clusters), int)
    for effect in effects:
        own, value = effect.members, effect.without_each()
        at, whole = np.searchsorted(clusters, own.clusters), own.weight.sum()
        left = np.where(np.isnan(value), 0, whole - own.weight)
        sums[at] += left * np.nan_to_num(value) - whole * effect.value
        sizes[at] += left - whole
        weight[at] += own.weight
        count[at] += own.count
    known = np.flatnonzero(sizes > 1e-12 * size)
    estimates = sums[known] / sizes[known]
    order = np.argsort(-np.abs(estimates - total / size), kind="stable")[:MOST_CLUSTERS]
    panel, shown = design.panel, known[order]
    ids = panel.units if panel.cluster is None else panel.cluster_names
    names = level_names(clusters[shown] if ids is None else ids[clusters[shown]])
    return [
        {
            "kind": "cluster",
            "left_out": name,
            "estimate": value,
            "share": weight[at] / size,
            "n_treated": count[at],
            "n_treated_units": n_units[at],
        }
        for name, value, at in zip(names, estimates[order], shown, strict=True)
    ]


class _CohortEffect:
    """θ̂_s, and what it would be without each of the cohort's clusters."""

    def __init__(self, outcome: Outcome, cohort: Cohort, members: _Members) -> None:
        self.outcome, self.cohort, self.members = outcome, cohort, members
        self._means: dict[tuple[Estimator, Contrast], tuple[float, np.ndarray]] = {}
        self.value = sum(term.coefficient * self._mean(term)[0] for term in cohort.effect())

    def _mean(self, term: Term) -> tuple[float, np.ndarray]:
        """The term's d̄, and that without each cluster: NaN if the cluster has all of its units."""
        key = term.estimator, term.contrast
        if key not in self._means:
            arm, clusters = term.estimator.weights.treated, self.members.clusters
            weight, gaps = (
                arm.weight[arm.weight > 0],
                self.outcome.fit(term.estimator, [term.contrast]).gaps[:, 0],
            )
            labels = _clusters(term, arm.used)
            # A unit that only gives the baseline may be of a cluster that is not among the members.
            at = np.where(np.isin(labels, clusters), np.searchsorted(clusters, labels), len(clusters))
            count, mass, sums = (
                np.bincount(at, own, len(clusters) + 1)[:-1] for own in (None, weight, weight * gaps)
            )
            left = np.where(count < len(at), weight.sum() - mass, np.nan)
            self._means[key] = float(weight @ gaps / weight.sum()), (weight @ gaps - sums) / left
        return self._means[key]

    def _without(self, terms: CohortTarget) -> np.ndarray:
        return np.sum([term.coefficient * self._mean(term)[1] for term in terms], axis=0)

    def without_each(self) -> np.ndarray:
        """NaN where no estimate is left. A period that loses all its units leaves the cohort's mean."""
        terms = self.cohort.effect()
        values = self._without(terms)
        emptied = defaultdict(set)
        for term in terms:
            for at in np.flatnonzero(np.isnan(self._mean(term)[1])):
                emptied[at].add(term.estimator)
        for at, gone in () if self.outcome.study.estimation.same_cohorts else emptied.items():
            left = {c: estimator for c, estimator in self.cohort.estimators.items() if estimator not in gone}
            if any(comparison.post for comparison in left):
                values[at] = self._without(Cohort(left).effect())[at]
        return values
