"""The study's columns from a DataFrame."""

from typing import Any

import pandas as pd
import pyarrow as pa

from postmatch.data.selection import Selection
from postmatch.data.table import DataTable
from postmatch.data.variable import Variable
from postmatch.errors import StudyError


def table_from_frame(frame: pd.DataFrame, selection: Selection) -> DataTable:
    """Named levels of the index count as columns."""
    if hasattr(frame, "to_pandas") and not isinstance(frame, pd.DataFrame):
        frame = _to_pandas(frame)
    if not isinstance(frame, pd.DataFrame):
        raise StudyError(
            f"The data must be a pandas DataFrame, not {type(frame).__name__}. Read a file with pandas "
            "first, or name it in a study file and use `postmatch run`."
        )
    headers = [str(name) for name in frame.columns]
    levels = [name for name in frame.index.names if name is not None and str(name) not in headers]
    columns = {}
    for name, position in selection.choose([*headers, *map(str, levels)]).items():
        if position < len(headers):
            values = frame.iloc[:, position]
        else:
            values = frame.index.get_level_values(levels[position - len(headers)])
        if isinstance(values.dtype, pd.SparseDtype):
            values = pd.Series(values.to_numpy())
        columns[name] = Variable(pd.Series(values.array, dtype=values.dtype, copy=False))
    return DataTable(columns, frame.index, "the row with index")


def _to_pandas(frame: Any) -> Any:
    """Of a polars frame or an Arrow table. As floats, long ids with gaps would lose digits."""
    nullable = {pa.int64(): pd.Int64Dtype(), pa.uint64(): pd.UInt64Dtype()}
    columns = frame.to_arrow() if hasattr(frame, "to_arrow") else frame
    if isinstance(columns, pa.Table):
        return columns.to_pandas(types_mapper=nullable.get)
    return frame.to_pandas()
