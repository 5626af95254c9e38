"""Spreading the work on a long table over cores. NumPy and Arrow release the interpreter while they work."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import numpy as np
import pyarrow as pa

from postmatch._helpers.threads import available_cores

Item = TypeVar("Item")
_BLOCK = 100_000
_MOST_THREADS = 4


def for_each(work: Callable[[Item], None], items: Iterable[Item], n_rows: int) -> None:
    if n_rows <= _BLOCK:
        for item in items:
            work(item)
        return
    with ThreadPoolExecutor(min(available_cores(), _MOST_THREADS)) as pool:
        list(pool.map(work, items))


def row_by_row(function: Callable[..., np.ndarray], *arguments: np.ndarray) -> np.ndarray:
    """`function(*arguments)` as floats, in blocks of rows that fit the processor's cache."""
    columns = np.broadcast_arrays(*arguments)
    result = _recycled(len(columns[0]), np.dtype(float))

    def compute(first: int) -> None:
        rows = slice(first, first + _BLOCK)
        with np.errstate(all="ignore"):
            result[rows] = function(*(column[rows] for column in columns))

    for_each(compute, range(0, len(result), _BLOCK), len(result))
    return result


def masked(values: np.ndarray, mask: np.ndarray) -> np.ndarray:
    """`values[mask]`."""
    if len(values) <= _BLOCK or values.dtype.kind not in "fiu":
        return values[mask]
    result, end = _recycled(int(np.count_nonzero(mask)), values.dtype), 0
    for first in range(0, len(values), _BLOCK):
        kept = values[first : first + _BLOCK][mask[first : first + _BLOCK]]
        result[end : end + len(kept)] = kept
        end += len(kept)
    return result


def _recycled(length: int, dtype: np.dtype) -> np.ndarray:
    """Memory from Arrow's pool, which reuses that of the columns just freed. Fresh pages are slow."""
    return np.frombuffer(pa.allocate_buffer(length * dtype.itemsize), dtype)
