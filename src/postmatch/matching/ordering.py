"""Orders of points that keep neighbours together, so that a search stays in the processor's cache."""

import numpy as np
from scipy.spatial import KDTree

from postmatch._helpers.groups import blocks

_MOST_CUTS_OF_AN_AXIS = 16
_CROWDED = 16
"""With more points than this to a box, halving has not told them apart."""


def tree_order(points: np.ndarray) -> np.ndarray:
    return KDTree(points, leafsize=8, balanced_tree=False, compact_nodes=False).indices


def halving_order(points: np.ndarray) -> np.ndarray:
    """Nearly `tree_order`, and several times quicker to find on many points.

    The tree halves the longest side of a box again and again, so the sides that a point falls on are the
    binary digits of its coordinates, interleaved. The row's own number fills the last digits of the key.
    """
    if points.shape[1] == 1:
        return np.argsort(points[:, 0])
    row_bits = len(points).bit_length()
    low, high = _box(points)
    axes = [(axis, table) for axis, table in enumerate(_digits(high - low, row_bits)) if len(table) > 1]
    key = np.arange(len(points), dtype=np.int64)
    for rows in blocks(*points.shape):
        for axis, table in axes:
            step = (points[rows, axis] - low[axis]) / (high[axis] - low[axis]) * len(table)
            key[rows] |= table.take(step.astype(np.intp), mode="clip")
    key.sort()
    box = key >> row_bits
    if np.count_nonzero(box[_CROWDED:] == box[:-_CROWDED]) > len(points) / 4:
        return tree_order(points)
    return key & (2**row_bits - 1)


def _box(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    # NumPy is slow to reduce a thin matrix down its rows.
    columns = (points[rows].T.copy() for rows in blocks(*points.shape))
    lows, highs = zip(*((block.min(axis=1), block.max(axis=1)) for block in columns), strict=True)
    return np.min(lows, axis=0), np.max(highs, axis=0)


def _digits(sides: np.ndarray, last_bit: int) -> list[np.ndarray]:
    """For each axis, the bits of the key that each of its equal steps sets."""
    sides, tables = sides.copy(), [np.zeros(1, np.int64)] * len(sides)
    for bit in range(62, last_bit - 1, -1):
        axis = int(sides.argmax())
        if not sides[axis]:
            break
        tables[axis] = (tables[axis][:, None] | np.array([0, 1 << bit])).ravel()
        sides[axis] *= 0.5 if len(tables[axis]) < 2**_MOST_CUTS_OF_AN_AXIS else 0
    return tables
