"""Comparing two values: by time if they are periods, and otherwise as numbers or as text."""

import unicodedata
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd

from postmatch._helpers.wording import listing, nearest, show
from postmatch.data.cells import spell
from postmatch.data.prepare import periods
from postmatch.data.prepare.cores import row_by_row
from postmatch.data.prepare.stored import EXACT_BELOW, Stored, Words
from postmatch.data.prepare.values import Typed, Value, is_blank, is_numeric, numbers, words
from postmatch.data.prepare.workspace import Workspace
from postmatch.data.time.dates import Date
from postmatch.errors import StudyError

_OPERATORS = {
    "==": np.equal,
    "!=": np.not_equal,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
}
_MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<="}
_EQUALITIES = ("==", "!=")


class Stretches(NamedTuple):
    """For each row, the time from `low` up to `high`."""

    low: np.ndarray
    high: np.ndarray


class Comparer:
    """Compares values of one expression, and reads the time column once for all of them."""

    def __init__(self, work: Workspace, is_single: bool = False) -> None:
        self.work, self.is_single = work, is_single
        self._times: periods.Times | StudyError | None = None

    def times(self) -> periods.Times:
        if self._times is None:
            try:
                self._times = periods.read_times(self.work.column(self.work.study.data.time, "time"))
            except StudyError as error:
                self._times = error
        if isinstance(self._times, StudyError):
            raise self._times
        return self._times

    def compare(self, operator: str, left: Value, right: Value) -> np.ndarray:
        if any(is_blank(side) or side == Typed("", False) for side in (left, right) if not _is_rows(side)):
            raise StudyError("Nothing compares with a missing value. Write missing(x), or not missing(x).")
        if self._rank(right) > self._rank(left):
            operator, left, right = _MIRRORED.get(operator, operator), right, left
        result = self._compared(operator, left, right)
        is_absent = operator in _EQUALITIES and not (result == (operator == "==")).any()
        # A test for 0 is mostly a guard, as before a division.
        if is_absent and isinstance(left, Stored) and isinstance(right, Typed) and right.number != 0:
            self._warn_of_absence(left, right)
        return result

    def _compared(self, operator: str, left: Value, right: Value) -> np.ndarray:
        if self._rank(left) == 3 and (result := self._on_the_timeline(operator, right)) is not None:
            return result
        if is_numeric(left) and is_numeric(right):
            return _as_numbers(operator, left, right, self.is_single)
        if isinstance(left, Stored) and left.clock and _are_its_counts(left, right):
            return _as_numbers(operator, left, right, self.is_single)
        if _are_periods(left, right, operator):
            return self._by_the_calendar(operator, left, right)
        if is_numeric(right) or (is_numeric(left) and not _is_labelled(left)):
            return self._number_with_text(operator, left, right)
        return self._as_text(operator, left, right)

    def _rank(self, value: Value) -> int:
        """The side that ranks higher says how to read the other."""
        if isinstance(value, Stored):
            return 3 if self.work.is_named(value, self.work.study.data.time) else 2
        return int(not isinstance(value, Typed))

    def _on_the_timeline(self, operator: str, other: Value) -> np.ndarray | None:
        """None where the time column says no more than any other would."""
        try:
            times = self.times()
        except StudyError:
            return None  # An earlier step may see dates that only a later one turns into periods.
        rise = times.rise_as_numbers
        if is_numeric(other) and rise and float(times.timeline.labels[-1]) < 10_000:
            labels = np.append(np.array(times.timeline.labels, dtype=float), np.nan)
            return _ordered(operator, labels[times.period], numbers(other), times.timeline.dtype == "float64")
        spelt, found = self.located(other)
        if unplaced := [text for text, place in zip(spelt.values, found, strict=True) if place is None]:
            if is_numeric(other) and (rise or self.work.column(self.work.study.data.time).clock):
                return None
            self._pass_over(other, unplaced, f"a period like {show(times.timeline.labels[0])}")
        keys = np.append(times.timeline.keys, np.nan)[times.period]
        return _overlapping(operator, Stretches(keys, np.nextafter(keys, np.inf)), _by_row(spelt, found))

    def located(self, value: Value) -> tuple[Words, list[tuple[float, float] | None]]:
        """The distinct values, and where each lies on the timeline."""
        times, time = self.times(), self.work.column(self.work.study.data.time)
        if time.clock and _are_its_counts(time, value):
            value = self.work.new(time.name, pd.Series(numbers(value)), time.variable)
        spelt, dates = self._dates(value, spans=False)
        pairs = zip(spelt.values, dates, strict=True)
        return spelt, [times.locate(text, date) for text, date in pairs]

    def _dates(self, value: Value, spans: bool) -> tuple[Words, list[Date | None]]:
        if isinstance(value, Stored):
            spelt, dates = periods.dates_of(value)
        else:
            spelt = words(value)
            dates = periods.read_dates(spelt.values, "this expression", self.work.study.data.day_first)
        if spans:
            dates = [periods.first_year(text) or date for text, date in zip(spelt.values, dates, strict=True)]
        return spelt, dates

    def dates(self, value: Value, spans: bool | None = None) -> tuple[Words, list[Date | None]]:
        """The distinct values as dates. Only one that says never may be none."""
        spelt, dates = self._dates(value, _has_year_spans(value) if spans is None else spans)
        if unread := [text for text, date in zip(spelt.values, dates, strict=True) if date is None]:
            self._pass_over(value, unread, "a date or a period")
        return spelt, dates

    def _pass_over(self, value: Value, texts: list[str], expected: str) -> None:
        name = show(value.name) if isinstance(value, Stored) else "This"
        if isinstance(value, Typed):
            raise StudyError(f"{show(value.text)} is not {expected}.")
        if wrong := [text for text in texts if not periods.says_never(text)]:
            raise StudyError(
                f"{name} has {listing([*map(show, wrong[:3])])}, which is not {expected}. Correct it, or "
                "list it in data.missing."
            )
        self.work.warn(
            "not_a_period",
            f"{name} has {listing([*map(show, texts)])}, which is no period and counted as missing.",
            "If it means never treated, give the column itself as the cohort, or test for it with ==.",
        )

    def _by_the_calendar(self, operator: str, left: Value, right: Value) -> np.ndarray:
        spans = _has_year_spans(left) or _has_year_spans(right)
        sides = [self.dates(side, spans) for side in (left, right)]
        grains = {date.grain for _, dates in sides for date in dates if date}
        if "week" in grains and grains - {"week", "year"}:
            raise StudyError("Software disagrees on where weeks begin. Compare weeks with weeks or years.")
        one, other = (
            _by_row(spelt, [periods.stretch(date) if date else None for date in dates])
            for spelt, dates in sides
        )
        return _overlapping(operator, one, other)

    def _number_with_text(self, operator: str, left: Value, right: Value) -> np.ndarray:
        if isinstance(left, Stored) and periods.holds_dates(left):
            if operator in _EQUALITIES:
                return self._as_text(operator, left, right)  # As in start == 0.
            return self._by_the_calendar(operator, left, right)
        if isinstance(right, Typed) and not right.is_number and isinstance(left, Stored):
            is_a_code = left.holds_codes or right.number is None
            if operator in _EQUALITIES and is_a_code and not pd.api.types.is_float_dtype(left.cells):
                return self._as_text(operator, left, right)
        if isinstance(right, Typed) and right.number is not None:
            right = Typed(right.text, True)
        for side in (left, right):
            if isinstance(side, Stored) and not side.holds_numbers and not side.holds_answers:
                raise StudyError(
                    f"{show(side.name)} holds text, such as {show(side.words.values[0])}, and is compared "
                    "with a number. Compare it with text in quotes."
                )
        return _as_numbers(operator, left, right, self.is_single)

    def _as_text(self, operator: str, left: Value, right: Value) -> np.ndarray:
        one, other = as_shown(left), as_shown(right)
        if isinstance(right, Typed):
            other = Words(other.codes, [unicodedata.normalize("NFC", right.text)])
        order = [*dict.fromkeys([*one.values, *other.values])]
        if operator not in _EQUALITIES:
            order = _levels(left, [*one.values, *other.values])
        rank = {word: float(position) for position, word in enumerate(order)}
        ranks = [side.by_row([rank[word] for word in side.values]) for side in (one, other)]
        return _ordered(operator, ranks[0], ranks[1])

    def _warn_of_absence(self, column: Stored, value: Typed) -> None:
        close = None if value.number is not None else nearest(value.text, as_shown(column).values[:5_000])
        self.work.warn(
            "value_not_found",
            f"No row has {show(value.text)} in {column.name}.",
            f"Did you mean {show(close)}?" if close else "Check its spelling.",
        )


