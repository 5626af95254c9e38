"""The `adjust` and `sampling_unit` of a `collapse`."""

import fnmatch

import numpy as np

from postmatch._helpers.wording import count, fold, listing, show
from postmatch.data.limits import MAX_CELLS, MAX_LEVELS
from postmatch.data.prepare.keys import groups_of
from postmatch.data.prepare.stored import Stored
from postmatch.data.prepare.values import is_numeric, numbers
from postmatch.data.prepare.workspace import Workspace
from postmatch.data.table import DataTable
from postmatch.errors import StudyError
from postmatch.study.preparation import Collapse, CollapseKeys


def is_outcome(work: Workspace, column: Stored) -> bool:
    return any(
        work.is_named(column, entry)
        or (not work.knows(entry) and fnmatch.fnmatchcase(fold(column.name), fold(entry)))
        for entry in work.study.data.outcomes
    )


def drop_undescribed(work: Workspace, keys: CollapseKeys) -> None:
    """As a regression would, leave out the people who lack a trait or a sampling unit."""
    columns = [work.column(name, "adjust or sampling_unit") for name in keys.of_people]
    if columns and any(isinstance(step, Collapse) for step in work.study.prepare[work.step :]):
        raise StudyError(
            "adjust and sampling_unit work only in the last collapse. Collapse once, or remove them."
        )
    if not (lacking := [column for column in columns if column.missing.any()]):
        return
    missing = np.logical_or.reduce([column.missing for column in lacking])
    names = " or ".join(column.name for column in lacking)
    if missing.all():
        raise StudyError(f"Every row lacks a value of {names}. Fill them in, or take them out of this step.")
    work.warn(
        "trait_missing",
        f"{count(int(missing.sum()), 'row')} without a value of {names} left out.",
        "If they should count, give them a value, such as a category of their own, with an earlier derive.",
    )
    work.drop_rows(~missing)


def traits_of(work: Workspace, keys: CollapseKeys) -> np.ndarray:
    """Rows by the columns of `adjust`, with a 0/1 column for each category but the first."""
    traits, categorical = [np.empty((work.n_rows, 0))], [*map(fold, work.study.matching.categorical)]
    for column in map(work.column, keys.adjust or ()):
        if is_outcome(work, column):
            raise StudyError(f"{show(column.name)} is an outcome, and in adjust. Take it out of one of them.")
        is_coded = column.holds_labelled_categories or column.holds_codes or fold(column.name) in categorical
        if is_numeric(column) and not is_coded:
            traits.append(finite_numbers(work, column)[:, None])
            continue
        codes = groups_of([column])
        if (n_levels := int(codes.max()) + 1) > min(MAX_LEVELS, MAX_CELLS / 10 / work.n_rows):
            raise StudyError(f"{show(column.name)}, in adjust, has {n_levels:,} categories. Derive fewer.")
        work.remark(f"{column.name} has {n_levels:,} categories.")
        traits.append(codes[:, None] == np.arange(1, n_levels))
    matrix = np.hstack(traits)
    return np.asarray(matrix - matrix[:1])  # A constant is then 0, without rounding.


def finite_numbers(work: Workspace, column: Stored) -> np.ndarray:
    values = numbers(column)
    column.warn_of_suspects()
    if (infinite := np.isinf(values)).any():
        raise StudyError(f"{show(column.name)} is infinite in {work.table.places(infinite)}. Correct it.")
    return values


def refuse_lost_means(work: Workspace, table: DataTable, outcomes: list[str]) -> None:
    """An outcome that is computed from the means has no sampling error, and may not have been adjusted."""
    kept = table.survey.outcomes if table.survey else {}
    lost = [name for name in outcomes if name not in kept and table.columns[name].sources & work.averaged]
    if lost:
        raise StudyError(
            f"adjust and sampling_unit apply to the means that collapse makes, but "
            f"{listing([*map(show, lost)])} is computed after it. Derive the outcome before the collapse, or "
            "remove those keys."
        )
