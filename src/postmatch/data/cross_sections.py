"""Recognising a survey that asks new people each period, to draft the step that collapses it."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd

from postmatch.data.categories import combined, first_rows
from postmatch.data.groupings import GROUP_NAME
from postmatch.data.row_keys import TIME_NAME, RowKeys
from postmatch.data.table import DataTable
from postmatch.data.variable import Variable

SAMPLING_UNIT = re.compile(r"(?i)psu|village|cluster|sampling.?unit")
_AFTER = re.compile(r"(?i)after|post|^af")
_TREATED = re.compile(r"(?i)treat|group|eligib")
_LEAST_PEOPLE, _MAX_TRIES = 5, 8


def collapsed(table: DataTable, keys: RowKeys) -> Iterator[tuple[str, str, DataTable]]:
    """Likely columns of groups and periods, each with a table of one row for each group and period."""
    sizes = {name: len(values) for name, values in keys.values.items() if keys.codes[name].min() >= 0}
    sizes = {name: size for name, size in sizes.items() if 2 * _LEAST_PEOPLE * size <= table.n_rows}
    times = [name for name in sizes if TIME_NAME.search(name)] or [*filter(_AFTER.search, sizes)]
    groups = [name for name in sizes if name not in times]
    groups.sort(
        key=lambda name: (
            bool(SAMPLING_UNIT.search(name)),
            not GROUP_NAME.search(name),
            not _TREATED.search(name),
            sizes[name],
        )
    )
    for time, group in product(times[:2], groups[:_MAX_TRIES]):
        cell = combined([keys.codes[group], keys.codes[time]])
        if 0.8 * sizes[group] * sizes[time] <= cell.max() + 1 <= table.n_rows / _LEAST_PEOPLE:
            yield group, time, _means(table, keys, cell)


def _means(table: DataTable, keys: RowKeys, cell: np.ndarray) -> DataTable:
    rows, columns = first_rows(cell, int(cell.max()) + 1), {}
    for name, codes in keys.codes.items():
        column = table.columns[name]
        if (codes == codes[rows][cell]).all():
            columns[name] = column.holding(column.cells.iloc[rows].reset_index(drop=True))
        elif not column.labels and not SAMPLING_UNIT.search(name):
            values = pd.to_numeric(column.cells.astype(object), errors="coerce").astype(float)
            if values.count() > column.cells.count() / 2:
                columns[name] = Variable(values.groupby(cell).mean())
    return replace(table, columns=columns, row_numbers=table.row_numbers[rows])
