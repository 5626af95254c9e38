"""Averages over comparisons, whose variance knows that cohorts share controls."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from postmatch.design.contrasts import Contrast
from postmatch.estimation.estimator import Estimator, UnitWeights
from postmatch.estimation.targets import Target, Term, term_weights, terms_of
from postmatch.inference.clusters import ClusterIndex, Support
from postmatch.inference.intervals import Estimate, degrees_of_freedom
from postmatch.inference.variances import clustered_variance


@dataclass(frozen=True, eq=False)
class Average:
    """`arms` are the treated and the control part of the influence values by cluster, if asked for."""

    estimate: Estimate
    support: Support
    arms: tuple[np.ndarray, ...] = ()

    @property
    def influence(self) -> np.ndarray:
        return self.arms[0] + self.arms[1]


@dataclass(frozen=True, eq=False)
class _Estimated:
    """One comparison's estimates, with each arm's N·ψ as contrasts by clusters."""

    row: dict[Contrast, int]
    value: np.ndarray
    variance: np.ndarray | None
    arms: tuple[np.ndarray, ...]


class Averager:
    """Estimates some targets on one outcome, asking each estimator once for all its contrasts.

    A standard error within `resolution` of zero is rounding, and is withheld.
    """

    def __init__(
        self,
        outcome: np.ndarray,
        targets: Iterable[Target],
        index_of: Callable[[tuple[UnitWeights, ...]], ClusterIndex],
        resolution: float,
        with_influence: bool = False,
    ) -> None:
        rows: dict[Estimator, dict[Contrast, int]] = {}
        combined: set[Estimator] = set()
        for target in targets:
            terms = list(terms_of(target))
            for term in terms:
                own = rows.setdefault(term.estimator, {})
                own.setdefault(term.contrast, len(own))
                if with_influence or len(terms) > 1 or not term.estimator.has_own_variance:
                    combined.add(term.estimator)
        self.index = index_of(tuple(dict.fromkeys(estimator.weights for estimator in rows)))
        self.resolution = resolution
        self._estimated = {
            estimator: self._estimate(estimator, outcome, own, estimator in combined)
            for estimator, own in rows.items()
        }

    def _estimate(
        self, estimator: Estimator, outcome: np.ndarray, row: dict[Contrast, int], with_influence: bool
    ) -> _Estimated:
        found = estimator.estimate(outcome, list(row), with_influence)
        by_unit = (found.influence.treated, found.influence.controls) if found.influence else ()
        arms = zip(self.index.arms[estimator.weights], by_unit, strict=False)
        by_cluster = tuple(np.ascontiguousarray(arm.sum(values).T) for arm, values in arms)
        return _Estimated(row, found.value, found.variance, by_cluster)

    def support(self, target: Target) -> Support:
        return self.index.support(tuple((term.estimator.weights, term.share) for term in terms_of(target)))

    def average(self, target: Target, with_influence: bool = False) -> Average:
        """θ̂ = Σ ω N d̄ / Σ ω N."""
        weighted, support = term_weights(target), self.support(target)
        value = sum(weight * self._value(term) for term, weight in weighted)
        if not support.allows_inference:
            return Average(Estimate(value), support)

        first = self._estimated[weighted[0][0].estimator]
        own = first.variance if len(weighted) == 1 else None
        arms = self._influence(weighted, value) if with_influence or own is None else ()
        if own is None:
            variance = clustered_variance(arms[0] + arms[1], support.n_clusters)
        else:
            variance = own[first.row[weighted[0][0].contrast]]
        std_error = math.sqrt(max(variance, 0))
        if std_error <= self.resolution:
            return Average(Estimate(value), support)
        df = degrees_of_freedom(support.treated_clusters, support.control_clusters)
        return Average(Estimate(value, std_error, df), support, arms if with_influence else ())

    def _value(self, term: Term) -> float:
        estimated = self._estimated[term.estimator]
        return float(estimated.value[estimated.row[term.contrast]])

    def _influence(self, weighted: list[tuple[Term, float]], value: float) -> tuple[np.ndarray, ...]:
        """A treated unit also has a part in the gap between its comparison's estimate and the average."""
        treated, controls = np.zeros((2, len(self.index.ids)))
        for term, weight in weighted:
            estimated, own = self._estimated[term.estimator], term.estimator.weights
            of_treated, of_controls = self.index.arms[own]
            row, scale = estimated.row[term.contrast], weight / own.total
            gap = of_treated.weight * (self._value(term) - value)
            treated[of_treated.at] += scale * (estimated.arms[0][row] + gap)
            controls[of_controls.at] += scale * estimated.arms[1][row]
        return treated, controls
