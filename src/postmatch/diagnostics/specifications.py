"""The `specifications` table: one cohort's effect and placebo under each way of estimating them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from postmatch._helpers.rows import Row, Rows
from postmatch.design.contrasts import differences
from postmatch.design.covariates import value_at
from postmatch.estimation.bundled.estimator import BundledEstimator
from postmatch.estimation.context import Outcome
from postmatch.estimation.matched.estimator import MatchingEstimator
from postmatch.estimation.regression import TwoGroups, stacked
from postmatch.estimation.targets import CohortTarget, Target, Term, term_weights, terms_of
from postmatch.estimation.weighting.estimator import WeightingEstimator
from postmatch.inference.intervals import Estimate
from postmatch.inference.outcomes import estimate

Weighted = tuple[np.ndarray, np.ndarray | None]


def matching_estimator(term: Term) -> MatchingEstimator:
    """With a match of its own, even if the term's is bundled."""
    estimator = term.estimator.single() if isinstance(term.estimator, BundledEstimator) else term.estimator
    assert isinstance(estimator, MatchingEstimator)
    return estimator


def is_plain(target: Target) -> bool:
    """Whether the published formulas cover it: one match, without clusters, weights or a score."""
    first, *others = terms_of(target)
    is_paired = not isinstance(first.estimator, WeightingEstimator)
    return not others and is_paired and matching_estimator(first).sample.is_plain


def adjusted(outcome: Outcome, target: Target, corrected: bool, published: bool) -> Estimate:
    """The matching estimate, with a standard error that knows of the matching."""

    def changed(term: Term) -> Term:
        return term._replace(
            estimator=replace(matching_estimator(term), corrected=corrected, published=published)
        )

    return estimate(outcome, [[changed(term) for term in own] for own in target])


def naive(outcome: Outcome, target: Target, by_use: bool = True) -> Estimate:
    """The same estimate without bias correction, as a regression on the matched units prints it."""
    groups = []
    for term, scale in term_weights(target):
        match = outcome.design.match_of(term)
        own = None if match.pool_weight is None else match.pool_weight[match.used]
        controls = match.controls, match.control_weight if by_use else own
        groups.append(_two_groups(outcome, term, (match.treated, match.treated_weight), controls, scale))
    return _stacked(outcome, groups)


def unmatched(outcome: Outcome, cohort: CohortTarget) -> Estimate:
    groups = []
    for term in cohort:
        match = outcome.design.match_of(term)
        arms = (match.request.treated, match.cohort_weight), (match.request.pool, match.pool_weight)
        groups.append(_two_groups(outcome, term, *arms, term.coefficient))
    return _stacked(outcome, groups)


def asymptotic(outcome: Outcome, cohort: CohortTarget) -> Estimate:
    """√Σψ² with ψ summed by cluster and no allowance for a small sample, as R and Stata print it."""
    cluster, value, parts = outcome.design.panel.cluster, 0.0, []
    for term in cohort:
        estimator = term.estimator
        assert isinstance(estimator, WeightingEstimator)
        fitted = estimator.fit(outcome.values, [term.contrast])
        found, scale = estimator.influence(fitted, fitted.pool), term.coefficient / estimator.match.total
        value += term.coefficient * float(fitted.treated_mean[0] - fitted.pool_mean[0])
        treated = found.treated if found.first_step is None else found.treated + found.first_step
        parts += [(estimator.match.treated, scale * treated), (estimator.pool, scale * found.controls)]
    labels = [units if cluster is None else cluster[units] for units, _ in parts]
    sums = np.bincount(np.concatenate(labels), np.concatenate([values[:, 0] for _, values in parts]))
    std_error = float(np.linalg.norm(sums))
    has_both = all(np.ptp(np.concatenate(labels[side::2])) for side in (0, 1))
    return Estimate(value, std_error) if has_both and std_error > outcome.resolution else Estimate(value)


def _two_groups(
    outcome: Outcome, term: Term, treated: Weighted, controls: Weighted, scale: float
) -> TwoGroups:
    own, theirs = (
        differences(outcome.values, units, [term.contrast])[:, 0] for units, _ in (treated, controls)
    )
    return TwoGroups(
        treated[0], own, treated[1], controls[0], theirs, controls[1], term.contrast.n_periods, scale
    )


def _stacked(outcome: Outcome, groups: Sequence[TwoGroups]) -> Estimate:
    return Estimate(*stacked(outcome.design.panel, groups, outcome.resolution))


def specification_rows(outcome: Outcome) -> Rows:
    rows: list[Row] = []
    for start, cohort in outcome.design.cohorts.items():
        tests = {"effect": (cohort.effect(), cohort.post)}
        if placebo := cohort.placebo():
            tests["placebo"] = placebo, [cohort.earliest.reference]
        for test, (own, periods) in tests.items():
            estimates = {"experiment": _experiment(outcome, start, periods), **_ways(outcome, own)}
            rows += [
                {"cohort": start, "test": test, "specification": name}
                | found.columns(outcome.study.estimation.level)
                for name, found in estimates.items()
                if found
            ]
    return {"specifications": rows}


def _ways(outcome: Outcome, cohort: CohortTarget) -> dict[str, Estimate]:
    target = [cohort]
    if not outcome.design.is_paired:
        return {
            "unmatched": unmatched(outcome, cohort),
            "matched_naive": naive(outcome, target),
            "reported": estimate(outcome, target),
            "asymptotic": asymptotic(outcome, cohort),
        }
    return {
        "unmatched": unmatched(outcome, cohort),
        "matched_unweighted": naive(outcome, target, by_use=False),
        "matched_naive": naive(outcome, target),
        "matched": adjusted(outcome, target, corrected=False, published=is_plain(target)),
        "matched_bc": adjusted(outcome, target, corrected=True, published=is_plain(target)),
        "reported": estimate(outcome, target),
    }


def _experiment(outcome: Outcome, cohort: int, periods: list[int]) -> Estimate | None:
    """The cohort's mean outcome less that of the randomised controls. Over one period the factor is HC1's."""
    panel = outcome.design.panel
    if panel.experimental is None:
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
        treated, level[treated], weight[treated], controls, level[controls], weight[controls], n_periods=1
    )
    return _stacked(outcome, [groups])