def _is_rows(value: Value) -> bool:
    return isinstance(value, np.ndarray) and not is_blank(value)


def as_shown(value: Value) -> Words:
    return periods.dates_of(value)[0] if isinstance(value, Stored) and value.clock else words(value)


def _is_labelled(value: Value) -> bool:
    return isinstance(value, Stored) and bool(value.labels)


def _has_year_spans(value: Value) -> bool:
    return (
        isinstance(value, Stored)
        and periods.holds_dates(value)
        and periods.are_year_spans(value.words.values)
    )


def _are_its_counts(column: Stored, other: Value) -> bool:
    """Whether numbers beside a date format count as it does, like 206 for 2011Q3, and are not years."""
    if not is_numeric(other):
        return False
    found = numbers(other)
    found = np.unique(found[np.isfinite(found) & (found != 0)])
    return not len(found) or not all(periods.read_dates([*map(spell, found[:1_000])], column.name, None))


def _are_periods(left: Value, right: Value, operator: str) -> bool:
    if isinstance(right, Typed):
        with suppress(StudyError):
            if not periods.read_dates([right.text], "", None)[0] and not periods.first_year(right.text):
                return operator not in _EQUALITIES and isinstance(left, Stored) and periods.holds_dates(left)
        return (is_numeric(left) and not right.number) or _holds_dates(left)
    return _holds_dates(left) or _holds_dates(right)


