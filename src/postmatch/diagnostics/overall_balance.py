"""The `overall_balance` table: balance over all cohorts, each weighted as in the overall effect."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache

import numpy as np

from postmatch._helpers.rows import Row, Rows
from postmatch.design.covariates import Covariate, balanced_terms, expand, log_weight
from postmatch.diagnostics.balance import Group, Variable
from postmatch.estimation.context import Design, Outcome
from postmatch.estimation.targets import CohortTarget, cohort_sizes

Layers = tuple[tuple[int, ...], ...]
"""The cohorts that share each layer of a stack."""
Members = tuple[np.ndarray, list[tuple[np.ndarray, np.ndarray]]]
"""The rows of a stack that have any weight, and each group's positions among those with its weights."""


def overall_balance_rows(outcome: Outcome) -> Rows:
    return {"overall_balance": outcome.design.once(_rows)}


def _rows(design: Design) -> list[Row]:
    panel, overall = design.panel, design.overall
    is_weighted = any(term.estimator.match.unit_weight is not None for own in overall for term in own)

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
    overall = design.overall
    sizes = cohort_sizes(overall)

    @lru_cache(maxsize=1)
    def weights(layers: Layers) -> Members:
        """Most terms have the same layers."""
        by_layer = np.zeros((4, len(layers), len(design.panel.units)))
        for layer, cohorts in enumerate(layers):
            for cohort in cohorts:
                _add_unit_weights(by_layer[:, layer], design, overall[cohort], sizes[cohort])
        weight = by_layer.reshape(4, -1)
        present = np.flatnonzero(weight.any(axis=0))
        return present, [(np.flatnonzero(own > 0), own[own > 0]) for own in weight.take(present, axis=1)]

    by_term: dict[str, _Stack] = defaultdict(lambda: _Stack(weights))
    for cohort, own in enumerate(overall):
        for term in terms(own[0].estimator.match.request.read_at):
            by_term[term.label].add(term, cohort)
    return by_term.values()


def _add_unit_weights(weight: np.ndarray, design: Design, cohort: CohortTarget, size: float) -> None:
    """Every unit's share of the cohort, the pool, the matched treated and the matched controls."""
    for term in (term for term in cohort if term.share):
        match = term.estimator.match
        pool_weight = np.ones(len(match.request.pool)) if match.pool_weight is None else match.pool_weight
        groups = (
            (match.request.treated, match.cohort_weight),
            (match.request.pool, pool_weight),
            (match.treated, match.treated_weight),
            (match.controls, match.control_weight),
        )
        for row, (units, own) in zip(weight, groups, strict=True):
            row[units] += size * term.share / own.sum() * own


class _Stack:
    """One term as each cohort reads it. Cohorts that read the same values share one layer."""

    def __init__(self, members: Callable[[Layers], Members]) -> None:
        self.terms: list[Covariate] = []
        self._layers: list[list[int]] = []
        self._members = members

    def add(self, term: Covariate, cohort: int) -> None:
        last = self.terms[-1].values if self.terms else None
        if last is not None and (last is term.values or np.array_equal(term.values, last, equal_nan=True)):
            self._layers[-1].append(cohort)
        else:
            self.terms.append(term)
            self._layers.append([cohort])

    def variables(self) -> Iterator[tuple[Variable, tuple[Group, Group]]]:
        """Each with its matched groups. A term that the design does not match on may have blanks."""
        first, (present, members) = self.terms[0], self._members(tuple(map(tuple, self._layers)))
        values = np.concatenate([term.values for term in self.terms])[present]
        if not (known := ~np.isnan(values)).all():
            values, position = values[known], np.cumsum(known) - 1
            members = [(position[units[known[units]]], own[known[units]]) for units, own in members]
        if not all(len(units) for units, _ in members):
            return
        for label, column in expand(Covariate(first.column, first.label, values, first.levels)):
            treated, pool, matched, controls = (Group(column[units], own) for units, own in members)
            yield Variable.of(label, treated, pool), (matched, controls)
