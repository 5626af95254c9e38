"""The time and cohort columns: their distinct values, and what each spells."""

import math
import re
from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pandas as pd

from postmatch._helpers.wording import show
from postmatch.data.cells import MISSING, as_text, distinct, is_number, spell
from postmatch.data.dates import Date, DateOrder, number_as_date, parse_date
from postmatch.data.limits import MAX_PERIOD_VALUES
from postmatch.data.numbers import NumberReader
from postmatch.data.scales import Value
from postmatch.data.table import Table
from postmatch.errors import StudyError

TOO_FINE = (
    "It may be a timestamp or an id. Give a column of years, quarters, months or dates that units share."
)
_GROUPED_YEAR = re.compile(r"^(1(?=.[89])|2(?=.0))[.,](\d{3})$")


class PeriodColumn:
    """The distinct values of the time or cohort column: `texts` as spelt, and `values` as understood."""

    def __init__(self, table: Table, name: str) -> None:
        self.name = name
        self.codes, found = distinct(table.columns[name], name)
        if len(found) > MAX_PERIOD_VALUES:
            raise StudyError(f"{show(name)} has {len(found):,} different values. {TOO_FINE}")
        self.texts: list[str] = as_text(found).to_pylist()
        self.numbers: list[float] | None = found.to_numpy(np.float64).tolist() if is_number(found) else None
        self.clock = table.clocks.get(name)
        labels = table.value_labels.get(name, {})
        self.labels = [labels.get(number, "").strip() for number in self.numbers or ()]
        self.values: list[Value] = []

    @cached_property
    def date_order(self) -> DateOrder:
        return DateOrder(self.texts, self.name)

    def tell(self, number: float) -> str:
        """The date or label that the column's format shows for a number."""
        assert self.clock
        try:
            return spell(self.clock(number))
        except (OverflowError, ValueError):
            return "inf" if number > 0 else spell(number)

    def use_texts(self, texts: Sequence[str]) -> None:
        self.texts, self.numbers = list(texts), None

    def understand(self, numbers: NumberReader, day_first: bool | None) -> None:
        if self.numbers is not None:
            self.values = list(self.numbers)
            return
        plain = [_GROUPED_YEAR.sub(r"\1\2", text) for text in self.texts]
        if not any(re.search("[.,]", text) for text in plain if text not in MISSING):
            self.texts = plain
        dates = [parse_date(text, day_first) for text in self.texts]
        rest = [None if date else text for date, text in zip(dates, self.texts, strict=True)]
        floats, _ = numbers.parse(as_text(pd.Index(rest, dtype=object)), self.name)
        self.values = [
            date or (text if math.isnan(number) else number)
            for date, text, number in zip(dates, self.texts, floats.tolist(), strict=True)
        ]

    def rows_with(self, positions: Sequence[int]) -> np.ndarray:
        return np.isin(self.codes, positions)


def apply_formats(table: Table, time: PeriodColumn, cohort: PeriodColumn | None) -> None:
    """Give numbers the meaning that their date format or value labels have in Stata, SPSS or SAS."""
    starts = [number for number in (cohort and cohort.numbers) or () if number]
    are_years = bool(starts) and all(number_as_date(number) for number in starts)
    if cohort and cohort.numbers is not None and time.numbers is not None:
        low, high = min(time.numbers), max(time.numbers)
        # `generate` gives a new Stata variable no format, so a cohort often lacks that of the time.
        if not cohort.clock and (not are_years or any(low <= number <= high for number in starts)):
            cohort.clock = time.clock
        elif not time.clock and any(low <= number <= high for number in starts):
            cohort.clock = None
    # An encoded time stands for its labels, unless the cohort is given in its codes.
    cohort_in_codes = bool(cohort and starts and not are_years and not _are_periods(cohort.labels))
    # pandas reads the month 03.2004 as a fraction, which would sort after 01.2005.
    are_months = all(re.fullmatch(r"([1-9]|1[0-2])\.(19\d\d?|2|20\d\d?)", text) for text in time.texts)
    are_months &= any(len(text.partition(".")[2]) == 4 for text in time.texts)
    for column in filter(None, (time, cohort)):
        if column.numbers is not None and column.clock:
            column.use_texts([column.tell(number) for number in column.numbers])
        elif column.numbers is not None and are_months:
            column.use_texts([f"{number:.4f}" if number else "0" for number in column.numbers])
        elif _are_periods(column.labels) and not cohort_in_codes:
            table.note(f"{column.name} was read by its value labels.")
            column.use_texts([label or text for label, text in zip(column.labels, column.texts, strict=True)])


def _are_periods(labels: Sequence[str]) -> bool:
    """Whether value labels spell periods, but for one that may say never."""
    spelt = sum(bool(parse_date(label) or re.fullmatch(r"\d{4}([-/]\d+)?", label)) for label in labels)
    return spelt >= max(len(labels) - 1, 1)


def refuse_unclear_order(time: PeriodColumn) -> None:
    """Stop at spellings that can be put in order, but not surely in that of time."""
    texts = time.texts
    years = [value.start.year for value in time.values if isinstance(value, Date)]
    if years:
        wraps = max(years) - min(years) > 70 and not all(re.search(r"\d{4}", text) for text in texts)
    else:
        digits = {re.sub(r"\D", "", text) for text in texts}
        numbers = sorted(int(text) for text in digits if 0 < len(text) <= 2)
        is_split = len(numbers) == len(digits) > 1 and int(max(np.diff(numbers))) > 50
        wraps = is_split and ({"0", "99"} <= digits or any(re.fullmatch(r"0\d", text) for text in digits))
    if wraps:
        raise StudyError(f"The century of the years in {show(time.name)} is unclear. Write all four digits.")

    parts = {text.partition(".")[2] if re.fullmatch(r"\d{4}\.([1-9]|1[0-2])", text) else "" for text in texts}
    month_as_fraction = "" not in parts and parts & {"10", "11", "12"} and parts & set("23456789")
    year_last = (
        all(re.fullmatch(r"\d{1,4}(19|20)\d\d", text) for text in texts)
        and len({text[:-4] for text in texts}) > 1
        and not all(number_as_date(float(text)) for text in texts)
    )
    if month_as_fraction or year_last:
        raise StudyError(
            f"The periods in {show(time.name)}, such as {show(max(texts, key=len))}, look like months or "
            "dates, which as numbers would be out of order. Write them as 2004-11 or 2004-11-30."
        )
