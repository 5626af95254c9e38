"""Columns as periods of the calendar, and the study's time column as its timeline."""

import re
from dataclasses import dataclass, replace
from datetime import datetime
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from postmatch._helpers.wording import fold
from postmatch.data.cells import distinct, is_number, spell
from postmatch.data.prepare.stored import Stored, Words
from postmatch.data.time.dates import MONTHS_IN, Date, DateOrder, number_as_date, parse_date
from postmatch.data.time.period_column import PeriodColumn
from postmatch.data.time.scales import YearSpans
from postmatch.data.time.timeline import Timeline, read_timeline

_SAMPLE = 200
_NEVER = re.compile(r"0|9{4,}|inf|never([ _-]treated)?|not treated|untreated|none|control|0000-00-00")
_DAY = 86_400
_holds_dates: WeakKeyDictionary[Stored, bool] = WeakKeyDictionary()


def holds_dates(column: Stored) -> bool:
    """Whether it spells periods otherwise than as plain numbers, as in 2011Q3 or by a date format."""
    if column.clock:
        return True
    if is_number(column.cells):
        return False
    if column not in _holds_dates:
        # A column of starts may well say 0 or never in its first thousands of rows.
        cells = column.cells.iloc[:: len(column.cells) // 50_000 + 1]
        texts = [spell(value).strip() for value in distinct(cells, column.name)[1][:_SAMPLE]]
        missing = column.notation.missing_words
        texts = [text for text in texts if text.lower() not in missing and not says_never(text)]
        _holds_dates[column] = 2 * sum(map(is_date, texts)) > len(texts) and not _are_decimals(texts)
    return _holds_dates[column]


def is_date(text: str) -> bool:
    return bool(parse_date(text, True) or parse_date(text, False) or YearSpans.first_year(text))


def _are_decimals(texts: list[str]) -> bool:
    """3.2004 alone could be a month, but not beside 3.25."""
    return all(re.fullmatch(r"\d+\.\d+", text) for text in texts) and not all(map(is_date, texts))


def says_never(text: str) -> bool:
    return bool(_NEVER.fullmatch(fold(text)))


def are_year_spans(texts: list[str]) -> bool:
    """Whether they are school or fiscal years, so that 2003/04 is not April."""
    periods = [text for text in texts if not says_never(text)]
    return bool(periods) and all(map(YearSpans.first_year, periods))


def dates_of(column: Stored) -> tuple[Words, list[Date | None]]:
    """Its distinct values, and the date that each spells, if any."""
    if column.clock:
        codes, found = pd.factorize(column.numbers)
        spelt = Words(codes, [_told(column, number) for number in found])
    else:
        spelt = column.words
    if are_year_spans(spelt.values):
        return spelt, [None] * len(spelt.values)
    return spelt, read_dates(spelt.values, column.name, column.notation.day_first)


def _told(column: Stored, number: float) -> str:
    assert column.clock
    # Under a date format, 0 is far more often a code for never than the first day of 1960.
    try:
        return spell(column.clock(number)) if number else "0"
    except (OverflowError, ValueError):
        return spell(number)


def read_dates(texts: list[str], name: str, day_first: bool | None) -> list[Date | None]:
    order = DateOrder(texts, name)
    day_first = order.settle(day_first, order)
    return [
        number_as_date(float(text)) if re.fullmatch(r"[0-9]{4,8}", text) else parse_date(text, day_first)
        for text in texts
    ]


def first_year(text: str) -> Date | None:
    """A school or fiscal year as the year in which it begins."""
    return number_as_date(YearSpans.first_year(text) or 0)


def stretch(date: Date) -> tuple[float, float]:
    """The seconds that a date covers. A week is its first day, as software disagrees on where it ends."""
    start = date.start
    low = start.toordinal() * _DAY + 3_600 * start.hour + 60 * start.minute + start.second
    if months := MONTHS_IN.get(date.grain):
        year, month = divmod(date.month_number + months, 12)
        return low, datetime(min(year, 9999), month + 1, 1).toordinal() * _DAY
    return low, low + (1 if low % _DAY else _DAY)


@dataclass(frozen=True)
class Times:
    """The timeline of the time column, and each row's position on it, or -1 where it has no period."""

    timeline: Timeline
    period: np.ndarray

    def locate(self, text: str, date: Date | None) -> tuple[float, float] | None:
        is_a_number = re.fullmatch(r"-?[0-9]+(\.[0-9]+)?", text)
        labels = self.timeline.labels
        label = int(text) if is_a_number and text.isdecimal() and text not in labels else text
        if label in labels:
            key = float(self.timeline.keys[labels.index(label)])
            return key, float(np.nextafter(key, np.inf))
        return self.timeline.scale.locate(float(text) if is_a_number else date or text, text)

    @property
    def rise_as_numbers(self) -> bool:
        labels = self.timeline.labels
        return not isinstance(labels[0], str) and labels == sorted(labels, key=float)

    def steps(self, kept: np.ndarray) -> np.ndarray:
        """Each kept period's number. One that no row has, such as a year without a survey, counts too."""
        gaps = np.diff(self.timeline.keys[kept])
        usual = np.sort(gaps)[(len(gaps) - 1) // 2]
        return np.append(0, np.clip(np.floor(gaps / usual + 0.25), 1, 100_000).cumsum()).astype(np.int64)


def read_times(column: Stored) -> Times:
    reader = column.reader(quiet=True)
    time = PeriodColumn(reader.table, column.name)
    blank = [
        position for position, text in enumerate(time.texts) if text.lower() in column.notation.missing_words
    ]
    if (blank or time.codes.min() < 0) and not (unknown := time.rows_with([*blank, -1])).all():
        known = read_times(column.take(np.flatnonzero(~unknown)))
        period = np.full(len(unknown), -1)
        period[~unknown] = known.period
        return replace(known, period=period)
    study = column.study
    if not all(isinstance(period, str) and not is_date(period) for period in study.estimation.periods or ()):
        # Only words need the list for their order, and an earlier step may not have made its periods yet.
        study = study.model_copy(update={"estimation": study.estimation.model_copy(update={"periods": None})})
    timeline = read_timeline(reader, study, time, None)
    return Times(timeline, timeline.row_period)
