"""The time and cohort columns: their distinct values, and what each spells."""

import math
import re
from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pandas as pd

from postmatch._helpers.wording import show
from postmatch.data.cells import MISSING, as_text, distinct, is_number, spell
from postmatch.data.limits import MAX_PERIOD_VALUES
from postmatch.data.numbers import NumberReader
from postmatch.data.table import DataTable
from postmatch.data.time.dates import Date, DateOrder, number_as_date, parse_date
from postmatch.data.time.scales import Value
from postmatch.errors import StudyError

TOO_FINE = (
    "It may be a timestamp or an id. Give a column of years, quarters, months or dates that units share."
)
_GROUPED_YEAR = re.compile(r"^(1(?=.[89])|2(?=.0))[.,](\d{3})$")


class PeriodColumn:
    """The distinct values of the time or cohort column: `texts` as spelt, and `values` as understood.

    `stored` are the texts before any date format or value label was applied.
    """

    def __init__(self, table: DataTable, name: str) -> None:
        self.name, self.variable = name, table.columns[name]
        self.codes, found = distinct(self.variable.cells, name)
        if self.variable.cells.dtype == np.float32 and ((found > 19e6) & (found < 21e6)).any():
            raise StudyError(
                f"{show(name)} is stored as a 32-bit float, which has rounded dates such as 20040315. "
                "Make it again from its source, as a long, a double or a date."
            )
        if len(found) > MAX_PERIOD_VALUES:
            raise StudyError(f"{show(name)} has {len(found):,} different values. {TOO_FINE}")
        self.texts: list[str] = as_text(found).to_pylist()
        self.stored = self.texts
        self.shift = fiscal_shift(found)
        self.numbers: list[float] | None = found.to_numpy(np.float64).tolist() if is_number(found) else None
        self.clock = self.variable.clock
        self.labels = [self.variable.labels.get(number, "").strip() for number in self.numbers or ()]
        self.values: list[Value] = []

    @cached_property
    def date_order(self) -> DateOrder:
        return DateOrder(self.texts, self.name)

    @property
    def closes_periods(self) -> bool:
        """Whether the name says that its dates are last days, as week_ending does."""
        return bool(re.search(r"(?i)end(ing|ed)|(^|[^a-z]|week|wk)end", self.name))

    @property
    def written(self) -> list[str]:
        """A date format turns a 0 into a date that the user never wrote."""
        return ["0" if self.clock and text == self.tell(0) else text for text in self.texts]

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
        self.values = [*map(self._with_calendar, self.values, self.texts)]

    def _with_calendar(self, value: Value, text: str) -> Value:
        """Add what the column's type or spelling says of where its years and weeks begin."""
        date = number_as_date(value) if isinstance(value, float) and self.shift else value
        if not isinstance(date, Date):
            return value
        if date.grain == "week":
            is_iso = re.fullmatch(r"\d{4}-?W\d\d", text)
            return date._replace(rule="stata" if self.clock else "iso" if is_iso else None)
        return date._replace(shift=self.shift)

    def rows_with(self, positions: Sequence[int]) -> np.ndarray:
        return np.isin(self.codes, positions)


def fiscal_shift(values: pd.Index) -> int | None:
    """For pandas' years and quarters, the months by which they run ahead of the calendar's."""
    first = values[0] if len(values) else None
    if not isinstance(first, pd.Period) or first.freqstr[0] not in "YQ":
        return None
    return -getattr(first.freq, "month", getattr(first.freq, "startingMonth", 12)) % 12
