"""Labelling equal rows, and summing over the labels."""

from collections.abc import Iterable

import numpy as np
from scipy import sparse

from postmatch._helpers.holding import counting, is_counting, one_label, ones

_CELLS_AT_ONCE = 50_000
_FEWEST_ROWS = 1_000


def label_rows(columns: Iterable[np.ndarray], n_rows: int) -> np.ndarray:
    """Labels 0, 1, ... that are equal where all the columns are."""
    labels, span = one_label(n_rows), 1
    for column in columns:
        values = np.unique(column)
        if len(values) == n_rows:
            return counting(n_rows)
        if len(values) == 1:
            continue
        labels, span = labels * len(values) + np.searchsorted(values, column), span * len(values)
        if span > 4 * n_rows:
            values, labels = np.unique(labels, return_inverse=True)
            span = len(values)
            if span == n_rows:
                return counting(n_rows)
    return labels if span == 1 else renumber(labels)[1]


def renumber(labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct values of small non-negative integers, and each one's position among them."""
    present = np.zeros(labels.max(initial=-1) + 1, bool)
    if len(present) == 1:
        return np.zeros(1, np.intp), one_label(len(labels))
    present[labels] = True
    distinct, position = present.nonzero()[0], np.empty(len(present), np.intp)
    position[distinct] = np.arange(len(distinct))
    return distinct, position[labels]


def one_member(labels: np.ndarray) -> np.ndarray:
    """For each label 0, 1, ..., a row that has it."""
    member = np.empty(labels.max(initial=-1) + 1, np.intp)
    member[labels] = np.arange(len(labels))
    return member


class GroupSum:
    """Adds up the rows of an array by their labels."""

    def __init__(self, labels: np.ndarray, n_groups: int) -> None:
        n_rows = len(labels)
        self._matrix = None
        if n_groups != n_rows or not (is_counting(labels) or (np.diff(labels) == 1).all()):
            self._matrix = sparse.csc_array(
                (ones(n_rows), labels, counting(n_rows + 1)), shape=(n_groups, n_rows)
            )

    def __call__(self, values: np.ndarray) -> np.ndarray:
        return values if self._matrix is None else self._matrix @ values


def ranges(starts: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """The ranges from each start over its length, joined end to end."""
    return np.repeat(starts - (np.cumsum(lengths) - lengths), lengths) + np.arange(lengths.sum())


def blocks(n_rows: int, n_columns: int) -> list[slice]:
    """A matrix's rows in parts that fit the processor's cache, which saves making large temporary arrays."""
    step = max(_CELLS_AT_ONCE // max(n_columns, 1), _FEWEST_ROWS)
    return [slice(first, first + step) for first in range(0, n_rows, step)]


def connected(links: np.ndarray, n_rows: int) -> np.ndarray:
    """Labels that are equal for rows joined by a chain of `links`, which has a column for each."""
    from scipy.sparse.csgraph import connected_components

    graph = sparse.coo_array((np.ones(links.shape[1]), tuple(links)), shape=(n_rows, n_rows))
    return np.asarray(connected_components(graph, directed=False)[1], np.intp)


def effective_number(weight: np.ndarray) -> float:
    """(Σw)²/Σw²: how many equal parts would give a mean as precise."""
    return float(weight.sum() ** 2 / (weight @ weight))
