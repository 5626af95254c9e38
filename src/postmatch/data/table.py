"""The columns that a study needs, as they were stored, and the record of how they were read."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from postmatch._helpers.finding import Finding
from postmatch._helpers.wording import count, fold
from postmatch.data.survey import Survey
from postmatch.data.variable import Variable


@dataclass
class DataTable:
    """Rows of a file or frame. Columns go by the study's names for them.

    Attributes
    ----------
    row_numbers, row_word
        What the user's own software calls each row, such as line 12.
    typed
        Whether the format tells text from numbers, so that text was stored as text on purpose.
    delimiter
        That of a text file, which hints at the decimal mark.
    has_only_data
        Whether its notes and totals have been left out already.
    sample
        Some rows of the file, with the columns that the study does not name too.
    survey
        After a `collapse`, the sampling error of the outcomes' means.
    """

    columns: dict[str, Variable]
    row_numbers: pd.Index
    row_word: str = "row"
    typed: bool = True
    delimiter: str | None = None
    reading: list[str] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)
    has_only_data: bool = False
    sample: "DataTable | None" = None
    survey: Survey | None = None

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
        """Once, though a step may spell a column in another case than the study does."""
        if all((old.code, fold(old.message)) != (code, fold(message)) for old in self.findings):
            self.findings.append(Finding("warning", code, message, advice))

    def keep_rows(self, kept: np.ndarray) -> None:
        self.columns = {name: column.holding(column.cells[kept]) for name, column in self.columns.items()}
        self.row_numbers = self.row_numbers[kept]
        self.survey = self.survey and self.survey.take(kept)
