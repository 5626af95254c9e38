"""Giving each column that was just read its file's notation, before any step can part the two."""

import fnmatch
from collections.abc import Iterable, Sequence
from dataclasses import replace

import pandas as pd

from postmatch._helpers.wording import fold, nearest, show
from postmatch.data.cells import SINGLE, as_text, is_number
from postmatch.data.numbers import marks_shown
from postmatch.data.table import DataTable
from postmatch.data.variable import Notation
from postmatch.errors import StudyError
from postmatch.study import Data

_SAMPLE = 2_000


def add_notation(
    table: DataTable, data: Data, codes: Iterable[str | None], joined: str | None = None
) -> None:
    """`codes` are no measurements, and say nothing of the decimal mark. `joined` names a joined file."""
    skipped = {fold(name) for name in codes if name}
    measures = (column.cells for name, column in table.columns.items() if fold(name) not in skipped)
    marks = frozenset(mark for cells in measures for mark in _marks(cells.iloc[:_SAMPLE]))
    section = "the join's " if joined else "data."
    shared = Notation(section, (), data.decimal, data.day_first, marks, table.delimiter, table.typed)
    # Unit 9 and period 9 are not what a list of missing codes means.
    exempt = set(map(fold, [*data.unit_columns, data.time]))
    for name, column in table.columns.items():
        table.columns[name] = replace(
            column,
            is_single=column.is_single or column.cells.dtype in SINGLE,
            notation=replace(shared, missing=() if fold(name) in exempt else listed_for(data, name)),
            sources=frozenset([f"{joined}:{name}" if joined else name]),
        )


def _marks(cells: pd.Series) -> set[str]:
    if is_number(cells):
        return set()
    if cells.dtype == object or not pd.api.types.is_string_dtype(cells.dtype):
        cells = pd.Series([cell for cell in cells if isinstance(cell, str)], dtype=object)
    return marks_shown(as_text(cells))


def listed_for(data: Data, name: str) -> tuple[str, ...]:
    """The values that `missing` lists for all columns, or for this one."""
    if isinstance(data.missing, list):
        return tuple(data.missing)
    return tuple(value for entry, values in data.missing.items() if _fits(name, entry) for value in values)


def refuse_unknown_columns(data: Data, names: Sequence[str]) -> None:
    """A misspelt name in `missing` would leave its codes among the numbers."""
    for entry in data.missing if isinstance(data.missing, dict) else ():
        if not any(_fits(name, entry) for name in names):
            close = nearest(entry, names)
            fix = "List a code under the column that holds it, and a joined file's in its join."
            raise StudyError(
                f"data.missing names {show(entry)}, which is no column of the file. "
                f"{f'Did you mean {show(close)}?' if close else fix}"
            )


def _fits(name: str, entry: str) -> bool:
    return fold(name) == fold(entry) or fnmatch.fnmatchcase(fold(name), fold(entry))
