"""Guessing what each column of a file is for, to draft a study."""

import re
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import NamedTuple

import numpy as np
import pandas as pd

from postmatch._helpers.wording import count, listing
from postmatch.data.categories import read_categories, read_units
from postmatch.data.cells import MISSING, among, as_text, distinct, is_number, spell
from postmatch.data.cross_sections import SAMPLING_UNIT, collapsed
from postmatch.data.groupings import GROUP_NAME, find_groupings, fixed_codes, states_of_counties
from postmatch.data.limits import MAX_PERIODS
from postmatch.data.notation import add_notation
from postmatch.data.numbers import NumberReader, looks_numeric
from postmatch.data.row_keys import TIME_NAME, RowKey, RowKeys
from postmatch.data.stray_rows import drop_stray_rows
from postmatch.data.table import DataTable
from postmatch.data.time.calendar_scale import Calendar
from postmatch.data.time.period_column import PeriodColumn
from postmatch.data.time.starts import Starts, from_cohort, from_treatment
from postmatch.data.time.timeline import Timeline, read_timeline
from postmatch.data.variable import Variable
from postmatch.errors import StudyError
from postmatch.study import Data, Study
from postmatch.study.expressions import in_expression

_NAMES = {
    "start": r"cohort|first|start|treat|adopt|gvar|^g$|^d$|policy|reform|post|^did$",
    "treatment": r"treat|^trt",
    "shifted": r"(^|[_ .])(lag(ged)?|lead|prev|[lf](?=\d))\d*($|[_ .])|^(lag|[lf][_.])|[^f]lag\d*$",
    "experiment": r"random|experiment",
    "weight": r"(?<!birth)(?<!birth.)(?<!body.)weight|(^|[_ .])(pw|w|wt|wgt)\d*($|[_ .])|(wgt|[^b]wt)$",
    "id": r"(^|[_ .])(id|key|no|nr|number|index|row|obs|name)$|^id[_ .]|uuid|serial|^unnamed|^_",
    "note": r"note|comment|remark|descr|source|url|label|address",
    "outcome": r"^y\d*$|outcome",
}
_MAX_CATEGORIES, _MAX_OUTCOMES, _MAX_COVARIATES = 12, 5, 10
_MAX_TRIES = 12


@dataclass
class Guess:
    """Candidates for each role, the likeliest first. Those called `other` are too unsure to be used unread.

    `keep`, `derive` and `collapse` are steps of `prepare`, and `remarks` say why, or what else is in doubt.
    `n_ending` is the number of units in which the first of `treatments` goes back to 0.
    """

    unit: str | None = None
    time: str | None = None
    member: str | None = None
    cohorts: list[str] = field(default_factory=list)
    treatments: list[str] = field(default_factory=list)
    outcomes: list[str] = field(default_factory=list)
    covariates: list[str] = field(default_factory=list)
    clusters: list[str] = field(default_factory=list)
    experimental: list[str] = field(default_factory=list)
    needs_day_first: bool = False
    other_outcomes: list[str] = field(default_factory=list)
    other_covariates: list[str] = field(default_factory=list)
    weights: list[str] = field(default_factory=list)
    start_is_sure: bool = False
    cluster_is_sure: bool = False
    has_gaps: bool = False
    n_ending: int = 0
    keep: str | None = None
    collapse: dict[str, list[str]] = field(default_factory=dict)
    derive: dict[str, str] = field(default_factory=dict)
    remarks: list[str] = field(default_factory=list)

    @property
    def unit_columns(self) -> list[str]:
        return [name for name in (self.unit, self.member) if name]


class _OnAndOff(NamedTuple):
    """A 0/1 column that goes back to 0 in `n_ending` units. A pulse is 1 at most once in each unit."""

    start: np.ndarray
    n_ending: int
    is_pulse: bool


def _named(name: str, role: str) -> bool:
    return bool(re.search(_NAMES[role], name.lower()))


def _groups(start: np.ndarray) -> tuple[np.ndarray, int]:
    distinct_starts, groups = np.unique(start, return_inverse=True)
    return groups, len(distinct_starts)


