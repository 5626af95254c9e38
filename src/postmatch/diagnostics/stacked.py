"""The matched data, stacked: a row for each comparison, unit and period."""

from collections.abc import Container, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from postmatch._helpers.threads import limited
from postmatch.design.covariates import clusters_at, matching_terms, read_terms
from postmatch.design.match import Match
from postmatch.design.plan import Comparison
from postmatch.estimation.context import Context
from postmatch.estimation.estimator import Estimator
from postmatch.panel.model import Panel

LABELS = {
    "stack": "Comparison: one cohort with its controls",
    "cohort": "First treated period of the comparison's cohort",
    "unit": "Unit",
    "period": "Period",
    "event_time": "Periods since the cohort's start",
    "treated": "1 for the cohort's units and 0 for their controls, in every period",
    "weight": "Weight in the comparison (K)",
    "corrected_weight": "Weight in the reported estimate, with any regression adjustment",
    "pair": "A treated unit with its own controls",
}


class Stacked(NamedTuple):
    """`labels` says in words what each column holds."""

    frame: pd.DataFrame
    labels: dict[str, str]


class _Name(NamedTuple):
    """A column is one of `LABELS`, or else a `role` that the user's `column` plays, perhaps at a lag."""

    role: str
    column: str = ""
    lag: str = ""


@dataclass
class _Stack:
    """The treated come first among the `units`. A column has a value for each unit, or for each row."""

    units: np.ndarray
    periods: list[int]
    by_unit: dict[_Name, np.ndarray]
    by_row: dict[_Name, np.ndarray]

    def column(self, name: _Name) -> np.ndarray:
        if name in self.by_unit:
            return self.by_unit[name].repeat(len(self.periods))
        return self.by_row.get(name, np.full(len(self.units) * len(self.periods), np.nan))


def stacked(context: Context, outcomes: Sequence[str]) -> Stacked:
    """Outcomes share a stack if they share its units and periods, and are blank in the others' stacks."""
    panel, label = context.panel, context.study.report.labels
    with limited(context.threads):
        stacks = _stacks(context, outcomes)
    names = dict.fromkeys(name for stack in stacks for name in (*stack.by_unit, *stack.by_row))
    if not all(_Name("pair") in stack.by_unit for stack in stacks):
        names.pop(_Name("pair"), None)
    roles = [*LABELS, "cluster", "covariate", "outcome", "effect"]
    ours = {*LABELS, *(f"effect_{name}" for name in outcomes)}
    columns: dict[str, Any] = {}
    labels = {}
    for name in sorted(names, key=lambda name: roles.index(name.role)):
        words = label.get(name.column, name.column) + name.lag
        if name.role in LABELS:
            heading, words = name.role, LABELS[name.role]
        elif name.role == "effect":
            heading, words = f"effect_{name.column}", f"The unit's own gap in {words}"
        else:
            heading = _free(name.column + name.lag, ours | columns.keys())
        values = np.concatenate([stack.column(name) for stack in stacks])
        columns[heading], labels[heading] = _as_the_user_knows(values, name, panel), words
    return Stacked(pd.DataFrame(columns, copy=False), labels)


def _stacks(context: Context, outcomes: Sequence[str]) -> list[_Stack]:
    stacks: dict[tuple, _Stack] = {}
    n_treated = 0
    for name in outcomes:
        outcome = context.outcome(name, context.planner.plan(name))
        for cohort in outcome.design.cohorts.values():
            contrasts = {term.contrast.periods: term.contrast for term in cohort.effect()}
            for comparison, estimator in cohort.estimators.items():
                match = estimator.match
                if (key := (match.request.key, *comparison.periods)) not in stacks:
                    stacks[key] = _stack(context, comparison, estimator, len(stacks) + 1, n_treated + 1)
                    n_treated += len(match.treated)
                stack = stacks[key]
                gaps = stack.by_unit[_Name("effect", name)] = np.full(len(stack.units), np.nan)
                if comparison.post:
                    gaps[: len(match.treated)] = outcome.fit(estimator, [contrasts[comparison.post]]).gaps[
                        :, 0
                    ]
                stack.by_row[_Name("outcome", name)] = outcome.values[
                    stack.units[:, None], stack.periods
                ].ravel()
    return list(stacks.values())


def _stack(
    context: Context, comparison: Comparison, estimator: Estimator, number: int, first_pair: int
) -> _Stack:
    match, corrected, periods = estimator.match, estimator.corrected_weight, comparison.periods
    # A regression adjustment also gives weight to controls that are nobody's match.
    used = (match.weight_in_pool != 0) | (corrected != 0)
    units = np.concatenate([match.treated, match.request.pool[used]])
    by_unit = {
        _Name("stack"): np.full(len(units), number),
        _Name("cohort"): np.full(len(units), comparison.cohort),
        _Name("unit"): units,
        _Name("treated"): (np.arange(len(units)) < len(match.treated)).astype(np.int64),
    }
    for role, in_pool in (("weight", match.weight_in_pool), ("corrected_weight", corrected)):
        by_unit[_Name(role)] = np.concatenate([match.treated_weight, in_pool[used]]) * match.weight_scale
    if match.n_pairs == len(match.controls):
        by_unit[_Name("pair")] = _pairs(match, len(context.panel.units))[units] + first_pair
    by_unit |= {name: values[units] for name, values in _traits(context, match.request.read_at)}
    period = np.tile(periods, len(units))
    by_row = {_Name("period"): period, _Name("event_time"): period - comparison.cohort}
    return _Stack(units, periods, by_unit, by_row)


def _pairs(match: Match, n_units: int) -> np.ndarray:
    """For each unit of the panel, the place of its treated unit among the match's."""
    place, pairs = np.full(n_units, np.nan), match.pairs()
    place[match.treated] = np.arange(len(match.treated))
    place[pairs["control_unit"]] = place[pairs["treated_unit"]]
    return place


def _traits(context: Context, read_at: int) -> Iterator[tuple[_Name, np.ndarray]]:
    """The cluster, and the covariates as the match read them."""
    panel, matching, cluster = context.panel, context.study.matching, context.study.data.cluster
    if cluster and panel.cluster_names is not None and (labels := clusters_at(panel, read_at)) is not None:
        yield _Name("cluster", cluster), labels
    exact = [name for name in matching.exact if name not in matching.lags]
    for term in (*matching_terms(panel, matching, read_at), *read_terms(panel, exact, read_at)):
        lag = term.label.removeprefix(term.column) or " (lag 1)" * (term.column in panel.outcomes)
        if lag or term.column != cluster:
            yield _Name("covariate", term.column, lag), term.values


def _as_the_user_knows(values: np.ndarray, name: _Name, panel: Panel) -> Any:
    """Positions become periods, ids and categories."""
    if name.role in ("cohort", "period"):
        return pd.array(list(panel.periods), panel.period_dtype).take(values)
    if name.role == "unit":
        return panel.units[values]
    if name.role == "cluster":
        return np.asarray(panel.cluster_names)[values]
    if name.role == "pair":
        return pd.array(values, "Int64")
    if name.role == "covariate" and (levels := panel.columns[name.column].levels):
        codes = np.nan_to_num(values, nan=-1).astype(int)
        numbers = pd.to_numeric(pd.Series(levels), errors="coerce")
        # Stata would hold the category "3" as a labelled 2, and `if region == 3` would pick another.
        if tuple(numbers.astype(str)) == levels:
            return numbers.array.take(codes, allow_fill=True)
        return pd.Categorical.from_codes(codes, levels)
    return values


def _free(name: str, taken: Container[str]) -> str:
    return _free(f"{name}_data", taken) if name in taken else name
