"""Stata, SPSS and SAS files, with their value labels and date formats."""

import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyreadstat

from postmatch.data.cells import is_number
from postmatch.data.files.date_formats import sas_or_spss_clock, stata_clock
from postmatch.data.missing_codes import MissingCode, code_positions, coded_nan, mark_user_missing
from postmatch.data.sampling import add_sample, sampled_blocks
from postmatch.data.selection import Selection
from postmatch.data.table import DataTable
from postmatch.data.variable import Variable
from postmatch.errors import StudyError
from postmatch.study.decoding import WINDOWS, unmarked_to_utf8

_READERS: dict[str, Callable[..., Any]] = {
    "Stata": pyreadstat.read_dta,
    "SPSS": pyreadstat.read_sav,
    "SPSS portable": pyreadstat.read_por,
    "SAS": pyreadstat.read_sas7bdat,
    "SAS transport": pyreadstat.read_xport,
}


def read_statistical(path: Path, kind: str, selection: Selection) -> DataTable:
    size = path.stat().st_size
    with path.open("rb") as file:
        head = file.read(64)
        file.seek(max(size - 256, 0))
        tail = file.read()
    # The library would hand over what is there, without the lost rows or value labels.
    if (head.startswith(b"<stata_dta>") and b"</stata_dta>" not in tail) or (
        kind == "SAS transport" and size % 80
    ):
        raise StudyError(f"This {kind} file is cut short. Download or save it again.")
    if selection.data.encoding and kind != "SPSS portable":
        return _read(path, kind, selection, {"encoding": selection.data.encoding})
    before_unicode = kind == "Stata" and not re.search(b"<release>1(1[89]|[2-9])", head)
    if not before_unicode:
        try:
            return _read(path, kind, selection, {})
        except (UnicodeDecodeError, pyreadstat.ReadstatError) as error:
            if kind == "SPSS portable" or not re.search("codec|encoding", str(error)):
                raise
    # The file does not say what its text is in, or is wrong about it. Latin-1 hands over the very bytes.
    table = _read(path, kind, selection, {"encoding": "latin1"})
    recode = partial(_recoded, table)
    for name, column in table.columns.items():
        cells = column.cells
        if pd.api.types.is_string_dtype(cells):
            cells = cells.map({text: recode(text) for text in cells.dropna().unique()})
        labels = {value: recode(label) for value, label in column.labels.items()}
        codes = tuple(MissingCode(code, recode(label)) for code, label in column.missing_codes)
        table.columns[name] = replace(column, cells=cells, labels=labels, missing_codes=codes)
    return table


def _recoded(table: DataTable, text: str) -> str:
    if text.isascii():
        return text
    utf8, encoding = unmarked_to_utf8(text.encode("latin-1"))
    if encoding == WINDOWS:
        table.note(f"Its text is not UTF-8, and was read as {WINDOWS}; data.encoding would change that.")
    return utf8.decode()


def _read(path: Path, kind: str, selection: Selection, options: dict[str, str]) -> DataTable:
    read = partial(_READERS[kind], str(path), disable_datetime_conversion=True, **options)
    meta = read(metadataonly=True)[1]
    stored = {
        name: meta.column_names[position] for name, position in selection.choose(meta.column_names).items()
    }
    # Asking for .a to .z makes a column slow to read, so it is done only where one has a label.
    if kind == "SPSS" or (kind == "Stata" and any(_lettered(meta, column) for column in stored.values())):
        read = partial(read, user_missing=True)
    meta_of_all = meta
    frame, meta = read(usecols=sorted(set(stored.values())))
    table = DataTable({}, pd.RangeIndex(1, len(frame) + 1))
    table.note(f"Read as a {kind} file.")
    for name, column in stored.items():
        table.columns[name] = _variable(frame[column], meta, column, kind)
        if table.columns[name].clock and name in (selection.data.time, selection.data.cohort):
            table.note(f"{name} has the date format {meta.original_variable_types[column]}.")
    add_sample(table, selection, partial(_sample, path, kind, options, meta_of_all, table.n_rows))
    return table


def _variable(cells: pd.Series, meta: Any, column: str, kind: str) -> Variable:
    ranges = [(bounds["lo"], bounds["hi"]) for bounds in meta.missing_ranges.get(column, ())]
    if meta.readstat_variable_types[column] == "string":
        return Variable(cells.mask(cells.isin([low for low, _ in ranges])) if ranges else cells)
    labels = meta.variable_value_labels.get(column, {})
    labels = {float(value): label for value, label in labels.items() if not isinstance(value, str)}
    codes: tuple[MissingCode, ...] = ()
    if ranges:
        values, codes = mark_user_missing(cells.to_numpy(float), ranges, labels)
        cells = pd.Series(values)
    elif not is_number(cells):  # Whole numbers with gaps come as objects.
        values = pd.to_numeric(cells, errors="coerce").to_numpy(float, na_value=np.nan, copy=True)
        codes = tuple(MissingCode(f".{letter}", label) for letter, label in _lettered(meta, column).items())
        for position, (code, _) in enumerate(codes):
            values[cells.isin([code[1:]])] = coded_nan(position)
        cells = pd.Series(values)
    is_single = meta.readstat_variable_types[column] == "float"
    if is_single and code_positions(cells) is None:  # The codes need the bits of a double.
        cells = cells.astype(np.float32)
    display = meta.original_variable_types.get(column) or ""
    clock = stata_clock(display) if kind == "Stata" else sas_or_spss_clock(display.upper(), "SPSS" in kind)
    return Variable(cells, labels, clock, bool(re.match("%-?ty", display)), codes, is_single)


def _sample(
    path: Path, kind: str, options: dict[str, str], meta: Any, n_rows: int, selection: Selection
) -> DataTable:
    read = partial(_READERS[kind], str(path), disable_datetime_conversion=True, **options)
    # Only in a Stata file can rows be skipped without reading them.
    runs = sampled_blocks(n_rows, len(meta.column_names), 50 if kind == "Stata" else 5)
    frame = pd.concat([read(row_offset=run.start, row_limit=len(run))[0] for run in runs], ignore_index=True)
    table = DataTable({}, frame.index)
    for name, position in selection.choose(meta.column_names).items():
        column = meta.column_names[position]
        is_text = meta.readstat_variable_types[column] == "string"
        cells = frame[column] if is_text else frame[column].astype(float)
        table.columns[name] = Variable(cells, meta.variable_value_labels.get(column, {}))
    return table


def _lettered(meta: Any, column: str) -> dict[str, str]:
    """The labels that a Stata variable has for .a to .z, by letter."""
    labels = meta.variable_value_labels.get(column, {})
    return {letter: label for letter, label in labels.items() if isinstance(letter, str)}
