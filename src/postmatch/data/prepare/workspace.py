"""The table while the steps work on it."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from postmatch._helpers.wording import count
from postmatch.data.categories import combined
from postmatch.data.cells import as_text, distinct, is_number
from postmatch.data.prepare.cores import for_each
from postmatch.data.prepare.needs import Needs
from postmatch.data.prepare.record import JoinedFile
from postmatch.data.prepare.stored import Stored, numbers_of, taken
from postmatch.data.selection import Headers
from postmatch.data.table import DataTable
from postmatch.data.variable import Notation, Variable
from postmatch.study import Study
from postmatch.study.preparation import Fill


class Workspace:
    """A table, and what the steps have learnt about it.

    Attributes
    ----------
    headers
        The name of every column, read or not, so that a misspelt one can be suggested.
    sizes
        The columns in which a `collapse` counted the rows, and which the next one may replace.
    remarks
        The sentences of the current step's note.
    n_unknown_starts
        The units that `first` has dropped.
    place
        What warnings name, once the steps are done.
    averaged
        The files' columns behind the means of a `collapse` with `adjust` or a `sampling_unit`.
    dropped
        The unit and period of the rows that steps left out, while a `fill` may yet bring them back.
        A column that is made or replaced after that step is not among them.
    """

    def __init__(self, table: DataTable, headers: Sequence[str], study: Study) -> None:
        self.table, self.study = table, study
        self.headers = [header.strip() for header in headers]
        self.sizes: set[str] = set()
        self.step = 0
        self.remarks: list[str] = []
        self.joined: list[JoinedFile] = []
        self.n_unknown_starts = 0
        self.place: str | None = None
        self.averaged: set[str] = set()
        self.dropped: list[pd.DataFrame] = []
        self._stored: dict[str, Stored] = {}

    @property
    def n_rows(self) -> int:
        return self.table.n_rows

    @cached_property
    def _index(self) -> Headers:
        return Headers(self.headers)

    def header(self, name: str, key: str = "") -> str:
        """The column that `name` means. `key` is what named it, for the message if there is none."""
        return self.headers[self._index.find(name, key)]

    def column(self, name: str, key: str = "") -> Stored:
        header = self.header(name, key)
        if header not in self._stored:
            self._stored[header] = Stored(self.table, self.study, header, self.table.columns[header])
        return self._stored[header]

    def knows(self, name: str) -> bool:
        """Whether `name` means a column, read or not."""
        return len(self._index.candidates(name)) == 1

    def has(self, name: str | None) -> bool:
        """A column that a later step replaces unseen has not been read."""
        found = self._index.candidates(name) if name else []
        return len(found) == 1 and self.headers[found[0]] in self.table.columns

    def is_named(self, column: Stored, name: str | None) -> bool:
        """Whether this is the very column that `name` means."""
        return self.has(name) and self.column(str(name)) is column

    def new(self, name: str, cells: pd.Series, like: Variable | None = None) -> Stored:
        """Computed values, with what else is known of the variable that they are `like`."""
        notation = Notation(day_first=self.study.data.day_first)
        return Stored(
            self.table, self.study, name, replace(like or Variable(cells), cells=cells, notation=notation)
        )

    def put(self, name: str, variable: Variable, later: Needs) -> None:
        """It replaces the column that `name` meant, in any case, unless both spellings are used later."""
        old = self.header(name) if self.knows(name) else name
        if old != name and {old, name} <= later.names:
            old = name
        if old in self.headers:
            self.remark(f"{name} replaces the column {'of that name' if old == name else old}.")
        self.remove([old])
        self.sizes.discard(old)
        self.dropped = [keys.drop(columns=old, errors="ignore") for keys in self.dropped]
        if survey := self.table.survey:
            others = {header: own for header, own in survey.outcomes.items() if header != old}
            self.table.survey = replace(survey, outcomes=others)
        self.headers = [*(header for header in self.headers if header != old), name]
        self.table.columns[name] = variable

    def remove(self, names: Iterable[str]) -> None:
        """Free the columns. Their names stay known."""
        for name in list(names):
            self.table.columns.pop(name, None)
            self._stored.pop(name, None)
        self.__dict__.pop("_index", None)

    def learn(self, names: Iterable[str]) -> None:
        """Names of columns that were not read, to be suggested for a misspelt one."""
        self.headers += [name for name in names if not self.knows(name)]
        self.__dict__.pop("_index", None)

    def forget_readings(self) -> None:
        self._stored.clear()

    def take_rows(self, rows: np.ndarray) -> None:
        """Keep the rows that a mask marks or that positions list. Few columns are held twice at once."""
        self.forget_readings()
        columns = self.table.columns

        def take(name: str | None) -> None:
            if name is None:
                self.table.row_numbers = numbers_of(self.table.row_numbers, rows)
            else:
                columns[name] = columns[name].holding(taken(columns[name].cells, rows))

        for_each(take, [None, *columns], self.n_rows)
        self.table.survey = self.table.survey and self.table.survey.take(rows)

    def drop_rows(self, kept: np.ndarray) -> None:
        """As `take_rows`, with a remark on the units that lose every row."""
        if kept.all():
            return
        if all(map(self.has, self.study.data.unit_columns)) and (lost := self.n_units_without(kept)):
            self.remark(f"{count(lost, 'unit')} left the data.")
        if any(isinstance(step, Fill) for step in self.study.prepare[self.step :]):
            self.dropped.append(self.row_keys(~kept))
        self.take_rows(kept)

    def row_keys(self, rows: np.ndarray) -> pd.DataFrame:
        keys = map(self.column, filter(self.has, [*self.study.data.unit_columns, self.study.data.time]))
        return pd.DataFrame({key.name: as_text(taken(key.cells, rows)).to_pandas() for key in keys})

    def n_units_without(self, kept: np.ndarray) -> int:
        unit, *others = map(self.column, self.study.data.unit_columns)
        cells = unit.cells
        if others:
            cells = pd.Series(combined([distinct(part.cells, part.name)[0] for part in (unit, *others)]))
        if is_number(cells) or (cells.dtype != object and pd.api.types.is_string_dtype(cells.dtype)):
            # A unit's rows are mostly together, and one of each run is enough.
            changes = pd.Series(cells.array[1:] != cells.array[:-1]).to_numpy(bool, na_value=True)
            heads = np.append(True, changes | (kept[1:] != kept[:-1]))
            cells, kept = taken(cells, heads), kept[heads]
        codes, values = distinct(cells, unit.name)
        stays = np.zeros(len(values) + 1, dtype=bool)
        stays[codes[kept]] = True
        return len(values) - int(stays[:-1].sum())

    def remark(self, sentence: str) -> None:
        if sentence not in self.remarks:
            self.remarks.append(sentence)

    def warn(self, code: str, message: str, advice: str) -> None:
        """A finding, which the step's note repeats."""
        self.remark(message)
        self.table.warn(code, f"{self.place or f'Step {self.step} of prepare'}: {message}", advice)

    def under(self, positions: dict[str, int]) -> DataTable:
        """The table with the chosen columns only, under the names that the study has for them."""
        columns = {name: self.table.columns[self.headers[position]] for name, position in positions.items()}
        if survey := self.table.survey:
            found = {name: survey.outcomes.get(self.headers[at]) for name, at in positions.items()}
            survey = replace(survey, outcomes={name: own for name, own in found.items() if own})
        return replace(self.table, columns=columns, survey=survey if survey and survey.outcomes else None)
