"""Rows into DataFrames with fixed columns and types, and positions into the user's own periods."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from postmatch.panel.model import Panel
from postmatch.results.schema import COLUMNS

_PERIODS = {"cohort", "period", "against", "first_period", "last_period"}
_UNITS = {"unit", "treated_unit", "control_unit"}
_COUNTS = {
    *("n_treated", "n_controls", "n_units", "n_treated_dropped", "n_pool"),
    *("n_periods", "neighbors"),
}
_TEXT = {
    *("outcome", "match", "level", "phase", "test", "specification", "component", "kind", "note"),
    *("reason", "covariate", "sample", "severity", "code", "message", "advice"),
}
_TEXT_DTYPE = pd.Series([""]).dtype  # pandas 2 and 3 differ


def from_rows(table: str, rows: Sequence[Mapping[str, Any]], panel: Panel) -> pd.DataFrame:
    return from_columns(table, {name: [row.get(name) for row in rows] for name in COLUMNS[table]}, panel)


def from_columns(table: str, columns: Mapping[str, Any], panel: Panel) -> pd.DataFrame:
    """Periods and units come as positions in the panel, and None is blank."""
    return pd.DataFrame(
        {name: _column(table, name, columns[name], panel) for name in COLUMNS[table]}, copy=False
    )


def _column(table: str, name: str, values: Any, panel: Panel) -> Any:
    if name in _PERIODS:
        positions = (
            [-1 if value is None else value for value in values] if isinstance(values, list) else values
        )
        return pd.array(list(panel.periods), panel.period_dtype).take(
            np.asarray(positions, int), allow_fill=True
        )
    if name in _UNITS:
        positions = np.asarray(values, int)
        return (
            pd.Series(panel.units).array.take(positions)
            if panel.units.dtype.kind == "U"
            else panel.units[positions]
        )
    if name in _TEXT:
        return values if isinstance(values, pd.Series) else pd.Series(values, dtype=_TEXT_DTYPE)
    if name == "event_time":
        return pd.array(values, "Int64")
    if (table, name) == ("weights", "treated"):
        return np.asarray(values, bool)
    return np.asarray(values, np.int64 if name in _COUNTS else float)


def repeat_text(text: str, count: int) -> pd.Series:
    return pd.Series(pd.Series([text]).array.take(np.zeros(count, np.intp)))


def concatenate(table: str, frames: Iterable[pd.DataFrame], panel: Panel) -> pd.DataFrame:
    filled = [frame for frame in frames if len(frame)]
    if not filled:
        return from_rows(table, [], panel)
    joined = pd.concat(filled, ignore_index=True)
    # Parquet has no dates in whole seconds, nor a type for a column that is blank throughout.
    return joined.astype({name: panel.period_dtype for name in joined.columns if name in _PERIODS})
