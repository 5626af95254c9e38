"""Periods written as bare digits, such as 20189 or 9900, whose order as numbers need not be that of time."""

import re
from collections.abc import Callable, Sequence
from datetime import date
from functools import partial

import numpy as np

from postmatch._helpers.wording import listing, show
from postmatch.data.table import DataTable
from postmatch.data.time.calendar_scale import Calendar, decimal_year, serial_date
from postmatch.data.time.dates import Date, Grain, number_as_date, parse_date
from postmatch.data.time.period_column import PeriodColumn
from postmatch.data.time.scales import Scale, Stretch, Value, point

_YEAR_FIRST = re.compile(r"(?P<year>(?:19|20)\d\d)(?P<part>0?[1-9]|[1-9]\d)")
_YEAR_LAST = re.compile(r"(?P<part>0?[1-9]|1[0-2])(?P<year>(?:19|20)\d\d)")
_CALENDAR_GAPS = {7, 14, 21, *range(28, 32), *range(89, 93), 365, 366}
_SHORT_FORMS = {
    "years": ["y"],
    "quarters": ["yq", "qy"],
    "months": ["ym", "my", "yM"],
    "weeks": ["yw", "wy"],
    "dates": ["ymd", "dmy", "mdy", "Ydm"],
}
_FIELDS = {"Y": r"(?:19|20)\d\d", "y": r"\d\d", "q": "[1-4]", "m": "0[1-9]|1[0-2]", "M": "[1-9]|1[0-2]"}
_FIELDS |= {"w": r"0[1-9]|[1-4]\d|5[0-3]", "d": r"\d\d"}


def _digits(value: Value) -> str:
    return str(int(value)) if isinstance(value, float) and value.is_integer() else ""


def _full_year(short: int) -> int:
    return short + (2000 if short < 50 else 1900)


class SchoolYears:
    """9899, 9900 and 0001, or 1 where the zeros were lost."""

    @staticmethod
    def first_year(value: Value, text: str) -> int | None:
        digits = _digits(value).zfill(4) if _digits(value) else text
        found = re.fullmatch(r"(?:[A-Za-z]{2} ?)?(?:(?:19|20)(?=\d\d[-/]))?(\d\d)[-/]?(\d\d)", digits)
        return _full_year(int(found[1])) if found and (int(found[1]) + 1) % 100 == int(found[2]) else None

    def locate(self, value: Value, text: str) -> Stretch | None:
        if re.fullmatch("9{4,}", text):
            return point(np.inf)
        year = self.first_year(value, text)
        return None if year is None else point(year)


class YearParts:
    """A year and a part of it that is no month or week, such as the terms 201810, 201820 and 201830."""

    def __init__(self, form: re.Pattern[str], parts: Sequence[int]) -> None:
        self.form, self.parts = form, sorted(set(parts))

    def locate(self, value: Value, text: str) -> Stretch | None:
        digits, size = _digits(value), len(self.parts)
        if re.fullmatch("9{4,}", digits):
            return point(np.inf)
        if re.fullmatch(r"(19|20)\d\d", digits):
            return int(digits) * size, (int(digits) + 1) * size
        if not (found := self.form.fullmatch(digits)):
            return None
        rank = np.interp(int(found["part"]), self.parts, range(size), -0.5, size - 0.5)
        return point(int(found["year"]) * size + float(rank))


def _decode(form: re.Pattern[str], letter: str, number: float) -> Date | None:
    found = form.fullmatch(_digits(number))
    return parse_date(f"{found['year']}{letter}{found['part']}") if found else None


def _in_grain(grain: Grain, number: float) -> Date | None:
    day = decimal_year(number)
    return day and Date(grain, day.start)


def _calendar(numbers: Sequence[float], decode: Callable[[float], Date | None]) -> Calendar:
    return Calendar([*filter(None, map(decode, numbers))], decode)


