"""Adding up many short arrays, each at its own places."""

from collections.abc import Sequence

import numpy as np

Piece = tuple[np.ndarray, np.ndarray, float]
"""Distinct places, a value for each, and a factor."""
_SHORT = 300


def added(size: int, pieces: Sequence[Piece]) -> np.ndarray:
    """Σ factor × values, for each of `size` places."""
    if len(pieces) > 2:
        places, values, factors = zip(*pieces, strict=True)
        lengths = list(map(len, places))
        if sum(lengths) < _SHORT * len(pieces):
            return np.bincount(
                np.concatenate(places), np.concatenate(values) * np.repeat(factors, lengths), size
            )
    total = np.zeros(size)
    for at, addends, factor in pieces:
        total[at] += factor * addends
    return total
