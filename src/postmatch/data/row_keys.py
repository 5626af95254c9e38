"""Finding the unit and time columns of a file, and any others that it takes to tell its rows apart."""

import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import combinations, product
from typing import NamedTuple

import numpy as np
import pandas as pd

from postmatch.data.cells import distinct, spell
from postmatch.data.groupings import GROUP_NAME
from postmatch.data.limits import MAX_PERIODS
from postmatch.data.table import DataTable
from postmatch.data.time.dates import number_as_date, parse_date
from postmatch.errors import StudyError

TIME_NAME = re.compile(r"(?i)year|^yr$|time|date|period|quarter|qtr|month|week|wave|round|^t$")
_UNIT = re.compile(r"(?i)(^|[_ ])id|id$|unit|name|person|^i$")
_ID = re.compile(r"(?i)(^|[_ ])id|id$|^hh|house|famil|person|pernum|member|^line")
_MAX_TRIES, _MAX_SPLIT = 12, 50


class RowKey(NamedTuple):
    """`further` columns are needed too. With them, `n_repeats` rows still repeat an earlier one's key.

    `member` numbers the units within `unit`, as people are within a household.
    """

    unit: str
    time: str
    further: tuple[str, ...] = ()
    n_repeats: int = 0
    member: str | None = None


class RowKeys:
    def __init__(self, table: DataTable) -> None:
        self.codes: dict[str, np.ndarray] = {}
        self.values: dict[str, pd.Index] = {}
        for name, column in table.columns.items():
            with suppress(StudyError):
                codes, values = distinct(column.cells, name)
                if len(values) + (codes.min() < 0) > 1:
                    self.codes[name], self.values[name] = codes, values
        self.n_rows = table.n_rows
        self.samples = {name: [*map(spell, values[:50])] for name, values in self.values.items()}
        self._whole = [name for name in self.codes if (self.codes[name] >= 0).mean() > 0.8]
        self._whole = [name for name in self._whole if self._size(name) > 1]

    def candidates(self) -> Iterator[RowKey]:
        """The likeliest first. Names and dates count most, as a population too may tell rows apart."""
        times = [name for name in self._whole if self._size(name) <= min(MAX_PERIODS, self.n_rows / 2)]
        times.sort(key=lambda name: (not TIME_NAME.search(name), not self._has_dates(name), self._size(name)))
        likely = [name for name in times if TIME_NAME.search(name) or self._has_dates(name)]
        units = [name for name in self._whole if self._size(name) <= 0.75 * self.n_rows]
        units = [name for name in units if not self._has_fractions(name)]
        units.sort(key=lambda name: (not _UNIT.search(name), bool(TIME_NAME.search(name))))
        named = [name for name in units if _UNIT.search(name) or GROUP_NAME.search(name)]
        others = [name for name in units if name not in named]
        unlikely = [name for name in times if name not in likely and not self._has_fractions(name)]
        for some_times in (likely, unlikely):
            # Without a name to go by, a unit must be seen in a good share of the periods.
            pairs = [self._pairs(named, some_times, 0.02), self._pairs(others, some_times, 0.3)]
            exact = [[RowKey(*pair) for pair in some if not self._repeats(*pair)] for some in pairs]
            yield from exact[0]
            yield from self._nested([name for name in units if _ID.search(name)], some_times)
            yield from filter(None, (self._split(*pair) for pair in pairs[0]))
            yield from (key for key in exact[1] if self._fill(key.unit, key.time) > 0.9)
            yield from filter(None, (self._mended(*pair) for pair in pairs[0]))
            yield from exact[1]
            yield from filter(None, (self._mended(*pair) or self._split(*pair) for pair in pairs[1]))

    def _pairs(self, units: list[str], times: list[str], least_fill: float) -> list[tuple[str, str]]:
        pairs = []
        for time in times[:_MAX_TRIES]:
            fit = [unit for unit in units if unit != time and self._fill(unit, time) > least_fill]
            fit.sort(key=lambda unit: self._fill(unit, time) > 1.15)
            pairs += [(unit, time) for unit in fit[:_MAX_TRIES]]
        return pairs

    def _nested(self, ids: list[str], times: list[str]) -> Iterator[RowKey]:
        pairs = combinations(sorted(ids[:4], key=self._size, reverse=True), 2)
        for (unit, member), time in product(pairs, times[:2]):
            if time in (unit, member) or self._repeats(unit, time) <= self.n_rows / 10:
                continue
            if not self._repeats(unit, time, member) and self._n_cells(unit, member) <= 0.75 * self.n_rows:
                yield RowKey(unit, time, member=member)

    def _mended(self, unit: str, time: str) -> RowKey | None:
        """A few repeats are a mistake in the data, and no further dimension."""
        n_repeats = self._repeats(unit, time)
        return RowKey(unit, time, (), n_repeats) if 0 < n_repeats <= self.n_rows / 10 else None

    def _split(self, unit: str, time: str) -> RowKey | None:
        if self._repeats(unit, time) <= self.n_rows / 10:
            return None
        small = [name for name in self._whole if name not in (unit, time) and self._size(name) <= _MAX_SPLIT]
        n_cells = self._n_cells(unit, time)
        # Such a column, like sex, has most of its values in each unit and period.
        small = [name for name in small if self._n_cells(unit, time, name) > 0.7 * n_cells * self._size(name)]
        small = sorted(small, key=self._size)[:_MAX_TRIES]
        for further in (*combinations(small, 1), *combinations(small, 2)):
            if not self._repeats(unit, time, *further):
                return RowKey(unit, time, further)
        return None

    def _size(self, name: str) -> int:
        return len(self.values[name])

    def _fill(self, unit: str, time: str) -> float:
        return self.n_rows / (self._size(unit) * self._size(time))

    def _n_cells(self, *names: str) -> int:
        return len(pd.unique(self._cells(names)))

    def _repeats(self, *names: str) -> int:
        cells = self._cells(names)
        return len(cells) - len(pd.unique(cells))

    def _cells(self, names: tuple[str, ...]) -> np.ndarray:
        """A number for each combination. Rows without a unit or a period, such as footnotes, are left out."""
        cells = np.zeros(self.n_rows, dtype=np.int64)
        for name in names:
            cells = cells * (self._size(name) + 1) + self.codes[name] + 1
        return cells[(self.codes[names[0]] >= 0) & (self.codes[names[1]] >= 0)]

    def _has_fractions(self, name: str) -> bool:
        texts = self.samples[name]
        return 2 * sum(bool(re.fullmatch(r"-?\d*[.,]\d*[1-9]\d*(e.*)?", text)) for text in texts) > len(texts)

    def _has_dates(self, name: str) -> bool:
        def is_date(text: str) -> bool:
            if re.fullmatch(r"(19|20)[0-9]{2,6}", text):
                return bool(number_as_date(float(text)))
            return bool(parse_date(text, True) or parse_date(text, False))

        return sum(map(is_date, self.samples[name])) > 0.8 * len(self.samples[name])
