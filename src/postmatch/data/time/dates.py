"""Spellings of dates, weeks, months, quarters and half-years."""

import re
from collections.abc import Iterable
from datetime import datetime, timedelta
from typing import Literal, NamedTuple

from postmatch._helpers.wording import show
from postmatch.data.time.weeks import WeekRule
from postmatch.errors import StudyError

Grain = Literal["year", "half-year", "quarter", "month", "week", "date"]
MONTHS_IN: dict[Grain, int] = {"year": 12, "half-year": 6, "quarter": 3, "month": 1}
FIRST_YEAR, LAST_YEAR = 1500, 2500


class Date(NamedTuple):
    """A stretch of the calendar, by its kind and its first instant.

    A fiscal year or quarter begins `shift` months before the calendar's of the same name, and a week where
    its `rule` says. Each is None unless the data says.
    """

    grain: Grain
    start: datetime
    shift: int | None = None
    rule: WeekRule | None = None

    @property
    def week(self) -> int:
        return (self.start.timetuple().tm_yday + 6) // 7

    @property
    def month_number(self) -> int:
        return 12 * self.start.year + self.start.month - 1

    def __str__(self) -> str:
        year, month = self.start.year, self.start.month
        return {
            "year": f"{year}",
            "half-year": f"{year}H{(month + 5) // 6}",
            "quarter": f"{year}Q{(month + 2) // 3}",
            "month": f"{year}-{month:02}",
            "week": f"{year}W{self.week:02}",
            "date": self.start.isoformat().removesuffix("T00:00:00"),
        }[self.grain]


_MONTH_NAMES = "january february march april may june july august september october november december"
_MONTHS = {"sept": 9} | {
    spelling: number for number, name in enumerate(_MONTH_NAMES.split(), 1) for spelling in (name, name[:3])
}
_PIECES = {
    "Y": r"(?P<year>\d{4})",
    "y": r"'?(?P<year>\d{4}|\d\d)",
    "M": r"(?P<part>\d\d?)",
    "N": r"(?P<part>[a-z]{3,9})",
    "D": r"(?P<day>\d\d?)(?:st|nd|rd|th)?",
    "_": r"[-_ ./:,]{0,2}",
    "/": r"[-_ ./]",
    "T": r"(?:[ t:]|, )?(?:(?<=[ t:])(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,]\d+)?)?"
    r" ?(?P<noon>[ap]m)? ?(?:z|utc|gmt|[+-]\d\d(?::?\d\d)?)?)?",
}


def _compile(form: str) -> re.Pattern[str]:
    return re.compile(re.sub(r"<(.)>", lambda piece: _PIECES[piece[1]], form), re.ASCII)


_FORMS: list[tuple[Grain, re.Pattern[str]]] = [
    ("date", _compile(r"<Y></><M></><D><T>(?:/\d{4}-\d\d-\d\d)?")),
    ("quarter", _compile("<Y><_>(?:q|qtr|quarter|t|k) ?<M>")),
    ("quarter", _compile("(?:q|qtr|quarter|t) ?(?P<part>[1-4])<_><y>")),
    ("quarter", _compile("(?P<part>[1-4])(?:st|nd|rd|th)? ?(?:q|qtr|quarter)<_><y>")),
    ("month", _compile("<Y>(?:<_>m|[-_ /:])<M>")),
    ("month", _compile("<M>[-/ ]<Y>")),
    ("month", _compile(r"<M>\.(?P<year>(?:19|20)\d\d)")),
    ("month", _compile("<N><_><y>")),
    ("month", _compile("<Y><_><N>")),
    ("half-year", _compile("<Y><_>[hs]<M>")),
    ("half-year", _compile("[hs](?P<part>[12])<_><Y>")),
    ("week", _compile("<Y><_>(?:w|wk|week) ?<M>")),
    ("date", _compile("<D><_><N><_><y><T>")),
    ("date", _compile("<N><_><D>[-, /]+<y><T>")),
    ("date", _compile("<Y><_><N><_><D><T>")),
]
_DAY_AND_MONTH = _compile(r"(?P<one>\d\d?)[-./] ?(?P<other>\d\d?)[-./] ?<y><T>")


