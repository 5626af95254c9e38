"""The scale of periods that are stretches of the calendar."""

import math
import re
from collections.abc import Callable, Sequence
from datetime import datetime, timedelta

import numpy as np

from postmatch.data.time.dates import FIRST_YEAR, LAST_YEAR, MONTHS_IN, Date, number_as_date
from postmatch.data.time.scales import Stretch, Value, point
from postmatch.data.time.weeks import first_days, weeks_holding

Decoder = Callable[[float], Date | None]
_WEEK = 7


class Calendar:
    """Years, quarters, months and weeks are counted; dates are measured in days.

    A finer value lies in the period that holds it, and a coarser one covers all of its periods. `decode`
    says what a number stands for. Dates a week apart open their weeks, unless they are `closing` dates.
    """

    def __init__(
        self, dates: Sequence[Date], decode: Decoder = number_as_date, closing: bool = False
    ) -> None:
        self.grain, self.shift, self.rule = dates[0].grain, dates[0].shift, dates[0].rule
        self.decode = decode
        starts = [date.start for date in dates]
        self.whole_days = all(start.time() == datetime.min.time() for start in starts)
        # 2004-1 to 2004-4 look like months but may be quarters, and nothing else can be placed among them.
        months, years = ({getattr(start, part) for start in starts} for part in ("month", "year"))
        self.maybe_quarters = self.grain == "month" and len(years) > 1 and months in ({1, 2}, {1, 2, 3, 4})
        # So may 200203 and 200304 be fiscal years, which begin in a month that the data does not give.
        self.maybe_fiscal = len(years) > 1 and all(map(_reads_as_fiscal_year, dates))
        self.long_years = {date.start.year for date in dates if self.grain == "week" and date.week == 53}
        self.weekday: int | None = None
        """If the dates open weeks, the remainder of their ordinals by seven."""
        days = np.unique([start.toordinal() for start in starts])
        if self.grain == "date" and self.whole_days and not closing and len(days) > 1:
            gaps = np.diff(days)
            if not (gaps % _WEEK).any() and 2 * np.count_nonzero(gaps == _WEEK) >= len(gaps):
                self.weekday = int(days[0]) % _WEEK

    def locate(self, value: Value, text: str) -> Stretch | None:
        date: Value | None = value
        if isinstance(value, float):
            date = self.decode(value) or number_as_date(value) or self._decimal_year(value, text)
        if not isinstance(date, Date):
            # A code such as 9999 is later than everything, but 38061 is a date that has lost its format.
            if isinstance(value, float) and self.grain == "year" and value >= 1000 and not serial_date(value):
                return point(value)
            return point(math.inf) if re.fullmatch("9{4,}", text) else None
        if date.grain != self.grain and self.maybe_quarters:
            return None
        is_finer = date.grain != "year" and date.start.year <= LAST_YEAR
        if self.maybe_fiscal and is_finer and not _reads_as_fiscal_year(date):
            return None
        if date.start.year > LAST_YEAR and "week" in (self.grain, date.grain):
            return point(math.inf)
        if self.grain == "week":
            return self._among_weeks(date)
        if date.grain != "week":
            return self._stretch(date)
        if self.grain == "year" and not self.shift:
            return self._stretch(Date("year", datetime(date.start.year, 1, 1)))
        days = first_days(date.start.year, date.week, date.rule)
        found = {self._stretch(Date("date", day)) for day in days}
        return found.pop() if len(found) == 1 else None

    def moves_back(self, value: Value) -> bool:
        """Whether the value is a day or a fraction within a period whose own value is an earlier one."""
        if isinstance(value, float) and not value.is_integer() and self.grain in MONTHS_IN:
            periods = value * 12 / MONTHS_IN[self.grain]
            return abs(periods - round(periods)) > (0 if self.grain == "year" else 0.05)
        date = self.decode(value) or number_as_date(value) if isinstance(value, float) else value
        if self.weekday is None or not isinstance(date, Date) or date.grain == "week":
            return False
        return date.start.toordinal() % _WEEK != self.weekday

    def _decimal_year(self, number: float, text: str) -> Date | None:
        if not FIRST_YEAR <= number <= LAST_YEAR:
            return None
        if self.grain == "year":
            return Date("year", datetime(int(number), 1, 1))
        # 2004.2 may be the second quarter or February, and 2004.11 November.
        parts = {"half-year": "[12]", "quarter": "[1-4]", "week": r"0?[1-9]|[1-4]\d|5[0-3]"}
        if re.fullmatch(rf"\d+[.,]({parts.get(self.grain, '0?[1-9]|1[0-2]')})0?", text):
            return None
        return decimal_year(number)

    def _stretch(self, date: Date) -> Stretch:
        months, first = MONTHS_IN.get(date.grain, 1), date.month_number
        # A year or a quarter that does not say when it begins is one of the other column's own.
        if months == 1 or (date.shift is not None and (self.shift is not None or date.grain != self.grain)):
            first += (self.shift or 0) - (date.shift or 0)
        if size := MONTHS_IN.get(self.grain):
            return first // size, first // size + max(months // size, 1)
        if date.grain not in MONTHS_IN:
            return point(self._days(date.start))
        return self._days(_month(first)), _month(first + months).toordinal()

    def _days(self, start: datetime) -> float:
        day = start.toordinal()
        if self.weekday is not None:
            return day - (day - self.weekday) % _WEEK
        seconds = 0 if self.whole_days else 3600 * start.hour + 60 * start.minute + start.second
        return day + seconds / 86_400

    def _among_weeks(self, date: Date) -> Stretch | None:
        year = date.start.year
        if date.grain == "week":
            return point(self._week(year, date.week))
        if date.grain == "year" and not date.shift:
            return self._week(year, 1), self._week(year + 1, 1)
        first = date.month_number - (date.shift or 0)
        is_day = date.grain == "date"
        found = weeks_holding(date.start if is_day else _month(first), self.rule)
        if len(found) > 1:
            return None
        low = self._week(*found.pop())
        if is_day:
            return point(low)
        return low, self._week(*min(weeks_holding(_month(first + MONTHS_IN[date.grain]), self.rule)))

    def _week(self, year: int, week: int) -> float:
        """A year has a 53rd week only if the data has it."""
        number = 52 * year + week + sum(long < year for long in self.long_years)
        return number - 0.5 * (week == 53 and year not in self.long_years)


def serial_date(number: float) -> Date | None:
    """What a spreadsheet shows once a date has lost its format. Smaller numbers could be Stata's days."""
    return Date("date", datetime(1899, 12, 30) + timedelta(int(number))) if 30_000 < number < 60_000 else None


def _reads_as_fiscal_year(date: Date) -> bool:
    return {"month": date.start.month, "week": date.week}.get(date.grain) == (date.start.year + 1) % 100


def _month(number: int) -> datetime:
    return datetime(min(number // 12, 9999), number % 12 + 1, 1)


def decimal_year(number: float) -> Date | None:
    """The day that a fraction of a year gives. 2004.33, a rounded twelfth, is the first of May."""
    if not FIRST_YEAR <= number <= LAST_YEAR:
        return None
    months = 12 * number
    if abs(months - round(months)) < (0.05 if round(number, 2) == number else 0.01):
        return Date("date", _month(round(months)))
    first, last = _month(math.floor(months)), _month(math.floor(months) + 1)
    return Date("date", first + timedelta(int(months % 1 * (last - first).days)))
