"""Guessing what each column of a file is for, to draft a study."""

import re
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from postmatch.data.calendar_scale import Calendar
from postmatch.data.categories import read_categories, read_units
from postmatch.data.cells import among, as_text, distinct, is_number
from postmatch.data.limits import MAX_PERIODS
from postmatch.data.numbers import NumberReader, looks_numeric
from postmatch.data.period_column import PeriodColumn
from postmatch.data.starts import from_cohort, from_treatment
from postmatch.data.stray_rows import drop_stray_rows
from postmatch.data.table import Table
from postmatch.data.timeline import Timeline, read_timeline
from postmatch.errors import StudyError
from postmatch.study import Data, Study

_NAMES = {
    "time": r"year|^yr$|time|date|period|quarter|qtr|month|week|wave|^t$",
    "unit": r"(^|[_ ])id|id$|unit|fips|code|name|county|firm|person|state|country|school|^i$",
    "start": r"cohort|first|start|treat|adopt|gvar|^g$|^d$|policy|reform|post|^did$",
    "group": r"(^|[_ ])id$|fips|code|state|cluster|district|county|country|province|school",
    "experiment": r"random|experiment",
}
_MAX_CATEGORIES = 50
_MAX_TRIES = 12


@dataclass
class Guess:
    """Candidates for each role, the likeliest first."""

    unit: str | None = None
    time: str | None = None
    cohorts: list[str] = field(default_factory=list)
    treatments: list[str] = field(default_factory=list)
    outcomes: list[str] = field(default_factory=list)
    covariates: list[str] = field(default_factory=list)
    clusters: list[str] = field(default_factory=list)
    experimental: list[str] = field(default_factory=list)
    needs_day_first: bool = False


def _named(name: str, role: str) -> bool:
    return bool(re.search(_NAMES[role], name.lower()))


def guess_roles(table: Table) -> Guess:
    coded = {}
    for name, column in table.columns.items():
        with suppress(StudyError):
            coded[name] = distinct(column, name)
    sizes = {name: len(values) for name, (_, values) in coded.items() if len(values) > 1}
    times = [name for name, size in sizes.items() if size <= min(MAX_PERIODS, table.n_rows / 2)]
    times.sort(key=lambda name: (not _named(name, "time"), sizes[name]))
    for time in times[:_MAX_TRIES]:
        # Together with the period, the unit tells rows apart, but for some duplicates.
        enough = [name for name, size in sizes.items() if size * sizes[time] >= 0.9 * table.n_rows]
        units = [name for name in enough if name != time and sizes[name] <= 0.75 * table.n_rows]
        units.sort(key=lambda name: (not _named(name, "unit"), _named(name, "time")))
        for unit in units[:_MAX_TRIES]:
            cells = coded[unit][0] * (sizes[time] + 1) + coded[time][0]
            if len(pd.unique(cells)) >= 0.9 * table.n_rows:
                with suppress(StudyError):
                    return _Guesser(table, unit, time).guess(
                        [name for name in sizes if name not in (unit, time)]
                    )
    return Guess()