def parse_date(text: str, day_first: bool | None = None) -> Date | None:
    """The date that `text` spells, if any. Dates such as 01/02/2004 need `day_first`."""
    text = " ".join(text.lower().split())
    if len(text) > 60:
        return None
    if found := _DAY_AND_MONTH.fullmatch(text):
        day, month = found.group("one", "other") if day_first else found.group("other", "one")
        return _date("date", found.groupdict() | {"day": day, "part": month})
    for grain, form in _FORMS:
        if (found := form.fullmatch(text)) and (date := _date(grain, found.groupdict())):
            return date
    return None


def _date(grain: Grain, parts: dict[str, str | None]) -> Date | None:
    def number(name: str) -> int:
        return int(parts.get(name) or 0)

    year = number("year")
    if len(str(parts["year"])) == 2:
        year += 2000 if year < 50 else 1900
    part = number("part") if str(parts["part"]).isdigit() else _MONTHS.get(str(parts["part"]), 0)
    try:
        if grain == "week":
            return Date(grain, datetime(year, 1, 1) + timedelta(weeks=part - 1)) if 0 < part < 54 else None
        if grain != "date":
            return Date(grain, datetime(year, (part - 1) * MONTHS_IN[grain] + 1, 1))
        hour = number("hour") % 12 + 12 * (parts["noon"] == "pm") if parts["noon"] else number("hour")
        return Date(grain, datetime(year, part, number("day"), hour, number("minute"), number("second")))
    except ValueError:
        return None


def number_as_date(number: float) -> Date | None:
    """2004, 20041, 200403 and 20040315 are a year, a quarter, a month and a date."""
    if not float(number).is_integer() or not 1_000 <= number < 1e8:
        return None
    digits = str(int(number))
    year, rest = digits[:4], digits[4:]
    if not FIRST_YEAR <= int(year) <= LAST_YEAR or len(rest) == 3:
        return None
    if not rest:
        return Date("year", datetime(int(year), 1, 1))
    return parse_date(f"{year}q{rest}" if len(rest) == 1 else f"{year}-{rest[:2]}-{rest[2:]}".rstrip("-"))


class DateOrder:
    """What a column's dates, such as 13/02/2004, show about whether the day comes first."""

    def __init__(self, texts: Iterable[str], name: str) -> None:
        self.name = name
        self.dates = [found for text in texts if (found := _DAY_AND_MONTH.fullmatch(text.lower()))]
        day_first = next((date[0] for date in self.dates if int(date["one"]) > 12), None)
        month_first = next((date[0] for date in self.dates if int(date["other"]) > 12), None)
        if day_first and month_first:
            raise StudyError(
                f"{show(name)} has dates with the day first ({show(day_first)}) and with the month first "
                f"({show(month_first)}). Write them all one way, best as 2004-02-13."
            )
        self.day_first = True if day_first else False if month_first else None

    def settle(self, given: bool | None, other: "DateOrder") -> bool | None:
        """Whether the day comes first, by the study, this column or the other. None if it cannot matter."""
        if given is not None or not self.dates:
            return given
        # 15-03-31 could as well be in 2015 as in 2031.
        if all(len(date["year"]) == 2 and parse_date(f"20{date[0]}") for date in self.dates):
            raise StudyError(
                f"In {show(self.name)}, it is unclear which part of {show(self.dates[0][0])} is the year. "
                "If it is the last, set data.day_first to true or false. Otherwise write years with four "
                "digits."
            )
        shown = other.day_first if self.day_first is None else self.day_first
        unclear = next((date[0] for date in self.dates if int(date["one"]) != int(date["other"])), None)
        if shown is None and unclear:
            raise StudyError(
                f"In {show(self.name)}, {show(unclear)} could have the day or the month first, and no other "
                "date settles it. Set data.day_first to true or false."
            )
        return shown
