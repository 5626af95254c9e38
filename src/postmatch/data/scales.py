"""Ways to put periods on a line. Each gives a value the stretch [low, high) that it covers there."""

import math
import re
from collections.abc import Sequence
from datetime import datetime
from typing import Protocol

from postmatch._helpers.wording import fold
from postmatch.data.dates import MONTHS_IN, Date, Grain, number_as_date

Value = float | Date | str
Stretch = tuple[float, float]

_NUMBERED = re.compile(r"(\D*?)([+-]?\d{1,9})(\D*)", re.ASCII)
_YEAR_SPAN = re.compile(r"(\D*)(\d{4}) ?[-/–] ?(\d{4}|\d\d)", re.ASCII)
_STAGES = (
    ("pre", "post"),
    ("before", "after"),
    ("baseline", "midline", "endline"),
    ("baseline", "follow-up"),
    ("baseline", "followup"),
)


class Scale(Protocol):
    def locate(self, value: Value, text: str) -> Stretch | None:
        """Where a value, spelt `text`, lies. None if it is not on this scale."""


def _point(position: float) -> Stretch:
    return position, math.nextafter(position, math.inf)


class Numbers:
    """Plain numbers, or labels that differ only in a number: wave 1, wave 2, FY2004."""

    def __init__(self, around: tuple[str, str] | None = None) -> None:
        self.around = around

    @classmethod
    def of_labels(cls, texts: Sequence[str]) -> "Numbers | None":
        found = [_NUMBERED.fullmatch(fold(text)) for text in texts]
        parts = [match.groups() for match in found if match]
        if len(parts) < len(texts) or len({(before.strip(), after) for before, _, after in parts}) > 1:
            return None
        # In wave-1, wave-2 the dash is no minus sign, as it is in t-1, t0, t+1.
        dash = "-" if all(number.startswith("-") for _, number, _ in parts) else ""
        return cls((parts[0][0].strip() + dash, parts[0][2]))

    def locate(self, value: Value, text: str) -> Stretch | None:
        if isinstance(value, float):
            return _point(value)
        if self.around and (found := _NUMBERED.fullmatch(fold(text))):
            before, number, after = found.groups()
            if (before.strip(), after) == self.around:
                return _point(float(number))
            if (before.strip() + number[0], after) == self.around:
                return _point(float(number[1:]))
        return None


class YearSpans:
    """School and fiscal years, such as 2003/04, and ranges such as 1990-1994."""

    @staticmethod
    def first_year(text: str) -> int | None:
        found = _YEAR_SPAN.fullmatch(text)
        if found and (len(found[3]) == 4 or int(found[3]) == (int(found[2]) + 1) % 100):
            return int(found[2])
        return None

    def locate(self, value: Value, text: str) -> Stretch | None:
        year = self.first_year(text)
        return None if year is None else _point(year)


class Listed:
    """Words in a known order."""

    def __init__(self, order: Sequence[str]) -> None:
        self.positions = {fold(word): float(position) for position, word in enumerate(order)}

    @classmethod
    def covering(cls, texts: Sequence[str], *orders: Sequence[str]) -> "Listed | None":
        words = set(map(fold, texts))
        return next((cls(order) for order in (*orders, *_STAGES) if words <= set(map(fold, order))), None)

    def locate(self, value: Value, text: str) -> Stretch | None:
        position = self.positions.get(fold(text))
        return None if position is None else _point(position)


class Calendar:
    """Years, quarters and so on are counted; weeks and dates are measured in days.

    A finer value lies in the period that holds it, and a coarser one covers all of its periods.
    """

    def __init__(self, grain: Grain, starts: Sequence[datetime]) -> None:
        self.grain = grain
        self.whole_days = all(start.time() == datetime.min.time() for start in starts)
        # 2004-1 to 2004-4 look like months but may be quarters, and nothing else can be placed among them.
        months, years = ({getattr(start, part) for start in starts} for part in ("month", "year"))
        self.maybe_quarters = grain == "month" and len(years) > 1 and months in ({1, 2}, {1, 2, 3, 4})

    def locate(self, value: Value, text: str) -> Stretch | None:
        date = number_as_date(value) if isinstance(value, float) else value
        if not isinstance(date, Date):
            # A fraction of a year, or a code such as 9999 that is later than everything.
            if isinstance(value, float) and self.grain == "year" and value >= 1000:
                return _point(value)
            return _point(math.inf) if re.fullmatch("9{4,}", text) else None
        # Software disagrees on where weeks begin, so they are compared with weeks only.
        if date.grain != self.grain and ("week" in (date.grain, self.grain) or self.maybe_quarters):
            return None
        months = MONTHS_IN.get(date.grain, 1)
        if size := MONTHS_IN.get(self.grain):
            low = date.month_number // size
            return low, low + max(months // size, 1)
        if date.grain not in MONTHS_IN:
            return _point(self._days(date.start))
        year, month = divmod(date.month_number + months, 12)
        return self._days(date.start), self._days(datetime(min(year, 9999), month + 1, 1))

    def _days(self, start: datetime) -> float:
        seconds = 0 if self.whole_days else 3600 * start.hour + 60 * start.minute + start.second
        return start.toordinal() + seconds / 86_400
