"""Averages over comparisons, whose variance knows that cohorts share controls."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from postmatch._helpers.groups import renumber
from postmatch.design.contrasts import Contrast
from postmatch.estimation.comparison import Part
from postmatch.estimation.sample import Sample
from postmatch.inference.intervals import Estimate, degrees_of_freedom

UNEQUAL_TREATED_ALLOWANCE = 1.1
"""Treated clusters of roughly equal size count in full; one large state beside small ones must not."""


class Term(NamedTuple):
    """One contrast of one comparison, with its weight ω."""

    part: Part
    contrast: Contrast
    weight: float = 1.0

    @property
    def column(self) -> int:
        return self.part.column[self.contrast]


@dataclass(frozen=True)
class Support:
    """What stands behind an estimate: units, and the clusters g1 and g0 (both effective) and G."""

    n_treated: int
    n_controls: int
    treated_clusters: float
    control_clusters: float
    scored_clusters: int

    @property
    def allows_inference(self) -> bool:
        return min(self.treated_clusters, self.control_clusters) > 1


@dataclass(frozen=True, eq=False)
class Average:
    """`arm_scores` are the treated and the control part of the cluster scores, where they were needed."""

    estimate: Estimate
    support: Support
    arm_scores: tuple[np.ndarray, ...] = ()

    @property
    def scores(self) -> np.ndarray:
        return self.arm_scores[0] + self.arm_scores[1]


class Averager:
    """Averages over a fixed set of samples. Scores are indexed by the clusters that any of them uses."""

    def __init__(self, samples: Iterable[Sample]) -> None:
        samples = list(dict.fromkeys(samples))
        ids = [arm.clustering.ids for sample in samples for arm in sample.arms]
        active, positions = renumber(np.concatenate([np.empty(0, np.intp), *ids]))
        pieces = np.split(positions, np.cumsum([len(piece) for piece in ids])[:-1])
        self._n_clusters = len(active)
        self._positions = {sample: pieces[2 * order : 2 * order + 2] for order, sample in enumerate(samples)}
        self._supports: dict[tuple[tuple[Sample, float], ...], Support] = {}

    def average(self, terms: Sequence[Term], resolution: float, with_scores: bool = False) -> Average:
        """θ̂ = Σ ω N d̄ / Σ ω N. A standard error within `resolution` of zero is rounding, and is withheld."""
        total = sum(term.weight * term.part.sample.n_treated for term in terms)
        value = float(sum(t.weight * t.part.sample.n_treated / total * t.part.mean[t.column] for t in terms))
        support = self.support(tuple((term.part.sample, term.weight) for term in terms))
        if not support.allows_inference:
            return Average(Estimate(value), support)

        own = terms[0].part.variance if len(terms) == 1 else None
        arm_scores: tuple[np.ndarray, ...] = ()
        if with_scores or own is None:
            arm_scores = self._arm_scores(terms, value, total)
        if own is None:
            scores = arm_scores[0] + arm_scores[1]
            variance = support.scored_clusters / (support.scored_clusters - 1) * (scores @ scores)
        else:
            variance = own[terms[0].column]
        std_error = math.sqrt(max(variance, 0))
        if std_error <= resolution:
            return Average(Estimate(value), support)
        df = degrees_of_freedom(support.treated_clusters, support.control_clusters)
        return Average(Estimate(value, std_error, df), support, arm_scores if with_scores else ())

    def _arm_scores(self, terms: Sequence[Term], value: float, total: float) -> tuple[np.ndarray, np.ndarray]:
        treated, control = np.zeros(self._n_clusters), np.zeros(self._n_clusters)
        for term in terms:
            part, column, scale = term.part, term.column, term.weight / total
            treated_at, control_at = self._positions[part.sample]
            gap = part.sample.arms[0].cluster_weight * (part.mean[column] - value)
            treated[treated_at] += scale * (part.cluster_scores[0][column] + gap)
            control[control_at] += scale * part.cluster_scores[1][column]
        return treated, control

    def support(self, weighted: tuple[tuple[Sample, float], ...]) -> Support:
        if weighted not in self._supports:
            weight, scored = np.zeros((2, self._n_clusters)), np.zeros(self._n_clusters, bool)
            for sample, omega in weighted:
                for side, (arm, at) in enumerate(zip(sample.arms, self._positions[sample], strict=True)):
                    weight[side, at] += omega * arm.cluster_weight
                    scored[at] = True
            self._supports[weighted] = Support(
                n_treated=_count_distinct([sample.match.treated for sample, _ in weighted]),
                n_controls=_count_distinct([sample.match.controls for sample, _ in weighted]),
                treated_clusters=_cluster_count(weight[0], UNEQUAL_TREATED_ALLOWANCE),
                control_clusters=_cluster_count(weight[1], 1.0),
                scored_clusters=int(np.count_nonzero(scored)),
            )
        return self._supports[weighted]


def _cluster_count(weight: np.ndarray, allowance: float) -> float:
    """The effective number (Σw)²/Σw² times the allowance, at least 2 and at most the plain count."""
    return float(min(np.count_nonzero(weight), max(allowance * weight.sum() ** 2 / (weight @ weight), 2)))


def _count_distinct(units: list[np.ndarray]) -> int:
    return len(units[0]) if len(units) == 1 else len(renumber(np.concatenate(units))[0])
