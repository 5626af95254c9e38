"""The result tables as one workbook, with a sheet for each and a list of them in front."""

import math
from datetime import datetime
from pathlib import Path
from typing import Any

import pandas as pd
from xlsxwriter import Workbook

from postmatch.report.view import StudyView
from postmatch.report.words import printable
from postmatch.results.stages import TABLES

MOST_ROWS = 1_048_575
_FIRST_YEAR = 1901
_WIDEST_COLUMN = 70


def write_workbook(report: StudyView, path: Path) -> Path:
    tables = {name: table for name, table in TABLES.items() if "unit" not in table.columns.values()}
    frames = {name: report.results.tables[name] for name in ("effects", *tables)}
    contents = []
    for name, frame in frames.items():
        notes = [report.hidden.sentence] * (name in report.hidden.tables)
        notes += [f"Too long for a sheet: see tables/{name}.csv."] * (len(frame) > MOST_ROWS)
        contents.append((name, len(frame), tables[name].description, " ".join(notes) or None))
    shown = {name: frame for name, frame in frames.items() if 0 < len(frame) <= MOST_ROWS}
    # With a file of ours, a full disk raises the OSError that the workflow knows.
    with path.open("wb") as file, Workbook(file, {"constant_memory": True}) as book:
        book.set_properties({"title": printable(report.title)})
        listed = pd.DataFrame(contents, columns=["table", "rows", "description", "note"])
        _add_sheet(book, "contents", listed, links=set(shown))
        for name, frame in shown.items():
            _add_sheet(book, name, frame, links=set())
    return path


def _add_sheet(book: Workbook, name: str, frame: pd.DataFrame, links: set[str]) -> None:
    """A first cell that is among the `links` leads to the sheet of that name."""
    sheet = book.add_worksheet(name)
    for at, (heading, column) in enumerate(frame.items()):
        longest = 10 if column.dtype.kind in "fiub" else max(map(len, map(str, column.head(200))))
        style = None
        if column.dtype.kind == "M":
            has_time = (column.dropna() != column.dropna().dt.normalize()).any()
            style = book.add_format({"num_format": "yyyy-mm-dd" + " hh:mm:ss" * bool(has_time)})
        sheet.set_column(at, at, min(max(longest, len(heading) + 2) + 2, _WIDEST_COLUMN), style)
    sheet.write_row(0, 0, frame.columns, book.add_format({"bold": True, "bottom": 1}))
    sheet.freeze_panes(1, 1)
    sheet.autofilter(0, 0, len(frame), frame.shape[1] - 1)
    plain = frame.astype(object).where(frame.notna(), None)
    for row, values in enumerate(plain.itertuples(index=False, name=None), start=1):
        for at, value in enumerate(values):
            if at == 0 and value in links:
                sheet.write_url(row, at, f"internal:'{value}'!A1", string=value)
            elif value is not None:
                _write(sheet, row, at, value)


def _write(sheet: Any, row: int, column: int, value: Any) -> None:
    """By its type, as `sheet.write` would make formulas and links of some text."""
    if isinstance(value, bool):
        sheet.write_boolean(row, column, value)
    elif isinstance(value, int | float) and math.isfinite(value):
        sheet.write_number(row, column, value)
    elif isinstance(value, datetime) and value.year >= _FIRST_YEAR:
        sheet.write_number(row, column, (value - datetime(1899, 12, 30)) / pd.Timedelta(days=1))
    elif (text := printable(str(value))).startswith("<r>") and text.endswith("</r>"):
        # XlsxWriter would take it for its own markup, and copy it into the file as XML.
        sheet.write_rich_string(row, column, text[0], text[1], text[2:])
    else:
        sheet.write_string(row, column, text)
