"""The file's periods in order of time, and where any other value falls among them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from postmatch._helpers.wording import count, fold, listing, show
from postmatch.data.cells import MISSING, spell
from postmatch.data.limits import MAX_PERIODS
from postmatch.data.numbers import NumberReader
from postmatch.data.table import DataTable
from postmatch.data.time.calendar_scale import Calendar
from postmatch.data.time.dates import Date, number_as_date, parse_date
from postmatch.data.time.period_codes import coded_scale, doubt_about_order, separate_dates
from postmatch.data.time.period_column import TOO_FINE, PeriodColumn
from postmatch.data.time.period_formats import apply_formats, is_alphabetical, warn_if_alphabetical
from postmatch.data.time.periods import PeriodDtype
from postmatch.data.time.scales import Fiscal, Listed, Numbers, Scale, Value, YearSpans
from postmatch.errors import StudyError
from postmatch.study import Study


@dataclass(frozen=True)
class Timeline:
    """Every period of the file. `kept` are the positions of those that the study uses."""

    scale: Scale
    keys: np.ndarray
    labels: list[int | float | str]
    dtype: PeriodDtype
    row_period: np.ndarray
    kept: np.ndarray

    @property
    def periods(self) -> tuple[int | float | str, ...]:
        return tuple(self.labels[position] for position in self.kept)

    def describe(self) -> str:
        return f"{show(self.labels[0])} to {show(self.labels[-1])}"

    def position(self, starts: np.ndarray) -> np.ndarray:
        """The kept period in which each start falls, or the next. Past the last, steps go on as before."""
        keys = self.keys[self.kept]
        # Stata stores 2004.1 in single precision in one column and in double in another.
        slack = min(1e-7 * np.abs(keys).max(), np.diff(keys).min() / 100) if self.dtype == "float64" else 0
        # Months differ in length by up to a ninth.
        uneven = 0.12 if self.dtype == "datetime64[s]" else 1e-6
        with np.errstate(over="ignore"):
            beyond = np.ceil((starts - keys[-1]) / np.median(np.diff(keys)) - uneven)
        inside = np.searchsorted(keys, starts - slack)
        return np.where(inside < len(keys), inside, len(keys) - 1 + np.maximum(beyond, 1))


def read_timeline(
    numbers: NumberReader, study: Study, time: PeriodColumn, cohort: PeriodColumn | None
) -> Timeline:
    """Order the periods, and understand `cohort` in the same terms."""
    table = numbers.table
    blank = [position for position, text in enumerate(time.texts) if text.lower() in MISSING]
    if blank or time.codes.min() < 0:
        raise StudyError(
            f"The time column {show(time.name)} has no value in "
            f"{table.places(time.rows_with([*blank, -1]))}. Give every row its period, or remove such rows."
        )
    if len(time.texts) > MAX_PERIODS and not study.estimation.periods:
        raise _too_many_periods(time.name, len(time.texts))
    listed = [spell(period) for period in study.estimation.periods or ()]
    apply_formats(table, time, cohort, listed)
    separate_dates(time, cohort)
    day_first = None
    for column, other in ((cohort, time), (time, cohort or time)):
        if column:
            notation = column.variable.notation
            witness = other if other.variable.notation.section == notation.section else column
            day_first = column.date_order.settle(notation.day_first, witness.date_order)
            column.understand(numbers, day_first)
            if column.date_order.dates and day_first is not None:
                table.note(f"Dates in {column.name} have the {'day' if day_first else 'month'} first.")

    scale = _choose_scale(table, time, listed)
    stretches = [scale.locate(value, text) for value, text in zip(time.values, time.texts, strict=True)]
    positions = [stretch[0] for stretch in stretches if stretch]
    keys, first, rank = np.unique(np.array(positions, dtype=float), return_index=True, return_inverse=True)
    labels, dtype = _labels(time, scale, first, rank)
    is_ordered = np.array_equal(rank, np.arange(len(rank)))
    kept = np.arange(len(keys))
    if study.estimation.periods:
        kept = _chosen(study, time, scale, keys, labels, day_first)
    timeline = Timeline(scale, keys, labels, dtype, time.codes if is_ordered else rank[time.codes], kept)
    _check_size(table, time.name, timeline)
    table.note(f"{time.name} has {count(len(keys), 'period')}, from {timeline.describe()}.")
    if len(kept) < len(keys):
        table.note(f"The study keeps {len(kept):,} of them.")
    return timeline


def _choose_scale(table: DataTable, time: PeriodColumn, listed: list[str]) -> Scale:
    values, texts = time.values, time.texts
    dtype = time.variable.cells.dtype
    is_ordered = isinstance(dtype, pd.CategoricalDtype) and dtype.ordered
    ordered = [spell(level) for level in dtype.categories] if is_ordered else []
    if all(YearSpans.first_year(text) for text in texts):
        return YearSpans(texts)
    if scale := Fiscal.of_labels(texts) or coded_scale(table, time):
        return scale
    if doubt := doubt_about_order(time):
        if scale := Listed.covering(texts, listed):
            return scale
        raise StudyError(f"{doubt}, or list them all in order of time in estimation.periods.")
    floats = [value for value in values if isinstance(value, float) and abs(value) < 2**53]
    dates = [value for value in values if isinstance(value, Date)]
    if len(floats) == len(values):
        dates = list(filter(None, map(number_as_date, floats)))
    if len(dates) == len(values) and len({date.grain for date in dates}) == 1:
        return Calendar(dates, closing=time.closes_periods)
    if len(floats) == len(values):
        return Numbers()

    if numbered := Numbers.of_labels(texts):
        _warn_if_levels_disagree(table, time, numbered, ordered)
        return numbered
    # Levels in the order of the alphabet were most likely never put in order.
    if is_alphabetical(ordered) and (scale := Listed.covering(texts, listed)):
        return scale
    if scale := Listed.covering(texts, ordered, listed):
        warn_if_alphabetical(table, time.name, ordered)
        return scale

    kinds = [value.grain if isinstance(value, Date) else type(value).__name__ for value in values]
    usual = max(dict.fromkeys(kinds), key=kinds.count)
    odd = next((position for position, kind in enumerate(kinds) if kind != usual), None)
    if odd is not None and usual != "str":
        raise StudyError(
            f"{show(time.name)} has {show(texts[odd])} ({table.places(time.rows_with([odd]))}), which is not "
            f"a period like {show(texts[kinds.index(usual)])}. Write all periods in the same way."
        )
    raise StudyError(
        f"The periods in {show(time.name)}, such as {listing([*map(show, texts[:3])])}, cannot be put in "
        "order of time. Use numbers, dates or labels such as 2004Q1 and 2004-03, or list them all in order "
        "in estimation.periods."
    )


def _warn_if_levels_disagree(table: DataTable, time: PeriodColumn, scale: Numbers, levels: list[str]) -> None:
    used = set(map(fold, time.texts))
    places = [scale.locate(level, level) or (0, 0) for level in levels if fold(level) in used]
    if places != sorted(places) and not is_alphabetical(levels):
        table.warn(
            "period_order_assumed",
            f"The periods of {time.name} were ordered by the numbers in them, though its levels have another "
            f"order: {listing([*map(show, levels)])}.",
            "If the levels are in order of time, use their ranks as the periods.",
        )


def _labels(
    time: PeriodColumn, scale: Scale, first: np.ndarray, rank: np.ndarray
) -> tuple[list[int | float | str], PeriodDtype]:
    """The user's own value for each period, or the standard spelling where the file has several."""
    values = [time.values[position] for position in first]
    numbers = [value for value in values if isinstance(value, float)]
    if time.shift and all(text.isdecimal() for text in time.texts):
        return [int(time.texts[position]) for position in first], "Int64"
    # 0001 must not be shown as 1 after 9900.
    if len(numbers) == len(values) and (
        numbers == sorted(numbers) or not any(t[0] == "0" for t in time.texts)
    ):
        whole = all(number.is_integer() for number in numbers)
        return ([*map(int, numbers)], "Int64") if whole else ([*numbers], "float64")
    if isinstance(scale, Calendar) and scale.grain == "date":
        return [*map(str, values)], "datetime64[s]"
    if isinstance(scale, Calendar) and len(set(time.texts)) > len(first):
        return [*map(str, values)], "string"
    spellings = dict(sorted(zip(rank.tolist(), time.texts, strict=True)))
    return [*spellings.values()], "string"


