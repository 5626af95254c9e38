"""Stata, SPSS and SAS files, with their value labels and date formats."""

import math
import re
from collections.abc import Callable
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
import pyreadstat

from postmatch.data.dates import MONTHS_IN, Grain, Moment
from postmatch.data.selection import Selection
from postmatch.data.table import Clock, Table
from postmatch.errors import StudyError
from postmatch.study.decoding import WINDOWS, unmarked_to_utf8

_READERS: dict[str, Callable[..., Any]] = {
    "Stata": pyreadstat.read_dta,
    "SPSS": pyreadstat.read_sav,
    "SPSS portable": pyreadstat.read_por,
    "SAS": pyreadstat.read_sas7bdat,
    "SAS transport": pyreadstat.read_xport,
}
_EPOCH, _SPSS_EPOCH = datetime(1960, 1, 1), datetime(1582, 10, 14)
_DAY = 86_400


def read_statistical(path: Path, kind: str, selection: Selection) -> Table:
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
        if pd.api.types.is_string_dtype(column):
            table.columns[name] = column.map({text: recode(text) for text in column.dropna().unique()})
    for labels in table.value_labels.values():
        labels.update({value: recode(label) for value, label in labels.items()})
    return table


def _recoded(table: Table, text: str) -> str:
    if text.isascii():
        return text
    utf8, encoding = unmarked_to_utf8(text.encode("latin-1"))
    if encoding == WINDOWS:
        table.note(f"Its text is not UTF-8, and was read as {WINDOWS}; data.encoding would change that.")
    return utf8.decode()


def _read(path: Path, kind: str, selection: Selection, options: dict[str, str]) -> Table:
    read = partial(_READERS[kind], str(path), disable_datetime_conversion=True, **options)
    names = read(metadataonly=True)[1].column_names
    stored = {name: names[position] for name, position in selection.choose(names).items()}
    frame, meta = read(usecols=sorted(set(stored.values())))
    table = Table({name: frame[column] for name, column in stored.items()}, pd.RangeIndex(1, len(frame) + 1))
    table.note(f"Read as a {kind} file.")
    for name, column in stored.items():
        if frame[column].dtype == object and pd.api.types.infer_dtype(frame[column]) != "string":
            table.columns[name] = frame[column].astype(float)  # Whole numbers with gaps come as objects.
        labels = meta.variable_value_labels.get(column, {})
        if labels := {float(value): label for value, label in labels.items() if not isinstance(value, str)}:
            table.value_labels[name] = labels
        display = meta.original_variable_types.get(column) or ""
        clock = _stata_clock(display) if kind == "Stata" else _clock(display.upper(), kind.startswith("SPSS"))
        if clock and name in (
            selection.data.time,
            selection.data.cohort,
            *(() if selection.names else [name]),
        ):
            table.clocks[name] = clock
            table.note(f"{name} has the date format {display}.")
    return table


def _counted(grain: Grain, number: float) -> Moment:
    """Stata counts months, quarters, half-years and weeks (52 a year) from the start of 1960."""
    if grain == "week":
        years, week = divmod(math.floor(number), 52)
        return Moment(grain, datetime(1960 + years, 1, 1) + timedelta(weeks=week))
    years, month = divmod(math.floor(number) * MONTHS_IN[grain], 12)
    return Moment(grain, datetime(1960 + years, month + 1, 1))


def _elapsed(epoch: datetime, seconds: float, grain: Grain, number: float) -> Moment:
    return Moment(grain, epoch + timedelta(seconds=round(number * seconds)))


def _stata_clock(display: str) -> Clock | None:
    """%ty needs none, as it holds the year itself."""
    found = re.match(r"%-?(?:t([cCdwmqh])|d)", display)
    if not found:
        return None
    letter = found[1] or "d"
    if letter in "cCd":
        return partial(_elapsed, _EPOCH, _DAY if letter == "d" else 0.001, "date")
    grains: dict[str, Grain] = {"w": "week", "m": "month", "q": "quarter", "h": "half-year"}
    return partial(_counted, grains[letter])


def _clock(display: str, is_spss: bool) -> Clock | None:
    """SPSS counts seconds from 1582. SAS counts days from 1960, or seconds for a time of day."""
    name = re.sub(r"[\d.]+$", "", display)
    forms: dict[Grain, str] = {
        "year": "YEAR",
        "quarter": "QYR|YYQ[A-Z]?",
        "month": "MOYR|MONYY|YYMON|YYMM[A-Z]?|MMYY[A-Z]?",
        "date": "[AEJS]?DATE|DATETIME|YMDHMS|WKYR|(YYMMDD|DDMMYY|MMDDYY)[A-Z]?|(WEEK|WORD)DAT[EX]"
        "|(E|B|IS)8601D[AT]",
    }
    grain = next((grain for grain, form in forms.items() if re.fullmatch(form, name)), None)
    if grain is None:
        return None
    if is_spss:
        return partial(_elapsed, _SPSS_EPOCH, 1, grain)
    return partial(_elapsed, _EPOCH, 1 if name.endswith(("TIME", "DT")) else _DAY, grain)
