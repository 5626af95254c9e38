"""A column with all that is known of it. Readers make it, steps hand it on, and cleaning reads it."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property

import pandas as pd

from postmatch.data.cells import MISSING
from postmatch.data.missing_codes import MissingCode

Clock = Callable[[float], object]
"""Turns a number that Stata, SPSS or SAS shows as a date into that date, or a label such as 2004Q1."""


@dataclass(frozen=True)
class Notation:
    """How a column's own file writes values. The default is that of a computed column.

    Attributes
    ----------
    section
        What a message puts before a key of that file, such as "data."; None if a step computed the values.
    missing
        The values that the study lists as missing.
    decimal, day_first
        As the study gives them.
    marks
        The decimal marks that the file's measurements show.
    delimiter
        That of a text file, which hints at the decimal mark.
    typed
        Whether text was stored as text on purpose.
    """

    section: str | None = None
    missing: tuple[str, ...] = ()
    decimal: str | None = None
    day_first: bool | None = None
    marks: frozenset[str] = frozenset()
    delimiter: str | None = None
    typed: bool = True

    def key(self, name: str) -> str:
        return f"{self.section or 'data.'}{name}"

    @cached_property
    def missing_words(self) -> frozenset[str]:
        return MISSING | {word.strip().lower() for word in self.missing}

    @cached_property
    def missing_numbers(self) -> list[float]:
        numbers = []
        for word in self.missing:
            with suppress(ValueError):
                numbers.append(float(word))
        return numbers

    @property
    def has_decimal_commas(self) -> bool:
        return self.decimal == "," if self.decimal else self.marks == {","}


@dataclass(frozen=True, eq=False)
class Variable:
    """Cells as they were stored, and what they mean.

    Attributes
    ----------
    labels
        Value labels, by their codes.
    is_year
        Whether Stata formats it as a year, which needs no clock.
    missing_codes
        The codes that its NaNs may stand for.
    is_single
        Whether it comes from 32-bit floats, in which 5.15 is 5.1500001.
    sources
        The files' columns that its values come from.
    """

    cells: pd.Series
    labels: Mapping[float, str] = field(default_factory=dict)
    clock: Clock | None = None
    is_year: bool = False
    missing_codes: tuple[MissingCode, ...] = ()
    is_single: bool = False
    notation: Notation = Notation()
    sources: frozenset[str] = frozenset()

    def holding(self, cells: pd.Series) -> "Variable":
        return replace(self, cells=cells)

    def listing_as_missing(self, *values: str) -> "Variable":
        return replace(self, notation=replace(self.notation, missing=values))
