"""Laying rows out as units by periods."""

import numpy as np

from postmatch._helpers.groups import blocks
from postmatch._helpers.wording import count, listing, show
from postmatch.data.categories import Coded
from postmatch.data.limits import MAX_CELLS, MIN_FILL, SPARSE_CELLS
from postmatch.data.table import DataTable
from postmatch.data.time.timeline import Timeline
from postmatch.errors import StudyError


class Grid:
    """Knows the row behind each unit and kept period, so that a column is laid out in one step."""

    def __init__(
        self, table: DataTable, units: Coded, timeline: Timeline, ignored: np.ndarray | None
    ) -> None:
        self.table, self.units, self.timeline = table, units, timeline
        self.shape = (len(units.levels), len(timeline.kept))
        n_cells = self.shape[0] * self.shape[1]
        if n_cells > MAX_CELLS or (n_cells > SPARSE_CELLS and table.n_rows < MIN_FILL * n_cells):
            raise StudyError(
                f"{self.shape[0]:,} units by {self.shape[1]:,} periods make {n_cells:,} cells for "
                f"{table.n_rows:,} rows, which is past the limit. The time column may be a timestamp, or the "
                "unit column a row number. Use coarser periods, or choose some with estimation.periods."
            )
        self._rows: np.ndarray | None = None
        self._holes: np.ndarray | None = None
        self._kept_units: np.ndarray | None = None
        self._aside_rows: np.ndarray | None = None
        self._ignored_cells = np.empty(0, dtype=np.intp)
        self.aside: dict[str, np.ndarray] = {}
        self.repeats = self._originals = np.empty(0, dtype=np.intp)
        self._conflicts: dict[str, np.ndarray] = {}

        period = timeline.row_period
        if len(timeline.kept) < len(timeline.keys):
            position = np.full(len(timeline.keys), -1)
            position[timeline.kept] = np.arange(len(timeline.kept))
            period = position[period]
            ignored = period < 0 if ignored is None else ignored | (period < 0)
        if ignored is None and len(period) == n_cells and _are_in_order(units.codes, period, self.shape[1]):
            return  # Sorted and balanced: a column only needs a new shape.
        cell = units.codes * self.shape[1]
        cell += period
        if ignored is not None:
            self._ignored_cells = cell[ignored & (period >= 0)]
            cell[ignored] = n_cells
        rows = np.full(n_cells + 1, -1)
        rows[cell[::-1]] = np.arange(len(cell))[::-1]
        self._rows = rows[:-1].reshape(self.shape)
        holes = self._rows < 0
        self._holes = holes if holes.any() else None
        if n_cells - holes.sum() < len(cell) - (0 if ignored is None else ignored.sum()):
            self.repeats = np.flatnonzero((rows[cell] != np.arange(len(cell))) & (cell < n_cells))
            self._originals = rows[cell[self.repeats]]

    def entry(self) -> np.ndarray:
        """Each unit's first period with a row, or -1 if it has none."""
        if self._holes is None:
            return np.zeros(self.shape[0], dtype=np.intp)
        return np.where(self._holes.all(axis=1), -1, self._holes.argmin(axis=1))

    def absent(self) -> np.ndarray | None:
        """Marks the kept units' periods for which the table has no row. None if there are none."""
        if self._holes is None:
            return None
        unseen = np.ones(self.shape, dtype=bool)
        unseen.flat[self._ignored_cells] = False
        absent = self._holes & (unseen if self._kept_units is None else unseen[self._kept_units])
        return absent if absent.any() else None

    def set_aside(self, units: np.ndarray) -> None:
        """From now on, `spread` also puts these units' values in `aside`. Call it before `keep_units`."""
        every = np.flatnonzero(units)[:, None] * self.shape[1] + np.arange(self.shape[1])
        self._aside_rows = every if self._rows is None else self._rows[units]

    def keep_units(self, kept: np.ndarray) -> None:
        if kept.all():
            return
        self._kept_units = kept
        if self._rows is not None:
            self._rows = self._rows[kept]
        if self._holes is not None:
            self._holes = self._holes[kept]

    def spread(self, values: np.ndarray, name: str) -> np.ndarray:
        """Floats by row as units by periods, NaN where there is no row. It may be a view of `values`."""
        self.compare_repeats(values, name)
        if self._aside_rows is not None:
            self.aside[name] = np.where(self._aside_rows < 0, np.nan, values.take(self._aside_rows))
        return self.lay_out(values)

    def lay_out(self, values: np.ndarray) -> np.ndarray:
        if self._rows is None:
            wide = values.reshape(self.shape)
            return wide if self._kept_units is None else wide[self._kept_units]
        wide = values.take(self._rows)
        if self._holes is not None:
            np.putmask(wide, self._holes, np.nan)
        return wide

    def rows_of(self, cells: np.ndarray) -> np.ndarray:
        """Marks the rows behind the marked cells of a spread column."""
        rows = np.arange(self.table.n_rows, dtype=float)
        return np.isin(rows, self.lay_out(rows)[cells])

    def compare_repeats(self, values: np.ndarray, name: str) -> None:
        again, first = values[self.repeats], values[self._originals]
        if (differs := (again != first) & ~(np.isnan(again) & np.isnan(first))).any():
            self._conflicts[name] = differs

    def note_repeats(self) -> None:
        if len(self.repeats):
            dropped = f"{count(len(self.repeats), 'identical duplicate row')} dropped"
            self.table.note(f"{dropped}.")
            self.table.warn(
                "duplicate_rows",
                f"{dropped}, starting with {self.table.place(self.repeats[0])}. Each repeats an earlier row "
                "in every column that the study uses.",
                "The estimates do not change, but check the merge or export that made them.",
            )

    def conflict(self) -> str | None:
        """The message for repeats of a unit and period that differ, in the columns seen so far."""
        if not self._conflicts:
            return None
        differs = np.logical_or.reduce(list(self._conflicts.values()))
        examples = [
            f"unit {show(self.units.levels[self.units.codes[row]])} in period "
            f"{show(self.timeline.labels[self.timeline.row_period[row]])} "
            f"({self.table.place(first)} and {self.table.place(row)})"
            for row, first in zip(self.repeats[differs][:3], self._originals[differs], strict=False)
        ]
        return (
            "A unit and period is repeated with different values of "
            f"{listing([*map(show, self._conflicts)])} in {count(int(differs.sum()), 'row')}: "
            f"{'; '.join(examples)}. Remove or combine such duplicate rows, or name unit and time columns "
            "that together tell rows apart. In prepare, keep chooses among such rows, and collapse "
            "averages them."
        )


def _are_in_order(unit: np.ndarray, period: np.ndarray, n_periods: int) -> bool:
    """Whether each row is the cell of its own number."""
    cells = ((rows.start, unit[rows] * n_periods + period[rows]) for rows in blocks(len(unit), 1))
    return all((own == np.arange(first, first + len(own))).all() for first, own in cells)


def per_unit(wide: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
    """Each unit's first value that is not missing, and the units that also have another, if any do."""
    first = wide[:, 0].copy()
    same = wide == first[:, None]
    if same.all():
        return first, None
    missing = np.isnan(wide)
    if missing[:, 0].any():
        first = wide[np.arange(len(wide)), missing.argmin(axis=1)]
        same = wide == first[:, None]
    same |= missing
    return first, None if same.all() else ~same.all(axis=1)
