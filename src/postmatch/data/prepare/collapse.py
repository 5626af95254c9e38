"""`collapse`: one row of means or sums for each group."""

import numpy as np
import pandas as pd

from postmatch._helpers.wording import count, fold, listing, show
from postmatch.data.categories import first_rows
from postmatch.data.cells import distinct
from postmatch.data.prepare.keys import groups_of, numbered, readings
from postmatch.data.prepare.needs import Needs
from postmatch.data.prepare.people import drop_undescribed, finite_numbers, is_outcome, traits_of
from postmatch.data.prepare.periods import holds_dates
from postmatch.data.prepare.stored import Stored
from postmatch.data.prepare.values import numbers
from postmatch.data.prepare.workspace import Workspace
from postmatch.data.survey import Survey, sampled_means
from postmatch.data.variable import Variable
from postmatch.errors import StudyError
from postmatch.study.preparation import CollapseKeys

_MADE = ("n", "total_weight")


def collapse(work: Workspace, keys: CollapseKeys, later: Needs) -> None:
    for name in _MADE:
        if work.knows(name) and work.header(name) not in work.sizes and _is_meant(work, name, later):
            raise StudyError(
                f"This step makes a column {name}, and the data has one too. For the data's, first copy it, "
                f"as in derive: {{own_{name}: {name}}}, and use that name. For a group's size, derive a "
                "column of 1s and list it in sum."
            )
    drop_undescribed(work, keys)
    weights = _weights(work, keys.weights)
    traits = traits_of(work, keys)
    drawn_in = groups_of([work.column(keys.sampling_unit)]) if keys.sampling_unit else None
    summed = [work.column(name, "sum") for name in keys.sum or ()]
    by = [work.column(name, "by") for name in keys.by]
    groups = groups_of(by)
    sizes = np.bincount(groups)
    made, sampled = {}, {}
    for name in work.table.columns:
        column = work.column(name)
        if column in by or not later.covers(name):
            continue
        if (
            not any(work.is_named(column, outcome) for outcome in work.study.data.outcomes)
            and column not in summed
            and (rows := _shared(work, column, groups, keys)) is not None
        ):
            made[name] = column.take(rows).variable
            continue
        values, sources = _values(work, column, column in summed), column.variable.sources
        if column in summed:
            _warn_of_partial_sums(work, name, np.isnan(values), groups)
        if is_outcome(work, column) and column not in summed:
            figures, sampled[name] = sampled_means(values, groups, weights, traits, drawn_in)
        else:
            figures = _figures(values, groups, weights, column in summed)
        if keys.of_people and column not in summed:
            work.averaged |= sources
        elif keys.of_people and is_outcome(work, column):
            work.remark(f"The sums of {name} are not adjusted, and have no sampling error.")
        made[name] = Variable(pd.Series(figures), is_single=column.variable.is_single, sources=sources)

    work.remove(name for name in work.table.columns if work.column(name) not in by)
    work.take_rows(first_rows(groups, len(sizes)))
    work.table.row_word = f"the group of {work.table.row_word}"
    work.table.columns.update(made)
    work.table.survey = Survey(np.arange(len(sizes)), sampled)
    for name, values in zip(_MADE, (sizes, np.bincount(groups, weights)), strict=True):
        if _is_meant(work, name, later):
            work.put(name, Variable(pd.Series(values)), later)
            work.sizes.add(name)
    spread = f"{sizes.min():,} to " * bool(np.ptp(sizes)) + count(int(sizes.max()), "row")
    work.remarks.insert(0, f"A group has {spread}.")


def _is_meant(work: Workspace, name: str, later: Needs) -> bool:
    """Whether a later use of this name, or a pattern, would find the column that the step makes."""
    is_other = work.knows(name) and work.header(name) != name  # The data's N is not this n.
    return name in later.names if is_other else later.covers(name)