def coded_scale(table: DataTable, time: PeriodColumn) -> Scale | None:
    """The scale of codes that can be read in only one way, other than 2004, 20041, 200403 and 20040315."""
    years = [SchoolYears.first_year(*pair) for pair in zip(time.values, time.texts, strict=True)]
    is_short = not any(re.search(r"\d{4}[-/]", text) for text in time.texts)
    if is_short and all(years) and (len(years) > 2 or {1998, 1999, 2000} & set(years)):
        table.note(f"{time.name} holds school or fiscal years: {time.texts[0]} begins in {years[0]}.")
        return SchoolYears()
    numbers = sorted({value for value in time.values if isinstance(value, float)})
    if len(numbers) < 2 or not all(isinstance(value, float) for value in time.values):
        return None
    if not np.isfinite(numbers).all():
        return None
    if not all(number.is_integer() for number in numbers):
        return _decimal_years(numbers)
    dates = [number_as_date(number) for number in numbers]
    if all(dates) and len({day.grain for day in dates if day}) == 1:
        return None
    if len(numbers) > 2 and all(map(serial_date, numbers)) and set(np.diff(numbers)) <= _CALENDAR_GAPS:
        first = serial_date(numbers[0])
        table.note(f"{time.name} holds a spreadsheet's numbers for dates: {show(numbers[0])} is {first}.")
        return Calendar([*filter(None, map(serial_date, numbers))], serial_date, time.closes_periods)
    for form in (_YEAR_FIRST, _YEAR_LAST):
        found = [match for number in numbers if (match := form.fullmatch(_digits(number)))]
        # 12001, 12002 and 12003 are better left as they are.
        if len(found) < len(numbers) or len(parts := sorted({int(match["part"]) for match in found})) < 2:
            continue
        is_dense = min(np.diff(parts)) == 1
        if 10 <= parts[-1] <= 12 or (is_dense and 13 < parts[-1] <= 53):
            letter, noun = ("m", "month") if parts[-1] <= 12 else ("w", "week")
            table.note(f"Each number in {time.name} was read as a year and a {noun}.")
            return _calendar(numbers, partial(_decode, form, letter))
        # Stata's numbers for days can look the same, but then their parts do not come round each year.
        n_years = len({match["year"] for match in found})
        comes_round = len(parts) < len(numbers) and len(numbers) >= 0.6 * n_years * len(parts)
        if n_years > 1 and (form is _YEAR_LAST or comes_round or len(set(map(len, time.texts))) > 1):
            table.note(f"Each number in {time.name} was read as a year and a part of it.")
            return YearParts(form, parts)
    return None


def _decimal_years(numbers: list[float]) -> Calendar | None:
    """2004, 2004.25 and 2004.5 are quarters."""
    if not all(map(decimal_year, numbers)):
        return None
    grains: dict[Grain, int] = {"half-year": 2, "quarter": 4, "month": 12}
    for grain, n_periods in grains.items():
        counts = np.array(numbers) * n_periods
        on_grid = np.abs(counts - counts.round()).max() < 0.004 * n_periods
        if on_grid and np.median(np.diff(counts.round())) == 1:
            return _calendar(numbers, partial(_in_grain, grain))
    return None


def separate_dates(time: PeriodColumn, cohort: PeriodColumn | None) -> None:
    """Write 31122003 as 31/12/2003, so that the day is told from the month as in any other date."""
    form = re.compile(r"([0-3]?\d)([0-3]\d)((?:19|20)\d\d)")
    spelt = [form.sub(r"\1/\2/\3", text) if form.fullmatch(text) else "" for text in time.texts]
    are_dates = any(all(parse_date(text, day_first) for text in spelt) for day_first in (True, False))
    if are_dates and not all(number_as_date(float(text)) for text in time.texts):
        for column in filter(None, (time, cohort)):
            column.use_texts([form.sub(r"\1/\2/\3", t) if form.fullmatch(t) else t for t in column.texts])


