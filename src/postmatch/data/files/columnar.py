"""Parquet and Feather files."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.feather
import pyarrow.parquet

from postmatch._helpers.wording import fold
from postmatch.data.categories import combined
from postmatch.data.frames import table_from_frame
from postmatch.data.groupings import fixed_codes
from postmatch.data.sampling import add_sample, sampled_rows
from postmatch.data.selection import Selection
from postmatch.data.table import DataTable

_NULLABLE = {pa.int64(): pd.Int64Dtype(), pa.uint64(): pd.UInt64Dtype()}
"""These keep all the digits of a long id in a column with gaps."""
_PARQUET = {"coerce_int96_timestamp_unit": "us"}
"""In nanoseconds, Spark's 9999-12-31 overflows to 1816."""
_HEAD_ROWS, _MOST_SAMPLED = 2_000, 12


def read_columnar(path: Path, kind: str, selection: Selection) -> DataTable:
    with path.open("rb") as file:
        names = pyarrow.parquet.read_schema(file).names if kind == "Parquet" else _feather_names(path)
        wanted = [names[position] for position in sorted(set(selection.choose(names).values()))]
        read = (
            partial(pyarrow.parquet.read_table, **_PARQUET)
            if kind == "Parquet"
            else pyarrow.feather.read_table
        )
        file.seek(0)
        # Makes pandas teach Arrow its periods and intervals, which it otherwise does only in its own readers.
        pa.array(pd.arrays.PeriodArray(np.empty(0, np.int64), dtype="period[D]"))
        table = _as_table(read(file, columns=wanted, use_threads=False), selection)
    table.note(f"Read as a {kind} file.")
    add_sample(table, selection, partial(_sample, path, kind, names, table.n_rows))
    return table


def _as_table(columns: pa.Table, selection: Selection) -> DataTable:
    """What pandas saved as its index is a column like any other."""
    frame = columns.replace_schema_metadata().to_pandas(
        types_mapper=_NULLABLE.get if any(column.null_count for column in columns.columns) else None,
        use_threads=False,
        split_blocks=True,
    )
    # Parquet keeps the categories of text only. That numbers were categories is in pandas' own notes.
    for column in (columns.schema.pandas_metadata or {}).get("columns", ()):
        if column.get("pandas_type") == "categorical" and (name := column.get("field_name")) in frame:
            frame[name] = frame[name].astype("category")
    table = table_from_frame(frame, selection)
    table.row_numbers, table.row_word = pd.RangeIndex(1, len(frame) + 1), "row"
    return table


def _feather_names(path: Path) -> list[str]:
    with pa.OSFile(str(path)) as file:
        if file.read(4) != b"FEA1":
            return list(pa.ipc.open_file(file).schema.names)
    return list(pyarrow.feather.read_table(path).column_names)


def _sample(path: Path, kind: str, names: list[str], n_rows: int, selection: Selection) -> DataTable:
    """A column is decoded whole, so only those are taken that the first rows show to be codes of units."""
    units = [name for name in names if fold(name) in map(fold, selection.data.unit_columns)]
    head = next(_batches(path, kind, names, names, _HEAD_ROWS)).slice(0, _HEAD_ROWS)
    wanted = [name for name in names if name not in units and _may_group(head, units, name)][:_MOST_SAMPLED]
    wanted = [*units, *wanted]
    if len(wanted) == 1:
        return DataTable({}, pd.RangeIndex(0))
    rows, taken = sampled_rows(n_rows, len(wanted)), []
    for batch in _batches(path, kind, names, wanted, 1 << 16):
        taken.append(batch.take(rows[(rows >= 0) & (rows < len(batch))]))
        rows -= len(batch)
    return _as_table(pa.Table.from_batches(taken), selection)


def _may_group(head: pa.RecordBatch, units: list[str], name: str) -> bool:
    values = head[name]
    if pa.types.is_nested(values.type) or isinstance(values.type, pa.BaseExtensionType):
        return False
    if pa.types.is_floating(values.type) and np.any(values.to_numpy(zero_copy_only=False) % 1 > 0):
        return False
    *ids, codes = (pd.factorize(head[each].to_pandas())[0] for each in (*units, name))
    return fixed_codes(codes, combined(ids), len(head)) is not None


def _batches(
    path: Path, kind: str, names: list[str], wanted: list[str], size: int
) -> Iterator[pa.RecordBatch]:
    with pa.OSFile(str(path)) as file:
        if kind == "Parquet":
            reader = pyarrow.parquet.ParquetFile(file, buffer_size=1 << 16, pre_buffer=False, **_PARQUET)
            yield from reader.iter_batches(size, columns=wanted, use_threads=False)
            return
        options = pa.ipc.IpcReadOptions(included_fields=[*map(names.index, wanted)], use_threads=False)
        reader = pa.ipc.open_file(file, options=options)
        yield from map(reader.get_batch, range(reader.num_record_batches))