def _holds_dates(value: Value) -> bool:
    if isinstance(value, Typed):
        return not value.is_number
    return isinstance(value, Stored) and periods.holds_dates(value)


def _levels(column: Value, values: list[str]) -> list[str]:
    """The order of an ordered factor's levels, or of value labels."""
    order: list[str] = []
    if isinstance(column, Stored):
        dtype = column.cells.dtype
        order = [label.strip() for _, label in sorted(column.labels.items())]
        if isinstance(dtype, pd.CategoricalDtype) and dtype.ordered:
            order = [spell(level).strip() for level in dtype.categories]
    if not set(values) <= set(order):
        levels = f" Its levels are {listing([*map(show, order)], 10)}." if order else ""
        raise StudyError(
            f'This text has no order. Compare it with == or !=, or write x in ["a", "b"].{levels}'
        )
    return order


def _as_numbers(operator: str, left: Value, right: Value, is_single: bool) -> np.ndarray:
    one, other = numbers(left), numbers(right)
    result = _ordered(operator, one, other, is_single)
    if operator not in _EQUALITIES or not isinstance(left, Stored) or isinstance(right, np.ndarray):
        return result
    if (np.abs(other) >= EXACT_BELOW).any() and left.holds_codes:
        ids, others = left.words, words(right)
        same = ids.by_row(np.array(ids.values, object)) == others.by_row(np.array(others.values, object))
        return np.where(np.isnan(result), np.nan, same == (operator == "=="))
    return result


def in_single_precision(values: np.ndarray) -> np.ndarray:
    """Stata's float 5.15 is not the 5.15 that one types, until both are rounded. Whole numbers may be ids."""
    return np.where(values == np.floor(values), values, values.astype(np.float32))


def _ordered(operator: str, one: np.ndarray, other: np.ndarray, single: bool = False) -> np.ndarray:
    if single:
        one, other = in_single_precision(one), in_single_precision(other)

    def compare(left: np.ndarray, right: np.ndarray) -> np.ndarray:
        holds, unknown = _OPERATORS[operator](left, right), np.isnan(left) | np.isnan(right)
        return np.where(unknown, np.nan, holds) if unknown.any() else np.asarray(holds)

    return row_by_row(compare, one, other)


def _by_row(spelt: Words, found: list[tuple[float, float] | None]) -> Stretches:
    ends = np.array([place or (np.nan, np.nan) for place in found], dtype=float).reshape(-1, 2)
    return Stretches(spelt.by_row(ends[:, 0]), spelt.by_row(ends[:, 1]))


def _overlapping(operator: str, one: Stretches, other: Stretches) -> np.ndarray:
    """Two periods are equal if one holds the other, so that every quarter of 2011 is <= 2011."""
    order = (one.low >= other.high).astype(float) - (one.high <= other.low)
    order[np.isnan(one.low) | np.isnan(other.low)] = np.nan
    return _ordered(operator, order, np.zeros(1))
