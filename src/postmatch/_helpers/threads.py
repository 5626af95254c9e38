"""How many cores the numerical libraries may use."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController()


@contextmanager
def limited(threads: int) -> Iterator[None]:
    """Give the neighbour search `threads` cores, and BLAS one.

    The matrices are thin, so BLAS gains little from more, and its rounding would vary with the count.
    """
    with _libraries().limit(limits={"blas": 1, "openmp": threads}):
        yield
