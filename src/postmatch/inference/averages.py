"""Targets estimated on one outcome: averages over comparisons, which may share their controls."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from postmatch._helpers.groups import effective_number
from postmatch.design.contrasts import Contrast
from postmatch.estimation.conditioning import is_zero_by_construction
from postmatch.estimation.context import Design, Outcome
from postmatch.estimation.estimator import Estimator, UnitWeights
from postmatch.estimation.targets import CohortTarget, Target, terms_of, without_reference
from postmatch.inference.clusters import ClusterIndex
from postmatch.inference.estimates import Average, Estimate, Estimates
from postmatch.inference.fitted import Fitted, Part
from postmatch.inference.layout import Layout, Layouts
from postmatch.inference.variance import is_large, with_error


def _layouts(design: Design, comparisons: tuple[UnitWeights, ...]) -> list[Layouts]:
    """By cluster; and by unit too where clusters change, since they then split a unit's roles."""
    by_unit = [None] * (design.panel.cluster_by_period is not None)
    return [Layouts(ClusterIndex(cluster, comparisons)) for cluster in (design.cluster, *by_unit)]


class Averager:
    """Fits each estimator once, for all its contrasts in `targets`. Any average of those is then cheap."""

    def __init__(self, outcome: Outcome, targets: Iterable[Target]) -> None:
        contrasts: dict[Estimator, dict[Contrast, None]] = defaultdict(dict)
        for target in targets:
            for term in terms_of(target):
                contrasts[term.estimator][term.contrast] = None
        self._layouts = outcome.design.once(_layouts, tuple(dict.fromkeys(e.weights for e in contrasts)))
        self.index, self._outcome = self._layouts[0].index, outcome
        self._borrowed: dict[object, Average] = {}
        self._fitted = {
            estimator: self._fit(estimator, list(asked)) for estimator, asked in contrasts.items()
        }

    def _fit(self, estimator: Estimator, contrasts: list[Contrast]) -> list[Fitted]:
        fit = self._outcome.fit(estimator, contrasts)
        influence = fit.influence()
        return [
            Fitted(self._outcome, estimator, contrasts, one.index, fit, influence) for one in self._layouts
        ]

    def _layout(self, target: Target, importance: Sequence[float] | None = None, level: int = 0) -> Layout:
        cohorts = tuple([tuple([(t.estimator.weights, t.share, t.coefficient) for t in c]) for c in target])
        return self._layouts[level].of(cohorts, None if importance is None else tuple(importance))

    def average(self, target: Target, importance: Sequence[float] | None = None) -> Average:
        """θ̂ = Σ_s N_s θ̂_s / Σ_s N_s, with each N_s times the cohort's `importance` if that is given."""
        if not (estimated := without_reference(target)):
            return Average(Estimate(0.0), self._layout(target).support)
        # A lone treated unit has the same target as a cell, an event time and a period.
        key = None if importance is not None else tuple(map(tuple, estimated))
        average = self._borrowed.get(key) or self._average(estimated, importance, 0)
        if key and average.estimate.is_borrowed:
            self._borrowed[key] = average
        if len(self._layouts) > 1:
            by_unit = self._average(estimated, importance, 1).estimate.std_error
            if by_unit > average.estimate.std_error:
                return average._replace(estimate=replace(average.estimate, std_error=by_unit))
        return average

    def _average(self, target: Target, importance: Sequence[float] | None, level: int) -> Average:
        layout, parts, effects = self._layout(target, importance, level), [], []
        for cohort, weight, members in zip(target, layout.cohort_weight, layout.members, strict=True):
            effects.append(0.0)
            for term in cohort:
                fitted = self._fitted[term.estimator][level]
                parts.append(
                    Part(term, term.coefficient * weight, members, fitted, fitted.row[term.contrast])
                )
                effects[-1] += term.coefficient * parts[-1].value
        value = math.fsum([part.weight * part.value for part in parts])
        if is_zero_by_construction(self._outcome, target, value):
            return Average(Estimate(0.0, is_by_construction=True), layout.support)
        return with_error(
            value, parts, [effect - value for effect in effects], layout, self._outcome.resolution
        )

    def estimates(self, targets: Iterable[Target]) -> Estimates:
        return Estimates([self.average(target) for target in targets])

    def treated_cluster(self, target: Target) -> int:
        return self._layout(target).treated_cluster

    def centered(self, target: Target, average: Average) -> Average:
        """Without the sum of the controls' ψ, which is itself a part of the estimate's error."""
        treated, controls = average.arms
        shift = controls.sum() * self._layout(target).control_shares()
        return average._replace(arms=(treated, controls - shift))


def estimates(outcome: Outcome, targets: Sequence[Target]) -> Estimates:
    return Averager(outcome, targets).estimates(targets)


def estimate(outcome: Outcome, target: Target) -> Estimate:
    """In a large sample, a published closed form needs no influence values."""
    estimator = target[0][0].estimator
    match = estimator.match
    if estimator.published and is_large(*map(effective_number, (match.treated_weight, match.control_weight))):
        found = by_closed_form(outcome, target)
        if found and not is_zero_by_construction(outcome, target, found.value):
            return found
    return estimates(outcome, [target]).rows[0].estimate


def by_closed_form(outcome: Outcome, target: Target) -> Estimate | None:
    """Without degrees of freedom or an allowance for skew. None if the target has no such form."""
    term, *others = terms_of(target)
    match = term.estimator.match
    if others or outcome.design.cluster is not None or 1 in (len(match.treated), len(match.used)):
        return None
    fit = outcome.fit(term.estimator, [term.contrast])
    if (variance := fit.variance()) is None:
        return None
    return Estimate.of(
        term.coefficient * float(fit.value[0]), term.coefficient**2 * variance[0], outcome.resolution
    )


def asymptotic(outcome: Outcome, cohort: CohortTarget) -> Estimate:
    """√Σψ² with ψ summed by cluster and no allowance for a small sample (CR0), as R and Stata print it."""
    cluster, value, labels, parts = cohort[0].estimator.weights.cluster, 0.0, [], []
    for term in cohort:
        fit, weights = outcome.fit(term.estimator, [term.contrast]), term.estimator.weights
        found = fit.influence()
        value += term.coefficient * float(fit.value[0])
        treated = found.treated if found.first_step is None else found.treated + found.first_step
        labels += [
            arm.units if cluster is None else cluster[arm.units]
            for arm in (weights.treated, weights.controls)
        ]
        parts += [term.coefficient / weights.total * arm[:, 0] for arm in (treated, found.controls)]
    sums = np.bincount(np.concatenate(labels), np.concatenate(parts))
    has_both = all(np.ptp(np.concatenate(labels[side::2])) for side in (0, 1))
    return Estimate.of(value, float(sums @ sums) * has_both, outcome.resolution)
