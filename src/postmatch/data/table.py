"""The columns that a study needs, as they were stored, and the record of how they were read."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from postmatch._helpers.finding import Finding
from postmatch._helpers.wording import count
from postmatch.data.missing_codes import MissingCode

Clock = Callable[[float], object]
"""Turns a number that Stata, SPSS or SAS shows as a date into that date, or a label such as 2004Q1."""


@dataclass
class Table:
    """Rows of a file or frame. Columns go by the study's names for them.

    Attributes
    ----------
    row_numbers, row_word
        What the user's own software calls each row, such as line 12.
    typed
        Whether the format tells text from numbers, so that text was stored as text on purpose.
    delimiter
        That of a text file, which hints at the decimal mark.
    missing_codes
        For a column, the codes that its NaNs may stand for.
    year_formats
        Marks the columns that Stata formats as years, which need no clock.
    has_only_data
        Whether its notes and totals have been left out already.
    sample
        Some rows of the file, with the columns that the study does not name too.
    """

    columns: dict[str, pd.Series]
    row_numbers: pd.Index
    row_word: str = "row"
    typed: bool = True
    delimiter: str | None = None
    value_labels: dict[str, dict[float, str]] = field(default_factory=dict)
    clocks: dict[str, Clock] = field(default_factory=dict)
    reading: list[str] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)
    missing_codes: dict[str, list[MissingCode]] = field(default_factory=dict)
    year_formats: dict[str, bool] = field(default_factory=dict)
    has_only_data: bool = False
    sample: "Table | None" = None

    @property
    def n_rows(self) -> int:
        return len(self.row_numbers)

    def place(self, row: int) -> str:
        return f"{self.row_word} {self.row_numbers[row]}"

    def places(self, marked: np.ndarray) -> str:
        """The first of the marked rows, and how many more there are."""
        others = int(marked.sum()) - 1
        first = self.place(int(marked.argmax()))
        return f"{first} and {count(others, 'other row')}" if others else first

    def note(self, sentence: str) -> None:
        if sentence not in self.reading:
            self.reading.append(sentence)

    def warn(self, code: str, message: str, advice: str) -> None:
        if (finding := Finding("warning", code, message, advice)) not in self.findings:
            self.findings.append(finding)

    def keep_rows(self, kept: np.ndarray) -> None:
        self.columns = {name: column[kept] for name, column in self.columns.items()}
        self.row_numbers = self.row_numbers[kept]