class _Guesser:
    """Tries each column in each role, with the code that would read it in a study."""

    def __init__(self, table: Table, unit: str, time: str) -> None:
        self.table = Table(**vars(table))
        drop_stray_rows(self.table, unit, time)
        self.result = Guess(unit, time)
        try:
            self._read_periods(None)
        except StudyError:
            self._read_periods(True)
            self.result.needs_day_first = True
        self.units = read_units(self.numbers, unit)

    def _read_periods(self, day_first: bool | None) -> None:
        data = Data.model_construct(unit=self.result.unit, time=self.result.time, day_first=day_first)
        self.study = Study.model_construct(data=data)
        self.numbers = NumberReader(self.table, data, list(self.table.columns))
        self.timeline = self._timeline(None)

    def _timeline(self, cohort: PeriodColumn | None) -> Timeline:
        return read_timeline(self.numbers, self.study, PeriodColumn(self.table, self.study.data.time), cohort)

    def guess(self, names: list[str]) -> Guess:
        result, fixed, starts = self.result, {}, {}
        for name in names:
            with suppress(StudyError):
                codes, values = distinct(self.table.columns[name], name)
                if (per_unit := self._per_unit(codes)) is not None:
                    fixed[name] = per_unit
                if len(values) <= MAX_PERIODS and (start := self._start(name, name in fixed)) is not None:
                    starts[name] = start
                elif name not in fixed and self._is_numeric(name) and not self._follows_time(name, codes):
                    result.outcomes.append(name)
        ranked = sorted(starts, key=lambda name: not _named(name, "start"))
        result.cohorts = [name for name in ranked if name in fixed]
        result.treatments = [name for name in ranked if name not in fixed]
        if result.cohorts and ranked[0] in result.treatments and not _named(result.cohorts[0], "start"):
            result.cohorts = []

        for name, codes in fixed.items():
            if name in result.cohorts[:1]:
                continue
            n_levels = len(np.unique(codes))
            # A column that the cohort determines, such as "ever treated", would leave nobody to match.
            if ranked and pd.Series(codes).groupby(starts[ranked[0]]).nunique().max() == 1:
                continue
            if _named(name, "experiment") and n_levels == 2:
                result.experimental.append(name)
            elif _named(name, "group") or (n_levels > _MAX_CATEGORIES and not self._is_numeric(name)):
                if n_levels < len(codes):
                    result.clusters.append(name)
            else:
                result.covariates.append(name)
        return result

    def _per_unit(self, by_row: np.ndarray) -> np.ndarray | None:
        """Each unit's code, if the column is the same in all of a unit's rows that have it."""
        present = by_row >= 0
        codes = np.full(len(self.units.levels), -1)
        codes[self.units.codes[present]] = by_row[present]
        return codes if (codes[self.units.codes] == by_row)[present].all() else None

    def _start(self, name: str, is_fixed: bool) -> np.ndarray | None:
        """The starts that the column gives as a cohort or a treatment, if they are plausible."""
        n_periods = len(self.timeline.keys)
        with suppress(StudyError):
            if not is_fixed:
                if len(read_categories(self.numbers, name).levels) > 2:
                    return None
                start = from_treatment(self.numbers, name, self.units, self.timeline).start
            else:
                cohort = PeriodColumn(self.table, name)
                timeline = self._timeline(cohort)
                start = from_cohort(self.table, self.study.data, cohort, self.units, timeline).start
                # Among periods 1, 2, 3, any small count looks like a cohort.
                if not isinstance(timeline.scale, Calendar) and not _named(name, "start"):
                    return None
            # A column that starts at once for everybody, such as "post", marks periods and no treatment.
            if start.min() == start.max():
                return None
            if np.count_nonzero((start > 0) & (start < n_periods)) > np.count_nonzero(start == 0) / 4:
                return start
        return None

    def _follows_time(self, name: str, codes: np.ndarray) -> bool:
        """Whether the column is the same for all units, or counts periods as age and event time do."""
        period, present = self.timeline.row_period, codes >= 0
        by_period = np.full(len(self.timeline.keys), -1)
        by_period[period[present]] = codes[present]
        if (by_period[period] == codes)[present].all():
            return True
        values = pd.to_numeric(self.table.columns[name], errors="coerce").to_numpy(float, na_value=np.nan)
        present = np.isfinite(values)
        offset = np.zeros(len(self.units.levels))
        offset[self.units.codes[present]] = (values - period)[present]
        return bool(present.any() and (offset[self.units.codes] == values - period)[present].all())

    def _is_numeric(self, name: str) -> bool:
        column = self.table.columns[name]
        if is_number(column):
            return True
        text = as_text(column.iloc[:2_000]).drop_null()
        text = text.filter(~among(text, self.numbers.missing_words))
        return len(text) > 0 and looks_numeric(text).mean() > 0.9
