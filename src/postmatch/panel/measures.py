"""Outcomes and covariates, laid out as units by periods."""

import numpy as np
import pandas as pd

from postmatch._helpers.wording import listing, show
from postmatch.data.categories import Coded, level_names, read_categories
from postmatch.data.cells import among, as_text, distinct, fits, is_number
from postmatch.data.limits import MAX_CELLS, MAX_LEVELS
from postmatch.data.numbers import NumberReader, looks_numeric
from postmatch.data.suspects import suspects
from postmatch.data.table import DataTable
from postmatch.data.time.days import read_days
from postmatch.errors import StudyError
from postmatch.panel.grid import Grid, per_unit
from postmatch.panel.model import Column
from postmatch.study import Matching

LARGEST = 1e100
"""Past this, squares and their sums overflow. Stata's own code for missing is 9e307."""
_SAMPLE = 5_000


def read_outcome(numbers: NumberReader, grid: Grid, name: str) -> np.ndarray:
    return _own(_numeric(numbers, grid, name))


def read_covariate(
    numbers: NumberReader, grid: Grid, matching: Matching, name: str, role: str, start: np.ndarray
) -> Column:
    levels = None
    is_listed = role in ("exact", "differ") or name in matching.categorical
    if not is_listed and (days := read_days(numbers, name)) is not None:
        wide = grid.spread(days, name)
    elif is_listed or holds_categories(numbers, name):
        if name in matching.bins:
            raise StudyError(
                f"bins lists {show(name)}, but it holds categories, which cannot be cut. Remove it."
            )
        if name in matching.max_gap:
            raise StudyError(f"max_gap lists {show(name)}, but it holds categories. Move it to exact.")
        coded = read_categories(numbers, name)
        if role not in ("exact", "differ"):
            _check_levels(name, coded, grid.shape[0])
        wide, levels = grid.spread(coded.floats(), name), coded.levels
    else:
        wide = _numeric(
            numbers, grid, name, ". If the values are categories, list it in matching.categorical"
        )

    first, varying = per_unit(wide)
    if np.isnan(first).all():
        raise StudyError(
            f"{show(name)}, named in {role}, has no values for the units and periods of the study. Fill it "
            f"in, or take it out of {role}."
        )
    values = first if varying is None and name not in matching.lags else _own(wide)
    if values is first:
        _warn_if_recorded_late(grid, name, wide, start)
        _warn_if_marker(grid, name, wide, first)
    if levels is None:
        return Column(values)
    # Levels seen only in dropped units or periods would become indicators that nobody has.
    codes = np.nan_to_num(values, nan=len(levels)).astype(np.intp)
    used = np.bincount(codes.ravel(), minlength=len(levels) + 1)[:-1] > 0
    if not used.all():
        values = np.append(used.cumsum() - 1, np.nan)[codes]
    return Column(values, level_names(levels[used]))


def _warn_if_recorded_late(grid: Grid, name: str, wide: np.ndarray, start: np.ndarray) -> None:
    """A column that is filled in once looks fixed, though that once may be after treatment began."""
    unseen_at_first = np.isnan(wide[:, 0])
    if not unseen_at_first.any():
        return
    n_periods = grid.shape[1]
    treated = start < n_periods
    missing = np.isnan(wide[treated])
    earliest = np.full(n_periods, n_periods)
    np.minimum.at(earliest, start[treated], np.where(missing.all(axis=1), n_periods, missing.argmin(axis=1)))
    late = np.flatnonzero((earliest >= np.arange(n_periods)) & (earliest < n_periods))
    if len(late):
        periods = grid.timeline.periods
        grid.table.warn(
            "covariate_recorded_late",
            f"{name} was taken as fixed over time, but for cohort "
            f"{listing([str(periods[t]) for t in late])} it is first recorded in "
            f"{periods[earliest[late].min()]}, once treatment had begun.",
            "If treatment can change it, matching on it biases the estimate: use an earlier value, or "
            "leave it out.",
        )