def doubt_about_order(time: PeriodColumn) -> str | None:
    """Why the periods can be put in order, but not surely in that of time."""
    texts = time.texts
    century = f"The century of the years in {show(time.name)} is unclear. Write all four digits"
    years = [value.start.year for value in time.values if isinstance(value, Date)]
    if years:
        wraps = max(years) - min(years) > 70 and not all(re.search(r"\d{4}", text) for text in texts)
        return century if wraps else None
    digits = {re.sub(r"\D", "", text) for text in texts}
    numbers = sorted(int(text) for text in digits if 0 < len(text) <= 2)
    is_split = len(numbers) == len(digits) > 1 and int(max(np.diff(numbers))) > 50
    if is_split and ({"0", "99"} <= digits or any(re.fullmatch(r"0\d", text) for text in digits)):
        return century

    parts = {text.partition(".")[2] if re.fullmatch(r"\d{4}\.\d\d?", text) else "" for text in texts}
    # Months and weeks after a point, as in 2004.9 and 2004.10, stop at 53.
    as_fraction = bool("" not in parts and parts & {"10", "11", "12"} and parts & set("23456789"))
    as_fraction = as_fraction and max(map(int, parts)) <= 53 and not any(part[0] == "0" for part in parts)
    is_standard = all(text.isdecimal() and number_as_date(float(text)) for text in texts)
    is_standard = is_standard and len(set(map(len, texts))) == 1
    year_last = all(re.fullmatch(r"\d{1,4}(19|20)\d\d", text) for text in digits)
    year_last &= len({text[:-4] for text in digits}) > 1
    unpadded = (
        all(re.fullmatch(r"(19|20)\d{3,6}", text) for text in digits) and len(set(map(len, digits))) > 1
    )
    kind = "months or dates" if as_fraction or ((year_last or unpadded) and not is_standard) else None
    if not kind and not is_standard and all(re.fullmatch(r"[^\d+]*(?<!-)\d{1,8}\D*", text) for text in texts):
        kind = _short_reading(sorted(digits, key=int))
    if kind == "years":
        return century
    return kind and (
        f"The periods in {show(time.name)}, such as {listing([*map(show, texts[:3])])}, look like {kind}, "
        "which as numbers would be out of order. Write them as 2004Q4, 2004-11, 2004-W45 or 2004-11-30"
    )


def _short_reading(codes: list[str]) -> str | None:
    """What the codes could be, if that spaces them more evenly than their numbers, in another order."""
    if len(codes) < 3 or (as_numbers := _unevenness([*map(int, codes)])) <= 3:
        return None
    for kind, forms in _SHORT_FORMS.items():
        for form in forms:
            times = [time for code in codes if (time := _read_short(form, code)) is not None]
            if len(times) == len(codes) and times != sorted(times):
                # 0, 14 and 90 are days of follow-up, so a few codes must be spaced exactly.
                limit = 1.15 if len(codes) < 5 else 5 if form == "y" else 3.5
                if _unevenness(sorted(times)) <= min(limit, as_numbers / 2):
                    return kind
    return None


def _unevenness(times: Sequence[float]) -> float:
    gaps = np.diff(times)
    return float(gaps.max() / gaps.min()) if gaps.min() else np.inf


def _read_short(form: str, code: str) -> float | None:
    width = sum({"Y": 4, "q": 1, "M": 1}.get(letter, 2) for letter in form)
    found = re.fullmatch("".join(f"({_FIELDS[letter]})" for letter in form), code.zfill(width))
    if not found:
        return None
    parts = dict(zip(form, map(int, found.groups()), strict=True))
    year = parts.get("Y") or _full_year(parts["y"])
    if "d" in parts:
        try:
            return date(year, parts["m"], parts["d"]).toordinal()
        except ValueError:
            return None
    return year + sum(
        min(parts.get(letter, 0), 52.5) / n for letter, n in (("q", 4), ("m", 12), ("M", 12), ("w", 52))
    )
