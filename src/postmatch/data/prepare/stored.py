"""One column as it was stored, and the ways to read it. They are those of cleaning."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from postmatch._helpers.wording import fold
from postmatch.data.categories import level_names, read_categories
from postmatch.data.cells import ANSWERS, FORMULA_ERRORS, among, as_text, distinct, fits, is_number
from postmatch.data.numbers import NumberReader, looks_numeric
from postmatch.data.prepare.cores import masked
from postmatch.data.suspects import Suspect, suspects
from postmatch.data.table import DataTable
from postmatch.data.variable import Clock, Notation, Variable
from postmatch.study import Study

_SAMPLE = 2_000
_CODE = r"0\d+|-?\d{16,}"
EXACT_BELOW = 2.0**53
"""From here on, a float cannot tell whole numbers apart."""


@dataclass(frozen=True)
class Words:
    """Each row's position among the `values`, or -1 where it is missing."""

    codes: np.ndarray
    values: list[str]

    def by_row(self, for_each_value: Any, missing: Any = np.nan) -> np.ndarray:
        return np.append(for_each_value, missing)[self.codes]


class Stored:
    """A variable under a name, in the table that gets the notes on how it was read."""

    def __init__(self, home: DataTable, study: Study, name: str, variable: Variable) -> None:
        self.home, self.study, self.name, self.variable = home, study, name, variable

    @property
    def cells(self) -> pd.Series:
        return self.variable.cells

    @property
    def clock(self) -> Clock | None:
        return self.variable.clock

    @property
    def labels(self) -> Mapping[float, str]:
        return self.variable.labels

    @cached_property
    def notation(self) -> Notation:
        """To a step, the unit, the period and the start are what they say, whatever is listed as missing."""
        data = self.study.data
        is_key = fold(self.name) in map(fold, [*data.unit_columns, data.time, data.cohort or ""])
        return replace(self.variable.notation, missing=()) if is_key else self.variable.notation

    def take(self, rows: np.ndarray) -> "Stored":
        """The cells at these positions; -1 gives a missing one."""
        home = replace(self.home, row_numbers=numbers_of(self.home.row_numbers, rows))
        return Stored(home, self.study, self.name, self.variable.holding(taken(self.cells, rows)))

    def reader(self, *, quiet: bool = False, labelled: bool = True) -> NumberReader:
        """A reader that finds this column under its name."""
        variable = replace(self.variable, notation=self.notation, labels=self.labels if labelled else {})
        table = replace(self.home, columns={self.name: variable})
        return NumberReader(replace(table, reading=[], findings=[]) if quiet else table, self.study.data)

    @cached_property
    def suspects(self) -> list[tuple[Suspect, np.ndarray]]:
        """Its likely codes for missing, each with its rows."""
        found = suspects(self.name, self.variable, self.numbers)
        return [(suspect, np.isin(self.numbers, suspect.codes)) for suspect in found]

    def warn_of_suspects(self, used: np.ndarray | bool = True, handled: Collection[float] = ()) -> None:
        """Of those in the rows that are `used`, before a computation hides them."""
        for suspect, rows in self.suspects:
            if not np.isin(self.numbers[rows & used], [*handled]).all():
                suspect.warn(self.home, self.variable)

    @cached_property
    def numbers(self) -> np.ndarray:
        reader = self.reader()
        values = reader.column(self.name)
        reader.note_remarks()
        return values

    @cached_property
    def words(self) -> Words:
        """Value labels stand for their numbers."""
        return self._words(labelled=True)

    @cached_property
    def unlabelled_words(self) -> Words:
        return self._words(labelled=False) if self.labels else self.words

    def _words(self, labelled: bool) -> Words:
        coded = read_categories(self.reader(quiet=True, labelled=False), self.name)
        names = level_names(coded.levels)
        labels = self.labels if labelled else {}
        pairs = zip(coded.levels.tolist(), names, strict=True)
        return Words(coded.codes, [labels.get(level, name).strip() for level, name in pairs])

    @cached_property
    def _sample(self) -> Any:
        """Values from all over the column, as text, without those that are missing."""
        for step in (len(self.cells) // _SAMPLE + 1, 1):
            text = as_text(distinct(self.cells.iloc[::step], self.name)[1])
            text = text.filter(~among(text, self.notation.missing_words))
            if len(text):
                break
        return text

    @cached_property
    def holds_numbers(self) -> bool:
        """Mostly numbers means numbers with a mistake among them, which reading them will name."""
        if is_number(self.cells) or not len(self._sample):
            return True
        return bool(looks_numeric(self._sample).mean() >= 0.5)

    @property
    def holds_answers(self) -> bool:
        return not self.holds_numbers and bool(among(self._sample, [*ANSWERS]).all())

    @cached_property
    def holds_codes(self) -> bool:
        """Whether its digits would change as floats, as do 06 and ids of 19 digits."""
        if is_number(self.cells):
            return self.cells.dtype.kind in "iu" and bool((self.cells.abs() >= EXACT_BELOW).any())
        return bool(fits(self._sample, r"-?\d+").all() and fits(as_text(self.cells), _CODE).any())

    @cached_property
    def missing(self) -> np.ndarray:
        if is_number(self.cells):
            return np.isnan(self.numbers)
        if self.holds_numbers:
            values, unread = self.reader(quiet=True).read(self.name)
            return (np.isnan(values) & ~unread) | np.isin(values, self.notation.missing_numbers)
        return self.words.codes < 0

    @property
    def holds_labelled_categories(self) -> bool:
        values = set(np.unique(self.numbers[~self.missing]).tolist()) if self.labels else set()
        return values <= self.labels.keys() and not values <= {0, 1}

    def listed_as_missing(self) -> np.ndarray:
        """Marks the cells that are missing only because the study says so."""
        listed = [word.strip().lower() for word in self.notation.missing]
        if not listed or is_number(self.cells):
            return np.asarray(self.cells.notna()) & self.missing & bool(listed)
        return self.missing & (among(as_text(self.cells), listed) | looks_numeric(as_text(self.cells)))

    def without_listed(self) -> Variable:
        """The variable with those cells blank, so that other values can stand beside its own."""
        cells, listed = self.cells, self.listed_as_missing()
        if listed.any():
            self.home.note(
                f"Values listed in {self.notation.key('missing')} were read as missing (in {self.name})."
            )
            cells = taken(cells, np.where(listed, -1, np.arange(len(cells))))
        return self.variable.holding(cells).listing_as_missing()

    def error_cells(self) -> np.ndarray:
        """Marks what a spreadsheet's broken formulas left behind."""
        if is_number(self.cells):
            return np.zeros(len(self.cells), dtype=bool)
        codes, values = distinct(self.cells, self.name)
        return np.append(among(as_text(values), FORMULA_ERRORS), False)[codes]


def taken(cells: pd.Series, rows: np.ndarray) -> pd.Series:
    """The cells that a mask marks, or those at the positions, where -1 gives a missing one."""
    is_numpy = isinstance(cells.dtype, np.dtype)
    values = cells.to_numpy() if is_numpy else cells.array
    if rows.dtype == bool and is_numpy:
        return pd.Series(masked(values, rows), dtype=cells.dtype, copy=False)
    if rows.dtype == bool or not len(rows) or rows.min() >= 0:
        return pd.Series(values[rows], dtype=cells.dtype, copy=False)
    if is_numpy and cells.dtype.kind in "biu":
        values = pd.array(values)  # As floats, long ids would lose digits.
    values = pd.api.extensions.take(values, rows, allow_fill=True)
    return pd.Series(values, dtype=values.dtype, copy=False)


def numbers_of(row_numbers: pd.Index, rows: np.ndarray) -> pd.Index:
    """As `row_numbers[rows]`, which for a range spends long on looking for another range."""
    if not isinstance(row_numbers, pd.RangeIndex) or row_numbers.step != 1 or rows.dtype != bool:
        return row_numbers[rows]
    numbers = np.flatnonzero(rows)
    numbers += row_numbers.start
    return pd.Index(numbers, copy=False)
