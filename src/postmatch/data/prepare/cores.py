"""Spreading the work on a long table over cores. NumPy and Arrow release the interpreter while they work."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import numpy as np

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
    result = np.empty(len(columns[0]))

    def compute(first: int) -> None:
        rows = slice(first, first + _BLOCK)
        with np.errstate(all="ignore"):
            result[rows] = function(*(column[rows] for column in columns))

    for_each(compute, range(0, len(result), _BLOCK), len(result))
    return result
