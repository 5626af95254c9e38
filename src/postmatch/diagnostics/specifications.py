"""The `specifications` table: one cohort's effect and placebo under each way of estimating them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from postmatch._helpers.rows import Row, Rows
from postmatch.design.contrasts import differences
from postmatch.estimation.context import Outcome
from postmatch.estimation.matched.estimator import MatchingEstimator
from postmatch.estimation.regression import TwoGroups, stacked
from postmatch.estimation.targets import Target, Term, term_weights, terms_of
from postmatch.inference.intervals import Estimate
from postmatch.inference.outcomes import estimate


def matching_estimator(term: Term) -> MatchingEstimator:
    assert isinstance(term.estimator, MatchingEstimator)
    return term.estimator


def adjusted(outcome: Outcome, target: Target, corrected: bool, published: bool = False) -> Estimate:
    """The matching estimate, with a standard error that knows of the matching."""

    def changed(term: Term) -> Term:
        return term._replace(
            estimator=replace(matching_estimator(term), corrected=corrected, published=published)
        )

    return estimate(outcome, [[changed(term) for term in own] for own in target])


def naive(outcome: Outcome, target: Target, weighted: bool = True) -> Estimate:
    """The same estimate without bias correction, as a regression on the matched units prints it."""
    groups = []
    for term, scale in term_weights(target):
        match = matching_estimator(term).sample.match
        weight = match.control_weight if weighted else None
        groups.append(_two_groups(outcome, term, match.treated, match.controls, weight, scale))
    return _stacked(outcome, groups)


def unmatched(outcome: Outcome, target: Target) -> Estimate:
    requests = [(term, matching_estimator(term).sample.match.request) for term in terms_of(target)]
    total = sum(term.share * len(own.treated) for term, own in requests)
    return _stacked(
        outcome,
        [
            _two_groups(outcome, term, own.treated, own.pool, None, term.share * len(own.treated) / total)
            for term, own in requests
        ],
    )


def _two_groups(
    outcome: Outcome,
    term: Term,
    treated: np.ndarray,
    controls: np.ndarray,
    weight: np.ndarray | None,
    scale: float,
) -> TwoGroups:
    own, theirs = (differences(outcome.values, units, [term.contrast])[:, 0] for units in (treated, controls))
    return TwoGroups(treated, own, controls, theirs, weight, term.contrast.n_periods, scale)


def _stacked(outcome: Outcome, groups: Sequence[TwoGroups]) -> Estimate:
    return Estimate(*stacked(outcome.design.panel, groups, outcome.resolution))


def specification_rows(outcome: Outcome) -> Rows:
    rows: list[Row] = []
    for start, cohort in outcome.design.cohorts.items():
        tests = {"effect": ([cohort.effect()], cohort.post)}
        if placebo := cohort.placebo():
            tests["placebo"] = [placebo], list(placebo[0].contrast.periods)
        for test, (target, periods) in tests.items():
            estimates = {
                "experiment": _experiment(outcome, start, periods),
                "unmatched": unmatched(outcome, target),
                "matched_unweighted": naive(outcome, target, weighted=False),
                "matched_naive": naive(outcome, target),
                "matched": adjusted(outcome, target, corrected=False),
                "matched_bc": adjusted(outcome, target, corrected=True, published=True),
                "reported": estimate(outcome, target),
            }
            rows += [
                {"cohort": start, "test": test, "specification": name}
                | found.columns(outcome.study.estimation.level)
                for name, found in estimates.items()
                if found
            ]
    return {"specifications": rows}


def _experiment(outcome: Outcome, cohort: int, periods: list[int]) -> Estimate | None:
    """The cohort's mean outcome less that of the randomised controls. Over one period the factor is HC1's."""
    panel = outcome.design.panel
    if panel.experimental is None:
        return None
    level = outcome.values[:, periods].mean(axis=1)
    known = ~np.isnan(level)
    treated = np.flatnonzero(known & (panel.start == cohort) & ~panel.experimental)
    controls = np.flatnonzero(known & panel.experimental)
    if not (len(treated) and len(controls)):
        return None
    groups = TwoGroups(treated, level[treated], controls, level[controls], None, n_periods=1)
    return _stacked(outcome, [groups])