def _warn_if_marker(grid: Grid, name: str, wide: np.ndarray, first: np.ndarray) -> None:
    """Stata users mark a sample with a column of ones and blanks."""
    if np.nanmin(first) < np.nanmax(first):
        return
    blank, absent = np.isnan(wide) & ~np.isnan(first)[:, None], grid.absent()
    if (blank if absent is None else blank & ~absent).any():
        grid.table.warn(
            "marker_as_covariate",
            f"{name} has one value and blanks. It was taken as fixed over time, so a unit that has the value "
            "in any period passes in all of them.",
            f"If it marks who qualifies in each period, write matching.eligible: not missing({name}) "
            "instead.",
        )


def _own(wide: np.ndarray) -> np.ndarray:
    return wide if wide.flags.owndata and wide.flags.c_contiguous else wide.copy()


def holds_categories(numbers: NumberReader, name: str) -> bool:
    """Whether a covariate that the study does not call categorical is so all the same."""
    table = numbers.table
    column, labels, notation = table.columns[name].cells, table.columns[name].labels, numbers.notation(name)
    if isinstance(column.dtype, pd.CategoricalDtype):
        return True
    if is_number(column):
        if column.dtype.kind in "iu" and ((column > 2**53) | (column < -(2**53))).any():
            return _would_merge(table, name, column.dropna().unique().tolist())
        if not labels:
            return False
        values = set(distinct(column, name)[1]) - set(notation.missing_numbers)
        labelled = values <= set(labels) and not values <= {0, 1}
        if labelled:
            table.note(f"{name} has a label for every value, and was read as categories.")
        return labelled
    if column.dtype.kind == "m":
        raise StudyError(
            f"The covariate {show(name)} holds durations. Turn it into a number, such as days, or list it in "
            "matching.categorical."
        )

    if fits(as_text(column.iloc[:_SAMPLE]), r"-?\d+[.,]\d{4,}").mean() > 0.5:
        return False  # Plainly a measurement, so a long column need not be searched.
    text = as_text(column).drop_null().unique()
    text = text.filter(~among(text, notation.missing_words))
    sample = text[:_SAMPLE]
    if among(sample, ["true", "false"]).all():
        return False
    # Mostly numbers means numbers with a mistake among them, which reading them will name.
    if looks_numeric(sample).mean() < 0.5:
        return True
    stored_as_text = notation.typed and pd.api.types.infer_dtype(column) == "string"
    are_codes = fits(text, r"\d+").all() and (stored_as_text or fits(text, r"0\d+").any())
    if are_codes:
        table.note(f"{name} holds digits as text, and was read as categories.")
    elif fits(text, r"-?\d{16,300}").any() and fits(text, r"-?\d{1,300}").all():
        return _would_merge(table, name, [*map(int, text.to_pylist())])
    return bool(are_codes)


def _would_merge(table: DataTable, name: str, codes: list[int]) -> bool:
    """Whether different whole numbers are too long to stay apart as floats."""
    merge = len(set(map(float, codes))) < len(set(codes))
    if merge:
        table.note(f"{name} holds codes that are too long to compute with, and was read as categories.")
    return merge


def _check_levels(name: str, coded: Coded, n_units: int) -> None:
    n_levels = len(coded.levels)
    limit = min(MAX_LEVELS, max(100, n_units // 2), max(2, MAX_CELLS // n_units))
    if n_levels > limit:
        raise StudyError(
            f"The covariate {show(name)} has {n_levels:,} categories, such as "
            f"{listing([*map(show, coded.levels[:3])])}; the limit for {n_units:,} units is {limit:,}. It "
            "may be an id, or a number stored as text. Group its values, or move it to matching.exact."
        )


def _numeric(numbers: NumberReader, grid: Grid, name: str, fix: str = "") -> np.ndarray:
    table = numbers.table
    wide = grid.spread(numbers.column(name, fix), name)
    low, high = float(np.fmin.reduce(wide, axis=None)), float(np.fmax.reduce(wide, axis=None))
    if low < -LARGEST or high > LARGEST:
        extreme = low if low < -LARGEST else high
        raise StudyError(
            f"{show(name)} is infinite or too large to compute with ({extreme:g}) in "
            f"{table.places(grid.rows_of(np.abs(wide) > LARGEST))}, as after a division by 0 or a log of 0. "
            f"Correct it, or add {extreme!r} to {numbers.notation(name).key('missing')} to leave such "
            "values out."
        )
    for suspect in suspects(name, table.columns[name], wide):
        suspect.warn(table, table.columns[name])
    return wide
