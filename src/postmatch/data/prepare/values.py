"""What a part of an expression comes to: numbers, something typed in it, or stored cells."""

import math
import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from postmatch._helpers.wording import show
from postmatch.data.cells import distinct, spell
from postmatch.data.prepare.periods import dates_of, holds_dates
from postmatch.data.prepare.stored import Stored, Words
from postmatch.errors import StudyError


@dataclass(frozen=True)
class Typed:
    """A number or a text in an expression."""

    text: str
    is_number: bool

    @property
    def number(self) -> float | None:
        """Its value, even if it is in quotes."""
        return float(self.text) if self.is_number or re.fullmatch(r"-?\d+(\.\d+)?", self.text) else None


Value = np.ndarray | Typed | Stored
"""An array has a float for each row, or one for all of them. True is 1, false 0, and missing NaN."""
MISSING_VALUE = np.array([np.nan])


def is_numeric(value: Value) -> bool:
    if isinstance(value, Stored):
        return value.holds_numbers and not holds_dates(value)
    return not isinstance(value, Typed) or value.is_number


def numbers(value: Value) -> np.ndarray:
    if isinstance(value, Typed):
        if not value.is_number:
            raise StudyError(
                f"{show(value.text)} is text, and a number or a condition is needed. Put a column's name in "
                "`backticks`, not in quotes."
            )
        return np.array([float(value.text)])
    if not isinstance(value, Stored):
        return value
    if not value.clock and holds_dates(value):
        raise StudyError(
            f"{show(value.name)} holds dates or periods, which cannot be computed with. Compare them, "
            "or take their year()."
        )
    return value.numbers


def truth(value: Value) -> np.ndarray:
    """As in Stata and R, any number but 0 is true."""
    return np.abs(np.sign(numbers(value)))


def missing(value: Value) -> np.ndarray:
    if isinstance(value, Typed):
        return np.array([not value.text])
    return value.missing if isinstance(value, Stored) else np.isnan(value)


def words(value: Value) -> Words:
    if isinstance(value, Stored):
        return value.words
    if isinstance(value, Typed):
        return Words(np.zeros(1, dtype=np.intp), [value.text])
    codes, found = distinct(pd.Series(value), "")
    return Words(codes, [*map(spell, found)])


def is_plain(value: Value) -> bool:
    """Whether floats would keep all that there is to it."""
    if isinstance(value, Stored):
        return is_numeric(value) and not value.holds_codes
    return is_numeric(value)


def cells(value: Value) -> np.ndarray:
    """Floats, texts and None, which read the same whatever file they are put in."""
    if is_plain(value) and not (isinstance(value, Stored) and value.labels):
        floats = numbers(value)
        return np.where(np.isnan(floats), np.array(None), floats)
    spelt = words(value)
    texts: list[object] = [*spelt.values]
    if isinstance(value, Stored) and holds_dates(value):
        spelt, dates = dates_of(value)
        texts = [str(date or text) for date, text in zip(dates, spelt.values, strict=True)]
    return np.array([*(text or None for text in texts), None], dtype=object)[spelt.codes]


def is_blank(value: Value) -> bool:
    """Whether it is NA, as typed."""
    return isinstance(value, np.ndarray) and value.shape == (1,) and math.isnan(value[0])