def _chosen(
    study: Study,
    time: PeriodColumn,
    scale: Scale,
    keys: np.ndarray,
    labels: Sequence[object],
    day_first: bool | None,
) -> np.ndarray:
    kept = np.zeros(len(keys), dtype=bool)
    unknown = []
    for period in study.estimation.periods or ():
        text = spell(period)
        value: Value = parse_date(text, day_first) or text
        if isinstance(period, int | float):
            value = float(text)
        low, high = scale.locate(value, text) or (0, 0)
        inside = (low <= keys) & (keys < high)
        if not inside.any() and isinstance(value, float) and isinstance(labels[0], float):
            inside = keys.astype(np.float32) == np.float32(value)
        kept |= inside
        if not inside.any():
            unknown.append(show(period))
    if unknown:
        raise StudyError(
            f"estimation.periods lists {listing(unknown)}, which {show(time.name)} does not have. Choose "
            f"from {listing([*map(show, labels[:12])], 12, len(labels))}."
        )
    return np.flatnonzero(kept)


def _check_size(table: DataTable, name: str, timeline: Timeline) -> None:
    n_periods = len(timeline.kept)
    if n_periods < 2:
        raise StudyError(
            f"There is only one period of {show(name)}, {show(timeline.periods[0])}. The data needs one row "
            "for each unit and period, before and after treatment; if periods are columns, reshape it to "
            "long."
        )
    if n_periods > MAX_PERIODS:
        raise _too_many_periods(name, n_periods)
    if n_periods > max(20, 0.75 * table.n_rows):
        raise StudyError(f"{show(name)} has {n_periods:,} periods in {table.n_rows:,} rows. {TOO_FINE}")


def _too_many_periods(name: str, n_periods: int) -> StudyError:
    return StudyError(f"{show(name)} has {n_periods:,} periods, and the limit is {MAX_PERIODS:,}. {TOO_FINE}")
