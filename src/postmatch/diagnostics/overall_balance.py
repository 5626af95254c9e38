"""The `overall_balance` table: balance over all cohorts, each weighted as in the overall effect."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from postmatch._helpers.rows import Row
from postmatch.design.covariates import Covariate, expand
from postmatch.diagnostics.balance import Group, Variable, balanced_terms, log_weight
from postmatch.estimation.context import Design
from postmatch.estimation.targets import CohortTarget, cohort_sizes


def overall_balance_rows(design: Design) -> list[Row]:
    panel, overall = design.panel, design.overall
    is_weighted = any(design.match_of(term).unit_weight is not None for own in overall for term in own)

    def terms(read_at: int) -> list[Covariate]:
        own = balanced_terms(panel, design.study.matching, read_at)
        return own + (log_weight(panel, design.study, read_at) if is_weighted else [])

    pairs = (pair for stack in _stacks(design, terms) for pair in stack.variables())
    return [row for variable, after in pairs for row in variable.rows(after)]


def largest_imbalance(design: Design, terms: Callable[[int], list[Covariate]]) -> float | None:
    """The largest absolute standardised difference after matching, among `terms(read_at)`."""
    gaps = []
    for variable, after in (pair for stack in _stacks(design, terms) for pair in stack.variables()):
        treated, controls = (weight @ values / weight.sum() for values, weight in after)
        gaps.append(abs(variable.standardize(float(treated - controls))))
    return max(gaps, default=None)


def _stacks(design: Design, terms: Callable[[int], list[Covariate]]) -> Iterable["_Stack"]:
    by_term: dict[str, _Stack] = defaultdict(_Stack)
    for own, size in zip(design.overall, cohort_sizes(design.overall), strict=True):
        weight = size * _unit_weights(design, own)
        for term in terms(design.match_of(own[0]).request.read_at):
            by_term[term.label].add(term, weight)
    return by_term.values()


def _unit_weights(design: Design, cohort: CohortTarget) -> np.ndarray:
    """Every unit's share of the cohort, the pool, the matched treated and the matched controls."""
    weight = np.zeros((4, len(design.panel.units)))
    for term in (term for term in cohort if term.share):
        match = design.match_of(term)
        pool_weight = np.ones(len(match.request.pool)) if match.pool_weight is None else match.pool_weight
        groups = (
            (match.request.treated, match.cohort_weight),
            (match.request.pool, pool_weight),
            (match.treated, match.treated_weight),
            (match.controls, match.control_weight),
        )
        for row, (units, own) in zip(weight, groups, strict=True):
            row[units] += term.share * own / own.sum()
    return weight


class _Stack:
    """One term as each cohort reads it. Cohorts that read the same values share one layer."""

    def __init__(self) -> None:
        self.terms: list[Covariate] = []
        self.weights: list[np.ndarray] = []

    def add(self, term: Covariate, weight: np.ndarray) -> None:
        if self.terms and np.array_equal(term.values, self.terms[-1].values, equal_nan=True):
            self.weights[-1] = self.weights[-1] + weight
        else:
            self.terms.append(term)
            self.weights.append(weight)

    def variables(self) -> Iterator[tuple[Variable, tuple[Group, Group]]]:
        """Each with its matched groups. A term that the design does not match on may have blanks."""
        first, weight = self.terms[0], np.hstack(self.weights)
        values = np.concatenate([term.values for term in self.terms])
        present = np.flatnonzero(weight.any(axis=0) & ~np.isnan(values))
        values = values[present]
        members = [(np.flatnonzero(own), own[own > 0]) for own in weight[:, present]]
        if not all(len(units) for units, _ in members):
            return
        for label, column in expand(Covariate(first.column, first.label, values, first.levels)):
            treated, pool, matched, controls = (Group(column[units], own) for units, own in members)
            yield Variable.of(label, treated, pool), (matched, controls)