def _mostly_agree(one: np.ndarray, other: np.ndarray, n_periods: int) -> bool:
    """Whether nine in ten of the units that start within the panel, by either, start alike."""
    within = (np.minimum(one, other) < n_periods) & (one > 0) & (other > 0)
    return bool(within.any() and (one == other)[within].mean() >= 0.9)


def guess_roles(table: DataTable) -> Guess:
    keys, unread = RowKeys(table), None
    for key in islice(keys.candidates(), _MAX_TRIES):
        if unread and key.time != unread.time and TIME_NAME.search(unread.time or ""):
            break
        rows, result = _one_row_each(table, keys, key)
        names = [name for name in keys.codes if name not in (key.unit, key.member, key.time, *key.further)]
        try:
            return _Guesser(rows, result).guess(names)
        except StudyError as error:
            result.remarks.append(str(error))
            unread = unread or result
    return (
        unread
        or _as_survey(table, keys)
        or Guess(
            remarks=[
                "No unit and time columns were found that tell the rows apart. If periods are columns, add "
                "the step reshape to prepare; if each period has other people, the step collapse."
            ]
        )
    )


def _as_survey(table: DataTable, keys: RowKeys) -> Guess | None:
    """The first groups that have a start, or else the likeliest."""
    guesses = []
    for group, time, means in collapsed(table, keys):
        with suppress(StudyError):
            names = [name for name in means.columns if name not in (group, time)]
            guesses.append(_Guesser(means, Guess(group, time)).guess(names))
    if not guesses:
        return None
    guess = next((guess for guess in guesses if guess.cohorts or guess.treatments), guesses[0])
    by = [str(guess.unit), str(guess.time)]
    drawn_in = [name for name in keys.codes if SAMPLING_UNIT.search(name) and name not in by]
    guess.collapse = {"by": by, "weights": guess.weights[:1], "sampling_unit": drawn_in[:1]}
    guess.weights = ["total_weight"]
    guess.remarks.append(
        "No column follows people over time, as in repeated cross-sections. CHOOSE the groups that are "
        f"treated as a whole, if not {guess.unit}. Move people's traits from outcomes to adjust."
    )
    return guess


def _one_row_each(table: DataTable, keys: RowKeys, key: RowKey) -> tuple[DataTable, Guess]:
    """The table as it is after the steps that leave one row for each unit and period, and those steps."""
    table, result = replace(table, columns=dict(table.columns)), Guess(key.unit, key.time, key.member)
    both = f"{key.unit} and {key.time}"
    if key.n_repeats:
        result.remarks.append(
            f"{both} do not quite identify the rows: they repeat in {count(key.n_repeats, 'row')}."
        )
    elif key.further:
        result.remarks.append(f"{both} identify the rows only together with {listing(key.further)}.")
    kept, conditions = np.ones(table.n_rows, dtype=bool), []
    for name in key.further:
        values = [*map(spell, keys.values[name])]
        years, parts = (
            pd.to_numeric(table.columns[each].cells, errors="coerce") for each in (key.time, name)
        )
        is_part = TIME_NAME.search(name) and set(values) <= set(map(str, range(1, 54)))
        if is_part and not result.derive and years.dropna().between(1900, 2100).all() and years.count():
            factor = 10 if parts.max() <= 4 else 100
            result.time = f"{key.time}_{name}"
            result.derive[result.time] = f"{in_expression(key.time)} * {factor} + {in_expression(name)}"
            table.columns[result.time] = Variable(years.astype(float) * factor + parts.astype(float))
            continue
        first = int(keys.codes[name][kept & (keys.codes[name] >= 0)][0])
        kept &= keys.codes[name] == first
        conditions.append(f"{in_expression(name)} == {_literal(values[first])}")
        choices = listing([*map(_literal, values)], 8)
        result.remarks.append(
            f"CHOOSE the {name} to keep, among {choices}; or combine them with collapse; or study them all, "
            f"with unit: [{key.unit}, {name}]."
        )
    if conditions:
        result.keep = " & ".join(conditions)
        table.keep_rows(kept)
    return table, result


