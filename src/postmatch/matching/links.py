"""Sparse weights on pool units, stored so that ties cost nothing."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from postmatch._helpers.groups import GroupSum, ranges, renumber


@dataclass(frozen=True, eq=False)
class Links:
    """A matrix of rows by pool units, held once for each pair of groups of interchangeable units.

    Row i gives pool unit j the weight `matrix[row_group[i], pool_group[j]]`, where `matrix` is the
    CSR matrix of `weight`, `target` and `offset`.
    """

    row_group: np.ndarray
    pool_group: np.ndarray
    offset: np.ndarray
    target: np.ndarray
    weight: np.ndarray

    @cached_property
    def group_size(self) -> np.ndarray:
        return np.bincount(self.pool_group)

    @cached_property
    def _matrix(self) -> sparse.csr_array:
        shape = (len(self.offset) - 1, len(self.group_size))
        return sparse.csr_array((self.weight, self.target, self.offset), shape=shape)

    @cached_property
    def _by_group(self) -> GroupSum:
        return GroupSum(self.pool_group, len(self.group_size))

    def __matmul__(self, pool_values: np.ndarray) -> np.ndarray:
        return (self._matrix @ self._by_group(pool_values)).take(self.row_group, axis=0)

    @cached_property
    def row_sums(self) -> np.ndarray:
        return (self._matrix @ self.group_size.astype(float))[self.row_group]

    def column_sums(self, power: int = 1, row_weight: np.ndarray | None = None) -> np.ndarray:
        """Σ_i row_weight_i W_ij^power for each pool unit j."""
        by_group = np.bincount(self.row_group, row_weight, len(self.offset) - 1)
        by_link = np.repeat(by_group, np.diff(self.offset)) * self.weight**power
        return np.bincount(self.target, by_link, len(self.group_size))[self.pool_group]

    @cached_property
    def pairs_per_link(self) -> np.ndarray:
        rows = np.bincount(self.row_group, minlength=len(self.offset) - 1)
        return np.repeat(rows, np.diff(self.offset)) * self.group_size[self.target]

    def pairs(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Every nonzero entry as its row, its pool unit and its position in `weight`."""
        lengths = np.diff(self.offset)[self.row_group]
        link = ranges(self.offset[self.row_group], lengths)
        row = np.repeat(np.arange(len(self.row_group)), lengths)
        sizes = self.group_size[self.target[link]]
        first = np.cumsum(self.group_size) - self.group_size
        members = np.argsort(self.pool_group, kind="stable")
        return np.repeat(row, sizes), members[ranges(first[self.target[link]], sizes)], np.repeat(link, sizes)

    @cached_property
    def compact(self) -> tuple[np.ndarray, "Links"]:
        """The pool units that any row reaches, and the same links on those alone."""
        groups, target = renumber(self.target)
        position = np.full(len(self.group_size), -1)
        position[groups] = np.arange(len(groups))
        pool_group = position[self.pool_group]
        units = np.flatnonzero(pool_group >= 0)
        return units, Links(self.row_group, pool_group[units], self.offset, target, self.weight)

    def take(self, rows: np.ndarray) -> "Links":
        groups, row_group = renumber(self.row_group[rows])
        if len(groups) == len(self.offset) - 1:
            return Links(row_group, self.pool_group, self.offset, self.target, self.weight)
        lengths = np.diff(self.offset)[groups]
        kept = ranges(self.offset[groups], lengths)
        return Links(row_group, self.pool_group, offsets(lengths), self.target[kept], self.weight[kept])


def offsets(lengths: np.ndarray) -> np.ndarray:
    return np.concatenate([[0], np.cumsum(lengths)])
