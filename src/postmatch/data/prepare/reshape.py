"""`reshape`: from a column for each period to a row for each."""

import re

import numpy as np
import pandas as pd

from postmatch._helpers.wording import count, fold, listing, nearest, show
from postmatch.data.cells import is_number
from postmatch.data.limits import MAX_CELLS
from postmatch.data.prepare.keys import combined, readings
from postmatch.data.prepare.periods import is_date
from postmatch.data.prepare.stored import Stored, first_rows, taken
from postmatch.data.prepare.values import cells
from postmatch.data.prepare.workspace import Workspace
from postmatch.errors import StudyError
from postmatch.study.preparation import ReshapeKeys

# The World Bank writes 2004 [YR2004].
_SUFFIX = re.compile(r"[_.\- ]?(.+?)(?: \[yr\d+\])?", re.IGNORECASE | re.DOTALL)
_WAVE = re.compile(r"(?:w|t|r|fy|wave|round)[_ ]?\d+|pre|post|before|after|baseline|midline|endline")


def reshape(work: Workspace, keys: ReshapeKeys) -> None:
    units = [work.column(name, "unit") for name in keys.unit]
    _refuse_repeats(work, units)
    wide = _wide_columns(work, keys, {unit.name for unit in units})
    periods = [*dict.fromkeys(period for columns in wide.values() for period in columns)]
    n_units = work.n_rows
    if n_units * len(periods) > MAX_CELLS:
        raise StudyError(f"{n_units:,} rows by {len(periods):,} periods are past the limit of {MAX_CELLS:,}.")

    long = {}
    for name, columns in wide.items():
        stacked = _stacked(work, name, [*map(work.column, columns.values())])
        block = np.array([[*columns].index(period) if period in columns else -1 for period in periods])
        rows = np.where(block < 0, -1, block * n_units + np.arange(n_units)[:, None]).ravel()
        stacked.cells = taken(stacked.cells, rows)
        long[name] = stacked
        if absent := [period for period in periods if period not in columns]:
            work.remark(f"{name} has no column for {listing(absent)}, and is missing there.")
    used = {header for columns in wide.values() for header in columns.values()}
    work.remove(used)
    work.headers = [header for header in work.headers if header not in used]
    work.take_rows(np.repeat(np.arange(n_units), len(periods)))
    are_numbers = all(re.fullmatch(r"0|[1-9][0-9]{0,8}", period) for period in periods)
    labels = pd.Series([*map(int, periods)] if are_numbers else periods)
    work.put(keys.time, work.new(keys.time, taken(labels, np.tile(np.arange(len(periods)), n_units))))
    for name, column in long.items():
        work.put(name, column)
    work.remarks.insert(
        0, f"{count(len(used), 'column')} became {count(len(periods), 'period')}: {listing(periods, 6)}."
    )


def _refuse_repeats(work: Workspace, units: list[Stored]) -> None:
    groups = combined([readings(unit)[0].codes for unit in units])
    first = first_rows(groups, int(groups.max()) + 1)[groups]
    if len(repeats := np.flatnonzero(first != np.arange(len(groups)))):
        row, table = int(repeats[0]), work.table
        raise StudyError(
            f"{table.place(first[row])} and {table.place(row)} have the same "
            f"{listing([show(unit.name) for unit in units])}. Leave one row for each unit with an earlier "
            "keep, or add the column that tells them apart to unit."
        )


def _period(header: str, stub: str) -> str | None:
    """The period that follows the stub in a column's name."""
    if fold(header[: len(stub)]) != fold(stub) or not (found := _SUFFIX.fullmatch(header[len(stub) :])):
        return None
    period = found[1]
    is_period = re.fullmatch(r"[0-9]+", period) or is_date(period) or _WAVE.fullmatch(period.lower())
    return period if is_period else None


def _wide_columns(work: Workspace, keys: ReshapeKeys, units: set[str]) -> dict[str, dict[str, str]]:
    """For each new column, the old one for each period."""
    wide: dict[str, dict[str, str]] = {name: {} for name in keys.stubs}
    spellings: dict[str, str] = {}
    passed_over = []
    for header in (header for header in work.headers if header not in units):
        # With the stubs x and x2, the column x2_2004 belongs to the longer.
        for name, stub in sorted(keys.stubs.items(), key=lambda item: -len(item[1])):
            if period := _period(header, stub):
                period = spellings.setdefault(fold(period).lstrip("0"), period)
                if period in wide[name]:
                    raise StudyError(
                        f"{show(wide[name][period])} and {show(header)} are both {show(name)} in "
                        f"{show(period)}. Rename or remove one."
                    )
                wide[name][period] = header
                break
        else:
            starts_alike = any(stub and fold(header).startswith(fold(stub)) for stub in keys.stubs.values())
            passed_over += [header] * (starts_alike and bool(re.search(r"\d", header)))
    for name, stub in keys.stubs.items():
        if not wide[name]:
            raise StudyError(f"No column is called {show(stub)} and then a period. {_hint(work, name, stub)}")
    _refuse_run_on_periods(wide)
    if passed_over:
        work.remark(f"Not reshaped, as no period follows the stub: {listing([*map(show, passed_over)])}.")
    return wide


def _refuse_run_on_periods(wide: dict[str, dict[str, str]]) -> None:
    """Beside x2004, the column x12004 is more likely x1 in 2004 than x in the year 12004."""
    for columns in wide.values():
        years = {period for period in columns if re.fullmatch(r"(19|20)\d\d", period)}
        if years and (odd := [header for period, header in columns.items() if period not in years]):
            raise StudyError(
                f"{show(odd[0])} does not end in a year alone, as {show(columns[min(years)])} does. "
                "Give it a stub of its own, or rename it."
            )


def _hint(work: Workspace, name: str, stub: str) -> str:
    found = (re.fullmatch(r"(.*?)[_.\- ]?\d+", header) for header in work.headers)
    stubs = {match[1] for match in found if match}
    if close := nearest(stub, filter(None, stubs)):
        return f"Did you mean {show(close)}?"
    if "" in stubs:
        return f'For columns that are called by their period alone, write stubs: {{{name}: ""}}.'
    return f"The columns are {listing([*map(show, filter(None, work.headers))], 15)}."


def _stacked(work: Workspace, name: str, columns: list[Stored]) -> Stored:
    """One column below the other, with the labels and formats on which they all agree."""
    first = columns[0]
    traits = {
        kind: value
        for kind, value in first.traits.items()
        if all(_alike(column.traits.get(kind), value) for column in columns)
    }
    parts = [column.cells for column in columns]
    computed = any(column.computed for column in columns)
    differ = any(column.traits.keys() - traits.keys() & {"value_labels", "clocks"} for column in columns)
    if differ or computed != all(column.computed for column in columns):
        plain = all(is_number(part) for part in parts) and not any(map(_has_only_labels, columns))
        parts = [pd.Series(column.numbers if plain else cells(column)) for column in columns]
        traits, computed = {}, True
    if len({part.dtype for part in parts}) > 1 and not all(map(is_number, parts)):
        parts = [part.astype(object) for part in parts]
    elif any(part.dtype.kind == "b" for part in parts):
        parts = [part.astype(float) for part in parts]
    return Stored(work.table, work.study, name, pd.concat(parts, ignore_index=True), traits, computed)


def _has_only_labels(column: Stored) -> bool:
    return bool(column.clock) or column.holds_labelled_categories


def _alike(one: object, other: object) -> bool:
    """Two clocks are alike if they show a number as the same date."""
    return one(1) == other(1) if callable(one) and callable(other) else one == other
