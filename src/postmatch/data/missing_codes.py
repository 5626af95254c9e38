"""Missing values that say why they are missing: SPSS's user-defined codes, and Stata's labelled .a to .z.

Such a cell is a NaN whose spare bits number its code, as in R's haven. So it is missing wherever it is used,
and still tells its code after rows have been filtered or joined.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

_MARK = 0x7FF8_504D << 32


class MissingCode(NamedTuple):
    """A code as its software spells it, such as -9 or .a, and its value label, if any."""

    code: str
    label: str


def coded_nan(position: int) -> float:
    """The NaN that stands for the code at this position in a column's list."""
    return float(np.uint64(_MARK + position).view(np.float64))


def code_positions(column: pd.Series) -> np.ndarray | None:
    """Each row's position in the column's list of codes, or -1. None if no row has a code."""
    if column.dtype != np.float64:
        return None
    bits = column.to_numpy().view(np.int64)
    coded = bits >> 32 == _MARK >> 32
    return np.where(coded, bits - _MARK, -1) if coded.any() else None


def mark_user_missing(
    values: np.ndarray, ranges: list[tuple[float, float]], labels: dict[float, str]
) -> tuple[np.ndarray, tuple[MissingCode, ...]]:
    """Make the values within SPSS's ranges missing, and list the codes that occur."""
    coded = np.logical_or.reduce([(low <= values) & (values <= high) for low, high in ranges])
    numbers, positions = np.unique(values[coded], return_inverse=True)
    marked = values.astype(np.float64)
    marked[coded] = (positions + _MARK).view(np.float64)
    return marked, tuple(MissingCode(f"{code:.15g}", labels.get(code, "")) for code in numbers.tolist())
