"""Rows into DataFrames with fixed columns and types, and positions into the user's own periods."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from postmatch.panel.model import Panel
from postmatch.results.stages import COLUMNS, TABLES

_TEXT_DTYPE = pd.Series([""]).dtype  # pandas 2 and 3 differ


def from_rows(table: str, rows: Sequence[Mapping[str, Any]], panel: Panel) -> pd.DataFrame:
    return from_columns(table, {name: [row.get(name) for row in rows] for name in COLUMNS[table]}, panel)


def from_columns(table: str, columns: Mapping[str, Any], panel: Panel) -> pd.DataFrame:
    """Periods and units come as positions in the panel, and None is blank."""
    return pd.DataFrame(
        {name: _column(kind, columns[name], panel) for name, kind in TABLES[table].columns.items()},
        copy=False,
    )


def _column(kind: str, values: Any, panel: Panel) -> Any:
    if kind == "period":
        positions = (
            [-1 if value is None else value for value in values] if isinstance(values, list) else values
        )
        return pd.array(list(panel.periods), panel.period_dtype).take(
            np.asarray(positions, int), allow_fill=True
        )
    if kind == "unit":
        positions = np.asarray(values, int)
        return (
            pd.Series(panel.units).array.take(positions)
            if panel.units.dtype.kind == "U"
            else panel.units[positions]
        )
    if kind == "text":
        return values if isinstance(values, pd.Series) else pd.Series(values, dtype=_TEXT_DTYPE)
    if kind == "offset":
        return pd.array(values, "Int64")
    if kind == "flag":
        return np.asarray(values, bool)
    return np.asarray(values, {"count": np.int64, "number": float}[kind])


def repeat_text(text: str, count: int) -> pd.Series:
    return pd.Series(pd.Series([text]).array.take(np.zeros(count, np.intp)))


def concatenate(table: str, frames: Iterable[pd.DataFrame], panel: Panel) -> pd.DataFrame:
    filled = [frame for frame in frames if len(frame)]
    if not filled:
        return from_rows(table, [], panel)
    joined = pd.concat(filled, ignore_index=True)
    # Parquet has no dates in whole seconds, nor a type for a column that is blank throughout.
    for name, kind in TABLES[table].columns.items():
        if kind == "period" and joined[name].dtype != panel.period_dtype:
            joined[name] = joined[name].astype(panel.period_dtype)
    return joined
