"""Ways to put periods on a line. Each gives a value the stretch [low, high) that it covers there."""

import math
import re
from collections.abc import Sequence
from typing import Protocol

from postmatch._helpers.wording import fold
from postmatch.data.time.dates import Date, number_as_date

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


def point(position: float) -> Stretch:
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
            return point(value)
        if self.around and (found := _NUMBERED.fullmatch(fold(text))):
            before, number, after = found.groups()
            if (before.strip(), after) == self.around:
                return point(float(number))
            if (before.strip() + number[0], after) == self.around:
                return point(float(number[1:]))
        return None


class YearSpans:
    """School and fiscal years, such as 2003/04, and ranges such as 1990-1994."""

    def __init__(self, texts: Sequence[str]) -> None:
        found = filter(None, map(_YEAR_SPAN.fullmatch, texts))
        self.ranges = [(int(span[2]), int(span[3])) for span in found if int(span[3]) > int(span[2]) + 1]

    @staticmethod
    def first_year(text: str) -> int | None:
        found = _YEAR_SPAN.fullmatch(text)
        if found and (len(found[3]) == 4 or int(found[3]) == (int(found[2]) + 1) % 100):
            return int(found[2])
        return None

    def locate(self, value: Value, text: str) -> Stretch | None:
        if year := self.first_year(text):
            return point(year)
        date = number_as_date(value // 1) if isinstance(value, float) else value
        if not isinstance(date, Date) or not self.ranges:
            return None
        # 1995 may end one range and begin the next.
        holding = {first for first, last in self.ranges if first <= date.start.year <= last}
        return point(min(holding, default=date.start.year)) if len(holding) < 2 else None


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
        return None if position is None else point(position)


class Fiscal:
    """FY2004, FY04 Q1 and 2003/04 Q1. When such a year begins is unknown, so no date has a place here."""

    def __init__(self, by_quarter: bool, as_spans: bool) -> None:
        self.by_quarter, self.as_spans = by_quarter, as_spans

    @staticmethod
    def _parts(text: str) -> tuple[int, int, bool] | None:
        """The year, the quarter or 0, and whether the year is written as a span."""
        quarter = re.search(r"q([1-4])", text := fold(text))
        rest = (text.replace(quarter[0], "", 1) if quarter else text).strip("-_:/ ")
        if year := YearSpans.first_year(rest):
            return year, int(quarter[1]) if quarter else 0, True
        if not (found := re.fullmatch(r"fy[-_ ']?(\d{4}|\d\d)", rest)):
            return None
        year = int(found[1])
        return year + (2000 if year < 50 else 1900) * (year < 100), int(quarter[1]) if quarter else 0, False

    @classmethod
    def of_labels(cls, texts: Sequence[str]) -> "Fiscal | None":
        found = [*map(cls._parts, texts)]
        years = [parts[0] for parts in found if parts]
        if years and max(years) - min(years) > 70 and not all(re.search(r"\d{4}", text) for text in texts):
            return None  # FY45 to FY55
        kinds = {parts and (parts[1] > 0, parts[2]) for parts in found}
        return cls(*kind) if len(kinds) == 1 and (kind := kinds.pop()) else None

    def locate(self, value: Value, text: str) -> Stretch | None:
        if re.fullmatch("9{4,}", text):
            return point(math.inf)
        parts = self._parts(text) or self._parts(f"fy{text}") or self._parts(f"fy0{text}")
        if not parts or parts[2] != self.as_spans:
            return None
        year, quarter, _ = parts
        if not self.by_quarter:
            return point(year)
        return point(4 * year + quarter) if quarter else (4 * year + 1, 4 * year + 5)
