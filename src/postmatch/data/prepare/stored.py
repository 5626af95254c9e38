"""One column as it was stored, and the ways to read it. They are those of cleaning."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from postmatch.data.categories import level_names, read_categories
from postmatch.data.cells import ANSWERS, FORMULA_ERRORS, among, as_text, distinct, fits, is_number
from postmatch.data.numbers import NumberReader, looks_numeric
from postmatch.data.prepare.cores import masked
from postmatch.data.table import Table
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
    """Cells, with their `traits`: what a Table knows of a column besides, such as labels and a clock."""

    def __init__(
        self, home: Table, study: Study, name: str, cells: pd.Series, traits: dict[str, Any], computed: bool
    ) -> None:
        self.home, self.study, self.name = home, study, name
        self.cells, self.traits, self.computed = cells, traits, computed

    @property
    def clock(self) -> Any:
        return self.traits.get("clocks")

    @property
    def labels(self) -> dict[float, str]:
        return self.traits.get("value_labels", {})

    def take(self, rows: np.ndarray) -> "Stored":
        """The cells at these positions; -1 gives a missing one."""
        home = replace(self.home, row_numbers=numbers_of(self.home.row_numbers, rows))
        return Stored(home, self.study, self.name, taken(self.cells, rows), self.traits, self.computed)

    def reader(self, *, quiet: bool = False, labelled: bool = True) -> NumberReader:
        """A reader that finds this column under its name, beside those that may show the decimal mark."""
        data = self.study.data
        own: dict[str, Any] = {kind: {} for kind in traits_of(self.home)}
        own |= {kind: {self.name: value} for kind, value in self.traits.items()}
        own |= {} if labelled else {"value_labels": {}}
        own |= {"reading": [], "findings": []} if quiet else {}
        table = replace(self.home, columns=self.home.columns | {self.name: self.cells}, **own)
        if self.computed or self.name in (data.unit, data.time, data.cohort):
            data = data.model_copy(update={"missing": []})
        codes = (data.unit, data.time, data.cohort, data.cluster, *self.study.matching.exact)
        return NumberReader(table, data, [name for name in table.columns if name not in codes])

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
            text = text.filter(~among(text, self.reader().missing_words))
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
        if self.holds_numbers and self.cells.dtype == object:
            return pd.isna(self.numbers_or_text())
        if self.holds_numbers:
            reader = self.reader(quiet=True)
            values, unread = reader.parse(as_text(self.cells), self.name)
            return (np.isnan(values) & ~unread) | np.isin(values, reader.missing_numbers)
        return self.words.codes < 0

    @property
    def holds_labelled_categories(self) -> bool:
        values = set(np.unique(self.numbers[~self.missing]).tolist()) if self.labels else set()
        return values <= self.labels.keys() and not values <= {0, 1}

    def listed_as_missing(self) -> np.ndarray:
        """Marks the cells that are missing only because `data.missing` says so."""
        listed = [word.strip().lower() for word in self.reader().data.missing]
        if not listed or is_number(self.cells):
            return np.asarray(self.cells.notna()) & self.missing & bool(listed)
        return self.missing & (among(as_text(self.cells), listed) | looks_numeric(as_text(self.cells)))

    def numbers_or_text(self) -> np.ndarray:
        """A float for each number, None where missing, and any other cell as its text."""
        reader = self.reader()
        text = as_text(self.cells)
        # A true number must not pass through text, where 1.234 could be taken for a thousand.
        is_real = np.array([isinstance(cell, int | float) for cell in self.cells], dtype=bool)
        values, unread = reader.parse(as_text(self.cells.mask(is_real)), self.name)
        reader.note_remarks()
        values = values.copy()
        values[is_real] = self.cells[is_real].to_numpy(float)
        known = ~np.isnan(values) & ~np.isin(values, reader.missing_numbers)
        return np.where(unread, text.to_numpy(zero_copy_only=False), np.where(known, values, np.array(None)))

    def error_cells(self) -> np.ndarray:
        """Marks what a spreadsheet's broken formulas left behind."""
        if is_number(self.cells):
            return np.zeros(len(self.cells), dtype=bool)
        codes, values = distinct(self.cells, self.name)
        return np.append(among(as_text(values), FORMULA_ERRORS), False)[codes]


def traits_of(table: Table) -> dict[str, dict[str, Any]]:
    """Each of the table's dictionaries by column, but for the columns themselves."""
    held = {field.name: getattr(table, field.name) for field in fields(table) if field.name != "columns"}
    return {kind: value for kind, value in held.items() if isinstance(value, dict)}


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


def first_rows(codes: np.ndarray, n_values: int) -> np.ndarray:
    """The first row with each code from 0 on, or -1 if there is none."""
    rows = np.full(n_values + 1, -1)
    rows[codes[::-1]] = np.arange(len(codes))[::-1]
    return rows[:-1]
