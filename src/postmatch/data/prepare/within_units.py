"""`at`, `first` and `lag`, which look along time within each unit."""

from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from postmatch._helpers.wording import count, listing, show
from postmatch.data.categories import first_rows, read_units
from postmatch.data.cells import distinct
from postmatch.data.numbers import NumberReader
from postmatch.data.prepare.comparing import Comparer
from postmatch.data.prepare.stored import Stored
from postmatch.data.prepare.values import Typed, Value
from postmatch.data.prepare.workspace import Workspace
from postmatch.data.stray_rows import next_to_empty
from postmatch.errors import StudyError


class WithinUnits:
    """`unknown` marks the rows of units for which a `first` could not tell whether they ever start."""

    def __init__(self, work: Workspace, comparer: Comparer) -> None:
        self.work, self.comparer = work, comparer
        ids = [work.column(name, "unit") for name in work.study.data.unit_columns]
        self.times = comparer.times()
        quiet = NumberReader(replace(work.table, reading=[], findings=[]), work.study.data)
        self.units = read_units(quiet, [column.name for column in ids])
        self.period = self.times.period
        self.n_periods = len(self.times.timeline.keys)
        if self.period.min() < 0:
            raise StudyError(
                f"{show(work.study.data.time)} has no value in {work.table.places(self.period < 0)}. Give "
                "every row its period, or leave such rows out with an earlier keep."
            )
        self.unknown = np.zeros(work.n_rows, dtype=bool)

    @cached_property
    def stray(self) -> np.ndarray:
        """Marks the periods that next to nobody has, which the study will pass over."""
        stray = next_to_empty(np.bincount(self.period))
        return stray & (np.count_nonzero(~stray) > 1 and not self.work.study.estimation.periods)

    def at(self, value: Value, period: Value) -> Value:
        spelt, found = self.comparer.located(period)
        timeline = self.times.timeline
        positions = []
        for text, place in zip(spelt.values, found, strict=True):
            low, high = np.searchsorted(timeline.keys, place or (0, 0))
            if high - low > 1 or (high == low and isinstance(period, Typed)):
                raise StudyError(
                    f"{show(text)} is not one period of {show(self.work.study.data.time)}. Choose from "
                    f"{listing([*map(show, timeline.labels[:12])], 12, self.n_periods)}."
                )
            positions.append(low if high > low else -1)
        return self._from(value, np.array([*positions, -1])[spelt.codes])

    def lag(self, value: Value, n_periods: int) -> Value:
        kept = np.flatnonzero(~self.stray)
        steps = self.times.steps(kept)
        earlier = np.searchsorted(steps, steps - n_periods).clip(max=len(steps) - 1)
        source = np.full(self.n_periods, -1)
        source[kept] = np.where(steps[earlier] == steps - n_periods, kept[earlier], -1)
        return self._from(value, source[self.period])

    def first(self, condition: np.ndarray) -> Stored:
        """The time column's own cell, so that the start is spelt as the periods are."""
        condition = np.broadcast_to(condition, self.period.shape)
        start = self._per_unit(np.minimum, condition == 1, self.n_periods)
        is_early = self.period < start[self.units.codes]
        last_false = self._per_unit(np.maximum, (condition == 0) & is_early, -1)
        last_missing = self._per_unit(np.maximum, np.isnan(condition) & is_early, -1)
        unknown = (start == self.n_periods) & (last_false < 0)
        self.unknown |= unknown[self.units.codes]
        if n_doubtful := int(((last_missing > last_false) & ~unknown).sum()):
            self.work.warn(
                "start_uncertain",
                f"For {count(n_doubtful, 'unit')}, the condition of first() is missing just before it is "
                "first true, or in the last rows of a unit for which it never is.",
                "Treatment may have begun in those rows. Fill them in, or leave out the units.",
            )
        rows = np.append(first_rows(self.period, self.n_periods), -1)
        return self.work.column(self.work.study.data.time).take(rows[start][self.units.codes])

    def _per_unit(self, extreme: np.ufunc, marked: np.ndarray, otherwise: int) -> np.ndarray:
        periods = np.full(len(self.units.levels), otherwise)
        extreme.at(periods, self.units.codes[marked], self.period[marked])
        return periods

    @cached_property
    def _sorted(self) -> tuple[np.ndarray, np.ndarray]:
        """The rows in order of unit and period, and the number of each one's cell."""
        cells = self.units.codes * self.n_periods + self.period
        rows = np.argsort(cells, kind="stable")
        return rows, cells[rows]

    def _from(self, value: Value, period: np.ndarray) -> Value:
        """For each row, the value in its unit's row for `period`."""
        if not isinstance(value, Stored):
            if isinstance(value, Typed):
                raise StudyError(
                    "The first argument must be a column. Put its name in `backticks`, if in any."
                )
            value = np.broadcast_to(value, self.period.shape)
        self._refuse_conflicts(value)
        rows, cells = self._sorted
        wanted = self.units.codes * self.n_periods + period
        found = np.searchsorted(cells, wanted).clip(max=len(cells) - 1)
        source = np.where((cells[found] == wanted) & (period >= 0), rows[found], -1)
        return value.take(source) if isinstance(value, Stored) else np.append(value, np.nan)[source]

    def _refuse_conflicts(self, value: np.ndarray | Stored) -> None:
        rows, cells = self._sorted
        repeats = np.flatnonzero(cells[1:] == cells[:-1])
        if not len(repeats):
            return
        codes = distinct(value.cells if isinstance(value, Stored) else pd.Series(value), "")[0]
        if len(differing := repeats[codes[rows[repeats]] != codes[rows[repeats + 1]]]):
            one, other = rows[differing[0]], rows[differing[0] + 1]
            table = self.work.table
            raise StudyError(
                f"Unit {show(self.units.levels[self.units.codes[one]])} has several rows for period "
                f"{show(self.times.timeline.labels[self.period[one]])} ({table.place(one)} and "
                f"{table.place(other)}), with different values. Leave one, with an earlier keep or collapse."
            )
