"""Computing a parsed expression for every row at once."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import TypeVar

import numpy as np
import pandas as pd

from postmatch._helpers.wording import count, printable, show
from postmatch.data.cells import distinct
from postmatch.data.limits import MAX_PERIODS
from postmatch.data.prepare import values as read
from postmatch.data.prepare.comparing import Comparer
from postmatch.data.prepare.cores import row_by_row
from postmatch.data.prepare.stored import Stored, first_rows
from postmatch.data.prepare.values import MISSING_VALUE, Typed, Value
from postmatch.data.prepare.within_units import WithinUnits
from postmatch.data.prepare.workspace import Workspace
from postmatch.errors import StudyError
from postmatch.study.expressions import Node, parse, placed_at, pointing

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


class Evaluation:
    """One expression on the current rows.

    Attributes
    ----------
    doubtful
        Marks rows in which a missing result would stand for "not known", and not for "none".
    """

    def __init__(self, work: Workspace, text: str, makes_start: bool = False) -> None:
        self.work, self.text, self.makes_start = work, text, makes_start
        self.comparer = Comparer(work)
        self.doubtful = np.zeros(1, dtype=bool)
        self._undefined: list[_Undefined] = []

    def condition(self) -> np.ndarray:
        return np.broadcast_to(self._whole(self._truth), self.work.n_rows)

    def column(self, name: str) -> Stored:
        value, n_rows = self._whole(self._value), self.work.n_rows
        if isinstance(value, Stored):
            return value
        cells = read.numbers(value) if read.is_numeric(value) else read.cells(value)
        cells = cells if len(cells) == n_rows else np.repeat(cells, n_rows)
        return self.work.new(name, pd.Series(cells, dtype=cells.dtype, copy=False))

    def unknown_units(self) -> np.ndarray | None:
        """The rows of units whose condition in a `first` is missing throughout."""
        within = self.__dict__.get("_within")
        return within.unknown if within and within.unknown.any() else None

    def _whole(self, compute: Callable[[Node], Result]) -> Result:
        with pointing(self.text), np.errstate(all="ignore"):
            result = compute(parse(self.text))
        for undefined in self._undefined:
            if (rows := np.broadcast_to(undefined.rows, self.work.n_rows)).any():
                self.work.warn(
                    "undefined_result",
                    f"{printable(undefined.part)} does not exist in {count(int(rows.sum()), 'row')}, "
                    f"starting with {self.work.table.place(int(rows.argmax()))}, and is missing there.",
                    "Rows that go missing by their own values can bias an estimate. Check those values, or "
                    "say with ifelse() what they should give.",
                )
        return result

    @cached_property
    def _within(self) -> WithinUnits:
        return WithinUnits(self.work, self.comparer)

    def _numbers(self, node: Node) -> np.ndarray:
        with placed_at(node):
            return read.numbers(self._value(node))

    def _truth(self, node: Node) -> np.ndarray:
        with placed_at(node):
            value = self._value(node)
            is_known = node.kind in ("comparison", "in", "not") and isinstance(value, np.ndarray)
            return read.numbers(value) if is_known else read.truth(value)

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
                    return self.comparer.compare(node.operators[0], *map(self._value, parts))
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

    def _chain(self, node: Node) -> np.ndarray:
        result = self._numbers(node.parts[0])
        for operator, part in zip(node.operators, node.parts[1:], strict=True):
            result = self._computed(operator, node, result, self._numbers(part))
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
            case "year":
                return self._year(self._value(parts[0]))
            case "first":
                return self._within.first(self._truth(parts[0]))
            case "at":
                return self._within.at(*map(self._value, parts))
            case "lag":
                return self._within.lag(self._value(parts[0]), self._n_periods(parts[1:]))
        return self._computed(name, node, self._numbers(parts[0]))

    def _n_periods(self, nodes: tuple[Node, ...]) -> int:
        given = self._value(nodes[0]) if nodes else Typed("1", True)
        number = given.number if isinstance(given, Typed) else None
        if number is None or not number.is_integer() or abs(number) > MAX_PERIODS:
            with placed_at(nodes[0]):
                raise StudyError(f"A lag must be a whole number of periods, up to {MAX_PERIODS:,}.")
        return int(number)

    def _year(self, value: Value) -> np.ndarray:
        if read.is_numeric(value) and not (isinstance(value, Stored) and value.labels):
            numbers = read.numbers(value)
            value = np.where(numbers < 10_000, np.floor(numbers), numbers)  # 2003.5 lies in 2003.
        spelt, dates = self.comparer.dates(value)
        return spelt.by_row([date.start.year if date else np.nan for date in dates])

    def _ifelse(self, test: Node, *branches: Node) -> Value:
        condition = self._truth(test)
        chosen = []
        for branch, when in zip(branches, (1, 0), strict=True):
            n_earlier = len(self._undefined)
            chosen.append(self._value(branch))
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
                result = (np.minimum if name == "min" else np.maximum)(*map(read.numbers, (result, other)))
            else:
                wins = self.comparer.compare("<=" if name == "min" else ">=", result, other)
                result = self._chosen(wins, result, other)
        return result
