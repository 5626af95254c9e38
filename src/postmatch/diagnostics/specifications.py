"""The `specifications` table: one cohort's effect and placebo under each way of estimating them."""

from collections.abc import Sequence

import numpy as np

from postmatch._helpers.rows import Row, Rows
from postmatch.design.contrasts import Contrast
from postmatch.design.covariates import clusters_at, value_at
from postmatch.diagnostics.paths import event_path_rows, path_rows
from postmatch.estimation.conditioning import is_zero_by_construction
from postmatch.estimation.context import Outcome
from postmatch.estimation.proportional import in_proportion
from postmatch.estimation.regression import TwoGroups, stacked
from postmatch.estimation.targets import CohortTarget, Target, Term, term_weights
from postmatch.inference.averages import asymptotic, estimate
from postmatch.inference.estimates import Estimate


def matched_groups(outcome: Outcome, term: Term, scale: float, by_use: bool = True) -> TwoGroups:
    match = term.estimator.match
    treated, pool = outcome.changes(match.request, [term.contrast])
    sampling = None if match.pool_weight is None else match.pool_weight[match.used]
    first = match.treated, treated[match.matched, 0], match.treated_weight
    second = match.controls, pool[match.used, 0], match.control_weight if by_use else sampling
    return TwoGroups(*first, *second, term.contrast.n_periods, term.estimator.weights.cluster, scale)


def naive(outcome: Outcome, target: Target, by_use: bool = True) -> Estimate:
    """The estimate without any correction, as a regression on the matched units prints it."""
    return _stacked(outcome, [matched_groups(outcome, *pair, by_use) for pair in term_weights(target)])


def unmatched(outcome: Outcome, cohort: CohortTarget) -> Estimate:
    groups = []
    for term in cohort:
        match = term.estimator.match
        # Without the weights on periods too.
        contrast = Contrast(term.contrast.periods, tuple(match.period_weights) or term.contrast.baseline)
        treated, pool = (
            in_proportion(outcome, match.request, [contrast], is_matched=False)
            if outcome.is_proportional
            else outcome.changes(match.request, [contrast])
        )
        first = match.request.treated, treated[:, 0], match.cohort_weight
        second = match.request.pool, pool[:, 0], match.pool_weight
        groups.append(
            TwoGroups(*first, *second, contrast.n_periods, term.estimator.weights.cluster, term.coefficient)
        )
    return _stacked(outcome, groups)


def _stacked(outcome: Outcome, groups: Sequence[TwoGroups]) -> Estimate:
    return Estimate(*stacked(groups, outcome.resolution))


def specification_rows(outcome: Outcome) -> Rows:
    rows: list[Row] = []
    for start, cohort in outcome.design.cohorts.items():
        tests = {"effect": (cohort.effect(), cohort.post)}
        if placebo := outcome.design.method.placebo(outcome.design, cohort):
            tests["placebo"] = placebo, [cohort.earliest.reference]
        for test, (target, periods) in tests.items():
            estimates = {"experiment": _experiment(outcome, start, periods)}
            for name in outcome.design.method.specifications:
                found = _specification(outcome, name, target)
                is_nothing = is_zero_by_construction(outcome, [target], found.value)
                estimates[name] = Estimate(0.0, is_by_construction=True) if is_nothing else found
            rows += [
                {"cohort": start, "test": test, "specification": name}
                | found.columns(outcome.study.estimation.level)
                for name, found in estimates.items()
                if found
            ]
    paths = path_rows(outcome)
    return {"specifications": rows, "paths": paths, "event_paths": event_path_rows(outcome, paths)}


def _specification(outcome: Outcome, name: str, cohort: CohortTarget) -> Estimate:
    if name == "unmatched":
        return unmatched(outcome, cohort)
    if name in ("matched_naive", "matched_unweighted"):
        return naive(outcome, [cohort], by_use=name == "matched_naive")
    if name == "reported":
        return estimate(outcome, [cohort])
    target, is_asymptotic = outcome.design.method.variant(name, cohort)
    return asymptotic(outcome, target) if is_asymptotic else estimate(outcome, [target])


def _experiment(outcome: Outcome, cohort: int, periods: list[int]) -> Estimate | None:
    """The cohort's mean outcome less that of the randomised controls. Over one period the factor is HC1's."""
    panel = outcome.design.panel
    if panel.experimental is None or outcome.is_scaled:
        return None
    level = outcome.values[:, periods].mean(axis=1)
    read_at = cohort - outcome.study.estimation.anticipation - 1
    weight = np.ones(len(level)) if panel.weights is None else value_at(panel.weights, read_at)
    known = ~np.isnan(level) & (weight > 0)
    treated = np.flatnonzero(known & (panel.start == cohort) & ~panel.experimental)
    controls = np.flatnonzero(known & panel.experimental)
    if not (len(treated) and len(controls)):
        return None
    groups = TwoGroups(
        treated,
        level[treated],
        weight[treated],
        controls,
        level[controls],
        weight[controls],
        1,
        clusters_at(panel, max(read_at, 0)),
    )
    return _stacked(outcome, [groups])
