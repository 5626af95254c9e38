"""Computing a parsed expression for every row at once."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import TypeVar

import numpy as np
import pandas as pd

from postmatch._helpers.wording import count, printable, show
from postmatch.data.categories import first_rows
from postmatch.data.cells import distinct
from postmatch.data.limits import MAX_PERIODS
from postmatch.data.prepare import periods, within_groups
from postmatch.data.prepare import values as read
from postmatch.data.prepare.comparing import Comparer, as_shown, in_single_precision
from postmatch.data.prepare.cores import row_by_row
from postmatch.data.prepare.keys import groups_of
from postmatch.data.prepare.stacking import stacked
from postmatch.data.prepare.stored import Stored, taken
from postmatch.data.prepare.values import MISSING_VALUE, Typed, Value
from postmatch.data.prepare.within_units import WithinUnits
from postmatch.data.prepare.workspace import Workspace
from postmatch.data.time.dates import MONTHS_IN
from postmatch.data.time.period_column import fiscal_shift
from postmatch.errors import StudyError
from postmatch.study.expressions import Node, PlacedError, parse, placed_at, pointing
from postmatch.study.expressions.functions import WITHIN_UNITS

Result = TypeVar("Result")


def _power(base: np.ndarray, exponent: np.ndarray) -> np.ndarray:
    # NumPy takes anything to the power of 0 for 1, even what is missing.
    return np.where(np.isnan(base) | np.isnan(exponent), np.nan, np.power(base, exponent))


def _round(numbers: np.ndarray) -> np.ndarray:
    whole = np.floor(numbers)
    return whole + (numbers - whole >= 0.5)


def _both(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    return np.where((one == 0) | (other == 0), 0.0, one * other)


def _either(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    return np.where((one == 1) | (other == 1), 1.0, one + other)


def _choose(condition: np.ndarray, yes: np.ndarray, no: np.ndarray) -> np.ndarray:
    chosen = np.where(condition == 1, yes, no)
    return np.where(unknown, np.nan, chosen) if (unknown := np.isnan(condition)).any() else chosen


_NO_LOG = " For an outcome with zeros, take no log, and list it in estimation.proportional."
_ARITHMETIC: dict[str, Callable[..., np.ndarray]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": _power,
    "log": np.log,
    "ln": np.log,
    "log1p": np.log1p,
    "asinh": np.arcsinh,
    "exp": np.exp,
    "sqrt": np.sqrt,
    "abs": np.abs,
    "floor": np.floor,
    "round": _round,
}


@dataclass
class _Undefined:
    """The rows in which a part of the expression has no result, though its arguments have values."""

    part: str
    rows: np.ndarray


@dataclass
class _Measured:
    """The rows in which a column's values count as amounts. There, a code for missing does harm."""

    column: Stored
    rows: np.ndarray