def _literal(text: str) -> str:
    if re.fullmatch(r"-?(0|[1-9][0-9]*)(\.[0-9]+)?", text):
        return text
    return f"'{text}'" if '"' in text else f'"{text}"'


class _Guesser:
    """Tries each column in each role, with the code that would read it in a study."""

    def __init__(self, table: DataTable, result: Guess) -> None:
        self.table, self.result = table, result
        unit = str(result.unit)
        drop_stray_rows(self.table, unit, str(result.time))
        try:
            self._read_periods(None)
        except StudyError:
            self._read_periods(True)
            self.result.needs_day_first = True
        self.units = read_units(self.numbers, result.unit_columns)
        self.on_and_off: dict[str, _OnAndOff] = {}

    def _read_periods(self, day_first: bool | None) -> None:
        # Episodes take any 0/1 column as it is, so that one that goes back to 0 can be told apart.
        data = Data.model_construct(
            unit=self.result.unit, time=self.result.time, day_first=day_first, reversals="episodes"
        )
        self.study = Study.model_construct(data=data)
        add_notation(self.table, data, ())
        self.numbers = NumberReader(self.table, data)
        self.timeline = self._timeline(None)
        self.n_periods = len(self.timeline.keys)

    def _timeline(self, cohort: PeriodColumn | None) -> Timeline:
        return read_timeline(self.numbers, self.study, PeriodColumn(self.table, self.study.data.time), cohort)

    def guess(self, names: list[str]) -> Guess:
        result, fixed, starts = self.result, {}, {}
        for name in names:
            with suppress(StudyError):
                codes, values = distinct(self.table.columns[name].cells, name)
                if (per_unit := fixed_codes(codes, self.units.codes, len(self.units.levels))) is not None:
                    fixed[name] = per_unit
                if len(values) <= MAX_PERIODS and (start := self._start(name, name in fixed)) is not None:
                    starts[name] = start
                elif name not in fixed and self._is_numeric(name) and not self._follows_time(name, codes):
                    result.outcomes.append(name)

        def is_confirmed(name: str) -> bool:
            """Whether a cohort and a treatment tell of the same starts."""
            others = [starts[other] for other in starts if (other in fixed) != (name in fixed)]
            start = starts[name].clip(max=self.n_periods)
            return any((other.clip(max=self.n_periods) == start).all() for other in others)

        def doubts(name: str) -> tuple[bool, ...]:
            return _named(name, "shifted"), not _named(name, "start"), not is_confirmed(name), is_late(name)

        def is_late(name: str) -> bool:
            """Whether it follows another candidate at a fixed distance, as a lag does."""
            treated = starts[name] < self.n_periods
            gaps = ((starts[name] - other)[treated] for other in starts.values())
            return any(len(gap) and gap.min() == gap.max() > 0 for gap in gaps)

        ranked = sorted(starts, key=doubts)
        result.cohorts = [name for name in ranked if name in fixed]
        result.treatments = [name for name in ranked if name not in fixed]
        if result.cohorts and ranked[0] in result.treatments and not is_confirmed(result.cohorts[0]):
            result.cohorts = [name for name in result.cohorts if _named(name, "start")]
        chosen = (result.cohorts or result.treatments)[:1]
        start = starts[chosen[0]] if chosen else None
        if ending := self._ending_treatments(chosen[0] if chosen else None, start):
            chosen, result.treatments = ending[:1], ending + result.treatments
            start, result.n_ending, _ = self.on_and_off[ending[0]]
            result.outcomes = [name for name in result.outcomes if name != ending[0]]
        rivals = [name for name in self.on_and_off if _named(name, "treatment") and name not in chosen]
        result.outcomes = [name for name in result.outcomes if name not in rivals]
        rivals = [name for name in rivals if not (_named(name, "shifted") or self.on_and_off[name].is_pulse)]
        if rivals:
            result.remarks.append(f"{rivals[0]} goes on and off. If it is the treatment, set reversals too.")
        if chosen and chosen[0] in result.cohorts and not is_confirmed(chosen[0]):
            named = [name for name in result.treatments if _named(name, "start")]
            for name in (name for name in named if not _named(name, "shifted")):
                if not _mostly_agree(starts[name], starts[chosen[0]], self.n_periods):
                    rivals.append(name)
                    result.remarks.append(f"{chosen[0]} and {name} disagree on when units start.")
        result.start_is_sure = not rivals and any(
            not _named(name, "shifted") and (_named(name, "start") or (name in starts and is_confirmed(name)))
            for name in chosen
        )
        self._sort_outcomes()
        result.has_gaps = any(map(self._has_gaps, result.outcomes))
        for name, codes in fixed.items():
            # A column that the cohort determines, such as "ever treated", would leave nobody to match.
            if name not in chosen and (start is None or fixed_codes(codes + 1, *_groups(start)) is None):
                self._place_trait(name, codes, name in starts or self._echoes(name, start))
        if len(result.covariates) > _MAX_COVARIATES:
            result.covariates, result.other_covariates = [], result.covariates + result.other_covariates
        if start is not None:
            self._find_cluster([name for name in fixed if name not in starts], start)
        return result

    def _echoes(self, name: str, start: np.ndarray | None) -> bool:
        """Whether it holds the start of many treated units, as another coding of the same laws does."""
        if start is None or not isinstance(self.timeline.scale, Calendar):
            return False
        periods = np.array([*map(spell, self.timeline.periods)])
        codes, values = distinct(self.table.columns[name].cells, name)
        by_row = start[self.units.codes]
        rows = np.flatnonzero((by_row < len(periods)) & (by_row > 0))[:20_000]
        texts = np.array([*map(spell, values), ""])
        return bool(len(rows) and (texts[codes[rows]] == periods[by_row[rows]]).mean() > 0.3)

    def _has_gaps(self, name: str) -> bool:
        """Whether some unit that has the outcome lacks it in a period in which others have it."""
        try:
            seen = ~np.isnan(self.numbers.column(name))
        except StudyError:
            return False
        units, periods = self.units.codes[seen], self.timeline.row_period[seen]
        return len(units) < len(pd.unique(units)) * len(pd.unique(periods))

    def _sort_outcomes(self) -> None:
        result = self.result
        weights = [name for name in result.outcomes if _named(name, "weight")]
        names = [name for name in result.outcomes if name not in weights and not _named(name, "id")]
        result.weights += weights if names else []
        result.outcomes = names = names or result.outcomes
        if len(names) > _MAX_OUTCOMES:
            result.outcomes = [name for name in names if _named(name, "outcome")][:_MAX_OUTCOMES] or names[:1]
            result.other_outcomes = [name for name in names if name not in result.outcomes]

    def _place_trait(self, name: str, codes: np.ndarray, could_be_start: bool) -> None:
        """Give a column that is fixed over time its role, if it has one."""
        result, n_units = self.result, len(codes)
        try:
            coded = read_categories(self.numbers, name)
        except StudyError:
            return
        n_levels, is_numeric = len(coded.levels), self._is_numeric(name)
        is_numeric &= not (coded.levels.dtype == object and self.table.columns[name].labels)
        is_serial = coded.levels.dtype.kind == "i" and n_levels == n_units > np.ptp(coded.levels) > 5
        is_filled = len(np.unique(self.units.codes[coded.codes >= 0])) >= 0.9 * n_units
        if _named(name, "weight") and is_numeric:
            result.weights.append(name)
        elif _named(name, "experiment") and n_levels <= 2:
            result.experimental.append(name)
        elif (
            _named(name, "note")
            or _named(name, "treatment")
            or n_levels < 2
            or is_serial
            or (not is_numeric and max(len(spell(level)) for level in coded.levels) > 40)
        ):
            return
        elif is_numeric and coded.levels.dtype.kind == "f" and is_filled and not could_be_start:
            result.covariates.append(name)
        elif _named(name, "id") or (GROUP_NAME.search(name) and (is_numeric or n_levels > _MAX_CATEGORIES)):
            result.clusters += [name] * (n_levels < n_units)
        elif not is_numeric and n_levels > _MAX_CATEGORIES:
            result.other_covariates += [name] * (2 * n_levels < n_units)
        else:
            (result.covariates if is_filled and not could_be_start else result.other_covariates).append(name)

    def _find_cluster(self, names: list[str], start: np.ndarray) -> None:
        result, periods = self.result, self.timeline.periods
        found = find_groupings(self.numbers, names, self.units.codes, start, periods)
        if not found and (states := states_of_counties(str(result.unit), self.units.levels, start, periods)):
            found, result.derive[states.name] = [states], str(states.formula)
        groups = [group.name for group in found]
        result.clusters = [*dict.fromkeys(groups + result.clusters)]
        result.cluster_is_sure = bool(groups and GROUP_NAME.search(groups[0]))
        if result.cluster_is_sure:  # All of a group start together, so nobody in it has a match in it.
            result.covariates = [name for name in result.covariates if name != groups[0]]

    def _start(self, name: str, is_fixed: bool) -> np.ndarray | None:
        """The starts that the column gives as a cohort or a treatment, if they are plausible."""
        with suppress(StudyError):
            if not is_fixed:
                if len(read_categories(self.numbers, name).levels) > 2:
                    return None
                found = from_treatment(self.numbers, name, self.units, self.timeline)
                if self._goes_off(name, found):
                    return None
                start = found.start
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
            if np.count_nonzero((start > 0) & (start < self.n_periods)) > np.count_nonzero(start == 0) / 4:
                return start
        return None

    def _goes_off(self, name: str, found: Starts) -> bool:
        """Whether the column goes back to 0. If it could be a treatment all the same, that is noted."""
        state, unit, period = found.per_row, self.units.codes, self.timeline.row_period
        assert state is not None
        on, off = state == 1, state == 0
        n_ending = len(np.unique(unit[off & (period > found.start[unit])]))
        if n_ending and np.intersect1d(period[on], period[off]).size:
            self.on_and_off[name] = _OnAndOff(found.start, n_ending, np.bincount(unit[on]).max() == 1)
        return n_ending > 0

    def _ending_treatments(self, lasting: str | None, start: np.ndarray | None) -> list[str]:
        """The columns that go on and off and are likelier to be the treatment than `lasting` is.

        A 0/1 outcome goes on and off too, so it takes a name, the same starts, or the want of a rival.
        """
        result, n_periods = self.result, self.n_periods
        names = [name for name in self.on_and_off if not _named(name, "outcome")]
        names.sort(key=lambda name: _named(name, "shifted"))
        named = [name for name in names if _named(name, "start")]
        if lasting is None or start is None:
            others = [name for name in names if name not in named and set(result.outcomes) - {name}]
            return named + others
        # To take the cohort beside such a column would choose first_start without a word.
        spells = [name for name in names if not self.on_and_off[name].is_pulse]
        agreeing = [name for name in spells if _mostly_agree(self.on_and_off[name].start, start, n_periods)]
        return agreeing or ([] if _named(lasting, "start") and not _named(lasting, "shifted") else named)

    def _follows_time(self, name: str, codes: np.ndarray) -> bool:
        """Whether the column is the same for all units, or counts periods as age and event time do."""
        period = self.timeline.row_period
        if fixed_codes(codes, period, self.n_periods) is not None:
            return True
        values = pd.to_numeric(self.table.columns[name].cells, errors="coerce")
        offsets = values.to_numpy(float, na_value=np.nan) - period
        codes, found = pd.factorize(np.where(np.isfinite(offsets), offsets, np.nan))
        return len(found) > 0 and fixed_codes(codes, self.units.codes, len(self.units.levels)) is not None

    def _is_numeric(self, name: str) -> bool:
        column = self.table.columns[name].cells
        if is_number(column):
            return True
        text = as_text(column.iloc[:2_000]).drop_null()
        text = text.filter(~among(text, MISSING))
        return len(text) > 0 and looks_numeric(text).mean() > 0.9
