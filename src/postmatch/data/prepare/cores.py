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
_FILTERED_BY_ARROW = tuple(map(np.dtype, ("f8", "f4", "i8", "i4", "i2", "i1")))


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
            if isinstance(function, np.ufunc):
                function(*(column[rows] for column in columns), out=result[rows])
            else:
                result[rows] = function(*(column[rows] for column in columns))

    for_each(compute, range(0, len(result), _BLOCK), len(result))
    return result


def masked(values: np.ndarray, mask: np.ndarray) -> np.ndarray:
    """`values[mask]`. Arrow copies runs of rows whole."""
    if len(values) <= _BLOCK or values.dtype not in _FILTERED_BY_ARROW or not mask.any():
        return values[mask]
    bits = pa.py_buffer(np.packbits(mask, bitorder="little"))
    kept = pa.array(values).filter(pa.Array.from_buffers(pa.bool_(), len(mask), [None, bits]))
    return np.frombuffer(kept.buffers()[1], values.dtype, len(kept), kept.offset * values.itemsize)


def _recycled(length: int, dtype: np.dtype) -> np.ndarray:
    """Memory from Arrow's pool, which reuses that of the columns just freed. Fresh pages are slow."""
    return np.frombuffer(pa.allocate_buffer(length * dtype.itemsize), dtype)