class Evaluation:
    """One expression on the current rows.

    Attributes
    ----------
    doubtful
        Marks rows in which a missing result would stand for "not known", and not for "none".
    """

    def __init__(self, work: Workspace, text: str, makes_start: bool = False) -> None:
        self.work, self.text, self.makes_start = work, text, makes_start
        self._read = [work.column(name).variable for name in parse(text).columns() if work.has(name)]
        self.comparer = Comparer(work, any(variable.is_single for variable in self._read))
        self._measured: list[_Measured] = []
        self._tested: list[tuple[Stored, float]] = []
        self.doubtful = np.zeros(1, dtype=bool)
        self._undefined: list[_Undefined] = []

    def condition(self) -> np.ndarray:
        condition = np.broadcast_to(self._whole(self._truth), self.work.n_rows)
        self._warn_of_suspects(condition == 1)
        return condition

    def column(self, name: str) -> Stored:
        column = self._as_column(self._whole(self._value), name)
        if self._measured:
            self._warn_of_suspects(self.makes_start or ~column.missing)
        variable = replace(
            column.variable,
            is_single=column.variable.is_single or self.comparer.is_single,
            sources=frozenset(source for variable in self._read for source in variable.sources),
        )
        return Stored(column.home, column.study, column.name, variable)

    def _as_column(self, value: Value, name: str = "") -> Stored:
        if isinstance(value, Stored):
            return value
        cells = read.numbers(value) if read.is_numeric(value) else read.cells(value)
        cells = cells if len(cells) == self.work.n_rows else np.repeat(cells, self.work.n_rows)
        return self.work.new(name, pd.Series(cells, dtype=cells.dtype, copy=False))

    def _measure(self, value: Value) -> Value:
        data = self.work.study.data
        if isinstance(value, Stored) and read.is_numeric(value):
            is_period = any(self.work.is_named(value, name) for name in (data.time, data.cohort))
            self._measured += [] if is_period else [_Measured(value, np.ones(1, dtype=bool))]
        return value

    def _note_test(self, value: Value, others: Iterable[Value]) -> None:
        if isinstance(value, Stored) and read.is_numeric(value):
            typed = (other.number for other in others if isinstance(other, Typed))
            self._tested += [(value, number) for number in typed if number is not None]

    def _warn_of_suspects(self, used: np.ndarray | bool) -> None:
        """A row that is tested for its code is taken to be dealt with. In a start, 9999 and inf are never."""
        for measured in self._measured:
            if measured.column.suspects:
                untested = (column.numbers != number for column, number in self._tested)
                rows = reduce(np.logical_and, untested, measured.rows & used)
                measured.column.warn_of_suspects(rows, [9999, np.inf] * self.makes_start)

    def _across_rows(self, node: Node) -> Value:
        """A code here reaches other rows, whatever the rest of the expression does in its own."""
        outer, self._measured, self._tested = (self._measured, self._tested), [], []
        name, parts = node.word, node.parts
        if name == "first":
            value: Value = self._within.first(self._truth(parts[0]))
        elif name == "at":
            value = self._within.at(*map(self._value, parts))
        elif name == "lag":
            value = self._within.lag(self._value(parts[0]), self._n_periods(parts[1:]))
        else:
            value = self._of_groups(name, *parts)
        self._warn_of_suspects(True)
        self._measured, self._tested = outer
        return value

    def unknown_units(self) -> np.ndarray | None:
        """The rows of units whose condition in a `first` is missing throughout."""
        within = self.__dict__.get("_within")
        return within.unknown if within and within.unknown.any() else None

    def _whole(self, compute: Callable[[Node], Result]) -> Result:
        with pointing(self.text), np.errstate(all="ignore"):
            result = compute(parse(self.text))
        for undefined in self._undefined:
            if (rows := np.broadcast_to(undefined.rows, self.work.n_rows)).any():
                is_log = undefined.part.partition("(")[0].strip() in ("log", "ln")
                self.work.warn(
                    "undefined_result",
                    f"{printable(undefined.part)} does not exist in {count(int(rows.sum()), 'row')}, "
                    f"starting with {self.work.table.place(int(rows.argmax()))}, and is missing there.",
                    "Rows that go missing by their own values can bias an estimate. Check those values, or "
                    "say with ifelse() what they should give." + _NO_LOG * is_log,
                )
        return result

    @cached_property
    def _within(self) -> WithinUnits:
        return WithinUnits(self.work, self.comparer)

    def _numbers(self, node: Node) -> np.ndarray:
        with placed_at(node):
            return read.numbers(self._measure(self._value(node)))

    def _truth(self, node: Node) -> np.ndarray:
        with placed_at(node):
            value = self._value(node)
            is_known = node.kind in ("comparison", "in", "not") and isinstance(value, np.ndarray)
            return read.numbers(value) if is_known else read.truth(self._measure(value))

    def _value(self, node: Node) -> Value:
        parts = node.parts
        with placed_at(node):
            match node.kind:
                case "number" | "text":
                    return Typed(node.word, node.kind == "number")
                case "missing":
                    return MISSING_VALUE
                case "column":
                    return self._column(node.word)
                case "negative" if parts[0].kind == "number":
                    return Typed(f"-{parts[0].word}", True)
                case "negative":
                    return -self._numbers(parts[0])
                case "not":
                    return 1 - self._truth(parts[0])
                case "comparison":
                    return self._comparison(node.operators[0], *map(self._value, parts))
                case "in":
                    return self._among(self._value(parts[0]), parts[1:])
                case "chain":
                    return self._logic(node) if node.operators[0] in "&|" else self._chain(node)
            return self._call(node)

    def _column(self, name: str) -> Stored:
        column = self.work.column(name)
        if self.makes_start and (errors := column.error_cells()).any():
            raise StudyError(
                f"{show(column.name)} has {show(column.cells.iloc[int(errors.argmax())])} "
                f"({self.work.table.places(errors)}), which would become never treated. Correct the formula."
            )
        return column

    def _comparison(self, operator: str, *sides: Value) -> np.ndarray:
        time = self.work.study.data.time
        is_in_time = any(isinstance(side, Stored) and self.work.is_named(side, time) for side in sides)
        result = self.comparer.compare(operator, *sides)
        for side in sides:
            self._note_test(side, sides)
        if operator not in ("==", "!=") and not is_in_time and all(map(read.is_numeric, sides)):
            for side in sides:
                # A test such as wage < 900000 may be there to single the code out.
                codes = [rows for _, rows in side.suspects] if isinstance(side, Stored) else []
                if not any(np.array_equal(result == holds, rows) for rows in codes for holds in (0, 1)):
                    self._measure(side)
        return result

    def _chain(self, node: Node) -> np.ndarray:
        result = self._numbers(node.parts[0])
        for operator, part in zip(node.operators, node.parts[1:], strict=True):
            one, other = result, self._numbers(part)
            result = self._computed(operator, node, one, other)
            if operator == "-" and self.comparer.is_single:  # Or the gap between two 5.15s would be above 0.
                result[(in_single_precision(one) == in_single_precision(other)) & ~np.isnan(result)] = 0
        return result

    def _computed(self, name: str, node: Node, *arguments: np.ndarray) -> np.ndarray:
        result = row_by_row(_ARITHMETIC[name], *arguments)
        if not (finite := np.isfinite(result)).all():
            undefined = reduce(np.logical_and, (~np.isnan(argument) for argument in arguments), ~finite)
            result[~finite] = np.nan
            if undefined.any():
                self.doubtful = self.doubtful | undefined
                self._record(self.text[node.start : node.end], undefined)
        return result

    def _record(self, part: str, rows: np.ndarray) -> None:
        if self._undefined and self._undefined[-1].part == part:
            rows = rows | self._undefined.pop().rows
        self._undefined.append(_Undefined(part, rows))

    def _only_where(self, used: np.ndarray, n_earlier: int) -> None:
        """What has no result does not matter in rows where it is not used, as in ifelse(x > 0, log(x), 0)."""
        for undefined in self._undefined[n_earlier:]:
            undefined.rows = undefined.rows & used

    def _logic(self, node: Node) -> np.ndarray:
        n_earlier = len(self._undefined)
        result = reduce(_both if node.operators[0] == "&" else _either, map(self._truth, node.parts))
        self._only_where(np.isnan(result), n_earlier)
        return result

    def _among(self, value: Value, nodes: tuple[Node, ...]) -> np.ndarray:
        choices = [*map(self._value, nodes)]
        self._note_test(value, choices)
        codes: np.ndarray | slice = slice(None)
        is_time = isinstance(value, Stored) and self.work.is_named(value, self.work.study.data.time)
        if isinstance(value, Stored) and not is_time and all(isinstance(each, Typed) for each in choices):
            # A long list is compared with each distinct value, not with each row.
            codes, found = distinct(value.cells, value.name)
            value = value.take(np.append(first_rows(codes, len(found)), -1))
        result = np.zeros(1)
        for node, choice in zip(nodes, choices, strict=True):
            with placed_at(node):
                result = _either(result, self.comparer.compare("==", value, choice))
        return result[codes]

    def _call(self, node: Node) -> Value:
        name, parts = node.word, node.parts
        match name:
            case "ifelse":
                return self._ifelse(*parts)
            case "min" | "max":
                return self._extreme(name, parts)
            case "missing":
                n_earlier = len(self._undefined)
                result = reduce(np.logical_or, (read.missing(self._value(part)) for part in parts))
                del self._undefined[n_earlier:]
                return result.astype(float)
            case "year" | "quarter" | "month":
                return self._part_of_date(name, self._value(parts[0]))
            case "lower":
                return self._text(self._value(parts[0]), str.lower)
            case "substr":
                return self._substr(*parts)
            case "row":
                return np.arange(1.0, self.work.n_rows + 1)
            case _ if name.startswith("group_") or name in WITHIN_UNITS:
                return self._across_rows(node)
        return self._computed(name, node, self._numbers(parts[0]))

    def _n_periods(self, nodes: tuple[Node, ...]) -> int:
        rule = f"A lag must be a whole number of periods, up to {MAX_PERIODS:,}."
        return (
            int(self._typed(nodes[0], lambda n: n.is_integer() and abs(n) <= MAX_PERIODS, rule))
            if nodes
            else 1
        )

    def _typed(self, node: Node, is_allowed: Callable[[float], bool], rule: str) -> float:
        """An argument that must be a number as typed."""
        given = self._value(node)
        if not isinstance(given, Typed) or given.number is None or not is_allowed(given.number):
            raise PlacedError(rule, node.start, node.end)
        return given.number

    def _part_of_date(self, part: str, value: Value) -> np.ndarray:
        shift = isinstance(value, Stored) and fiscal_shift(distinct(value.cells, value.name)[1])
        if read.is_numeric(value) and not (isinstance(value, Stored) and value.labels):
            numbers = read.numbers(value)
            value = np.where(numbers < 10_000, np.floor(numbers), numbers)  # 2003.5 lies in 2003.
        spelt, dates = self.comparer.dates(value)
        months = np.array([date.month_number - (shift or 0) if date else np.nan for date in dates])
        if part == "year":
            return spelt.by_row(months // 12)
        length = 3 if part == "quarter" else 1
        for text, date in zip(spelt.values, dates, strict=True):
            if date and (date.grain == "week" or MONTHS_IN.get(date.grain, 1) > length or (shift or 0) % 3):
                grain = "fiscal " * bool(shift) + date.grain
                raise StudyError(f"{show(text)} is a {grain}, which need not lie in one {part}.")
        return spelt.by_row(months % 12 // length + 1)

    def _text(self, value: Value, change: Callable[[str], str]) -> Stored:
        spelt = as_shown(self._as_column(value))
        texts = pd.Series([change(text) or None for text in spelt.values], dtype="string[pyarrow]")
        return self.work.new(printable(self.text), taken(texts, spelt.codes))

    def _substr(self, text: Node, first: Node, length: Node) -> Stored:
        value = self._measure(self._value(text))
        if isinstance(value, Stored) and value.labels:
            raise StudyError(
                f"{show(value.name)} has value labels. For the digits of its codes, write x + 0 in place "
                "of x; for its labels, lower(x)."
            )
        rule = "The first letter is number 1, and the last -1."
        at = int(self._typed(first, lambda n: n.is_integer() and n != 0, rule))
        size = int(self._typed(length, lambda n: n.is_integer() and n > 0, "The length must be 1 or more."))
        return self._text(value, lambda word: word[at - (at > 0) :][:size])

    def _of_groups(self, name: str, node: Node, *by: Node) -> Value:
        if name == "group_quantile":
            share = self._typed(by[0], lambda p: 0 <= p <= 1, "The share must be from 0 to 1, as in 0.99.")
            return within_groups.quantile(self._numbers(node), share, self._groups(by[1:]))
        groups = self._groups(by)
        if name == "group_count":
            return within_groups.n_known(self._value(node), groups)
        if name not in ("group_min", "group_max"):
            return within_groups.summary(name, self._numbers(node), groups)
        value = self._measure(self._value(node))
        if not (isinstance(value, Stored) and periods.holds_dates(value)):
            return within_groups.extreme(name, value, read.numbers(value), groups)
        spelt, dates = self.comparer.dates(value)
        ranks = spelt.by_row([periods.stretch(date)[0] if date else np.nan for date in dates])
        return within_groups.extreme(name, value, ranks, groups)

    def _groups(self, by: tuple[Node, ...]) -> np.ndarray:
        columns = [self._as_column(self._value(node)) for node in by]
        return groups_of(columns) if columns else np.zeros(self.work.n_rows, dtype=np.intp)

    def _ifelse(self, test: Node, *branches: Node) -> Value:
        condition = self._truth(test)
        chosen = []
        for branch, when in zip(branches, (1, 0), strict=True):
            n_earlier, n_measured = len(self._undefined), len(self._measured)
            chosen.append(self._value(branch))
            if all(other.kind not in ("text", "missing") for other in branches):
                self._measure(chosen[-1])
            for measured in self._measured[n_measured:]:
                measured.rows = measured.rows & (condition == when)
            if len(self._undefined) > n_earlier:
                self._only_where(condition == when, n_earlier)
        self.doubtful = self.doubtful | np.isnan(condition)
        return self._chosen(condition, *chosen)

    def _chosen(self, condition: np.ndarray, yes: Value, no: Value) -> Value:
        n_rows = self.work.n_rows
        for column, other, when in ((yes, no, 1), (no, yes, 0)):
            if isinstance(column, Stored) and read.is_blank(other):
                return column.take(np.where(condition == when, np.arange(n_rows), -1))
        if read.is_plain(yes) and read.is_plain(no):
            if any(
                isinstance(side, Stored) and (side.labels or side.variable.missing_codes)
                for side in (yes, no)
            ):
                both = stacked([self._as_column(yes), self._as_column(no)])
                rows = np.where(np.isnan(condition), -1, np.arange(n_rows) + n_rows * (condition == 0))
                name = yes.name if isinstance(yes, Stored) else printable(self.text)
                return Stored(self.work.table, self.work.study, name, both.holding(taken(both.cells, rows)))
            return row_by_row(_choose, condition, read.numbers(yes), read.numbers(no))
        cells = np.where(np.broadcast_to(condition, n_rows) == 1, read.cells(yes), read.cells(no))
        cells[np.broadcast_to(np.isnan(condition), n_rows)] = None
        return self.work.new(printable(self.text), pd.Series(cells, dtype=object))

    def _extreme(self, name: str, nodes: tuple[Node, ...]) -> Value:
        result = self._value(nodes[0])
        for node in nodes[1:]:
            other = self._value(node)
            self.doubtful = self.doubtful | (read.missing(result) != read.missing(other))
            if read.is_numeric(result) and read.is_numeric(other):
                result = (np.minimum if name == "min" else np.maximum)(
                    *(read.numbers(self._measure(side)) for side in (result, other))
                )
            else:
                wins = self.comparer.compare("<=" if name == "min" else ">=", result, other)
                result = self._chosen(wins, result, other)
        return result