def _weights(work: Workspace, name: str | None) -> np.ndarray:
    if name is None:
        return np.ones(work.n_rows)
    column = work.column(name, "weights")
    weights = numbers(column)
    column.warn_of_suspects()
    if (wrong := (weights < 0) | np.isinf(weights)).any():
        raise StudyError(
            f"The weight {show(name)} is {show(weights[wrong][0])} in {work.table.places(wrong)}. A weight "
            f"must be 0 or more. Correct it, or list the value in {column.notation.key('missing')}."
        )
    if not (weights > 0).any():
        raise StudyError(f"The weight {show(name)} is 0 or missing in every row.")
    if (missing := np.isnan(weights)).any():
        work.warn(
            "weight_missing",
            f"{count(int(missing.sum()), 'row')} without a value of the weight {name} left out.",
            "If they should count, give them a weight with an earlier derive.",
        )
        work.drop_rows(~missing)
    return weights[~missing]


def _shared(work: Workspace, column: Stored, groups: np.ndarray, keys: CollapseKeys) -> np.ndarray | None:
    """A row with each group's one value of the column. None if it has several, and may be averaged."""
    is_measured = column.holds_numbers and not holds_dates(column)
    codes = distinct(column.cells, column.name)[0] if is_measured else numbered(readings(column)[:1])
    codes = np.where(column.missing, -1, codes)
    n_groups = int(groups.max()) + 1
    # A blank start is a value: never.
    counted = np.full(len(codes), True) if work.is_named(column, work.study.data.cohort) else codes >= 0
    rows = first_rows(np.where(counted, groups, -1), n_groups)
    differs = counted & (codes != codes[rows[groups]])
    if not differs.any():  # A group without a value keeps its code for missing.
        return np.where(rows < 0, first_rows(groups, n_groups), rows)
    reason = _why_no_mean(work, column, keys, is_measured)
    if reason is None:
        return None
    row = int(differs.argmax())
    raise StudyError(
        f"{show(column.name)} differs within a group of {listing([*map(show, keys.by)])} "
        f"({work.table.place(rows[groups[row]])} and {work.table.place(row)}), and {reason}"
    )


def _why_no_mean(work: Workspace, column: Stored, keys: CollapseKeys, is_measured: bool) -> str | None:
    data, matching = work.study.data, work.study.matching
    if keys.weights and work.is_named(column, keys.weights):
        return "is the weight of its means. After this step, use total_weight."
    if work.is_named(column, data.weights):
        return "is the study's weight. Give it as this step's weights, and total_weight as the study's."
    roles = (*data.unit_columns, data.time, data.cohort, data.treatment, data.cluster)
    if fold(column.name) in {fold(name) for name in roles if name}:
        return "the study needs one value for each. Add it to by, or use other groups."
    is_category = fold(column.name) in map(fold, [*matching.exact, *matching.categorical])
    if is_category or column.holds_labelled_categories or not (is_measured or column.holds_answers):
        return (
            "categories and dates have no mean. Add it to by, or first derive a 0/1 column from it, whose "
            "mean is a share."
        )
    return None


def _values(work: Workspace, column: Stored, is_sum: bool) -> np.ndarray:
    values = finite_numbers(work, column)
    if (missing := np.isnan(values)).any():
        n_missing = count(int(missing.sum()), "row")
        figures = "sums" if is_sum else "means"
        work.remark(f"The {figures} of {column.name} leave out {n_missing} in which it is missing.")
    return values


def _warn_of_partial_sums(work: Workspace, name: str, missing: np.ndarray, groups: np.ndarray) -> None:
    if n_groups := np.count_nonzero(np.bincount(groups, missing) * np.bincount(groups, ~missing)):
        work.warn(
            "sum_incomplete",
            f"In {count(int(n_groups), 'group')}, {name} is missing in some rows, which add 0 to the sum.",
            "If the amounts are not known, those sums are wrong: use the mean, or leave out the groups. If "
            "missing means none, say so first, as in derive: {x: 'ifelse(missing(x), 0, x)'}.",
        )


def _figures(values: np.ndarray, groups: np.ndarray, weights: np.ndarray, is_sum: bool) -> np.ndarray:
    """Each group's weighted sum or mean. A group without any value has neither."""
    known = ~np.isnan(values)
    totals = np.bincount(groups, np.where(known, weights, 0))
    sums = np.bincount(groups, np.where(known, values, 0) * weights)
    if is_sum:
        return np.where(np.bincount(groups, known) > 0, sums, np.nan)
    return np.divide(sums, totals, out=np.full(len(totals), np.nan), where=totals > 0)
