"""Parquet and Feather files."""

from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.feather
import pyarrow.parquet

from postmatch.data.frames import table_from_frame
from postmatch.data.selection import Selection
from postmatch.data.table import Table


def read_columnar(path: Path, kind: str, selection: Selection) -> Table:
    with path.open("rb") as file:
        names = pyarrow.parquet.read_schema(file).names if kind == "Parquet" else _feather_names(path)
        wanted = [names[position] for position in sorted(set(selection.choose(names).values()))]
        read = pd.read_parquet if kind == "Parquet" else pd.read_feather
        file.seek(0)
        # Nullable types keep all the digits of a long id in a column with gaps.
        frame = read(file, columns=wanted, dtype_backend="numpy_nullable", use_threads=False)
    table = table_from_frame(frame, selection)
    table.row_numbers, table.row_word = pd.RangeIndex(1, len(frame) + 1), "row"
    table.note(f"Read as a {kind} file.")
    return table


def _feather_names(path: Path) -> list[str]:
    with pa.OSFile(str(path)) as file:
        if file.read(4) != b"FEA1":
            return list(pa.ipc.open_file(file).schema.names)
    return list(pyarrow.feather.read_table(path).column_names)
