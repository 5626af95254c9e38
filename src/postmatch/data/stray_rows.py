"""Rows that are not data: blanks, repeated headers, footnotes and totals."""

import re

import numpy as np

from postmatch._helpers.wording import count, fold, show
from postmatch.data.cells import as_text, distinct, fits, is_number
from postmatch.data.numbers import looks_numeric
from postmatch.data.table import DataTable

_TOP, _BOTTOM = 3, 40
_TOTAL = re.compile(r"((grand )?totals?|sum|average|mean):?|")


def drop_stray_rows(table: DataTable, unit: str, time: str) -> None:
    """Leave out rows that hold no number, and totals at the end. Any other odd row stays, to be reported."""
    if table.has_only_data:
        return
    units, times = table.columns[unit].cells, table.columns[time].cells
    suspect = np.array(units.isna() | times.isna())
    sources = np.zeros(table.n_rows, dtype=bool)
    if not is_number(times) and not is_number(units) and table.n_rows:
        filled = np.flatnonzero(~suspect)
        suspect |= _lone_at_the_edges(table, (time, unit), filled)
        if not table.typed:
            sources = _source_lines(table, unit, time, filled[-_BOTTOM:])
            headers = [cell for cell in times.unique() if isinstance(cell, str) and fold(cell) == fold(time)]
            suspect |= np.asarray(times.isin(headers)) | sources
    rows = np.flatnonzero(suspect)
    if not len(rows):
        return

    cells = {name: as_text(column.cells.iloc[rows]).fill_null("") for name, column in table.columns.items()}
    is_blank = np.logical_and.reduce([np.asarray(text.to_pandas() == "") for text in cells.values()])
    # A repeated header holds numbers if a column is called 2020.
    has_number = np.logical_or.reduce(
        [looks_numeric(text) & np.asarray(text.to_pandas() != name) for name, text in cells.items()]
    )
    stray = ~has_number | sources[rows]
    at_the_end = rows == np.arange(table.n_rows - len(rows), table.n_rows)
    for position in np.flatnonzero(at_the_end & has_number)[-_BOTTOM:]:
        stray[position] |= all(_TOTAL.fullmatch(fold(cells[name][position].as_py())) for name in (unit, time))

    if is_blank.any():
        table.note(f"{count(int(is_blank.sum()), 'blank row')} left out.")
    if (notes := np.flatnonzero(stray & ~is_blank)).size:
        words = next(filter(None, (text[notes[0]].as_py() for text in cells.values())))
        table.note(
            f"{count(len(notes), 'row')} of headings, notes or totals left out, starting with "
            f"{table.place(rows[notes[0]])}: {show(words)}."
        )
    suspect[rows] = stray
    table.keep_rows(~suspect)


def next_to_empty(sizes: np.ndarray) -> np.ndarray:
    """Marks the periods that next to nobody has, given each one's number of rows."""
    usual = np.sort(sizes)[len(sizes) // 2]
    return sizes <= min(max(2, usual / 100), usual / 10)


def _source_lines(table: DataTable, unit: str, time: str, rows: np.ndarray) -> np.ndarray:
    """Rows such as `Source: Census Bureau, 2010,,,`, whose comma makes them look like a unit and a period."""
    found = fits(as_text(table.columns[unit].cells.iloc[rows]), r"\pL+: .*")
    for name in table.columns.keys() - {unit, time}:
        found &= ~looks_numeric(as_text(table.columns[name].cells.iloc[rows]))
    return _lone_at_the_edges(table, (unit,), rows[found])


def _lone_at_the_edges(table: DataTable, names: tuple[str, ...], filled: np.ndarray) -> np.ndarray:
    """Rows near the top or bottom whose value in each of these columns occurs nowhere else."""
    lone = np.zeros(table.n_rows, dtype=bool)
    lone[filled[:_TOP]] = lone[filled[-_BOTTOM:]] = True
    for name in names:
        if lone.any():
            codes = distinct(table.columns[name].cells, name)[0] + 1
            lone[lone] = np.bincount(codes)[codes[lone]] == 1
    return lone
