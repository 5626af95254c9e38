"""Sparse weights on pool units, stored so that ties cost nothing."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from postmatch._helpers.groups import GroupSum, ranges, renumber
from postmatch._helpers.holding import counting, held, is_counting, ones


@dataclass(frozen=True, eq=False)
class Links:
    """A matrix of rows by pool units, held once for each pair of groups of interchangeable units.

    Row i gives pool unit j the weight `matrix[row_group[i], pool_group[j]]`, where `matrix` is the
    CSR matrix of `weight`, `target` and `offset`, times the unit's own `pool_weight` if there is one.
    """

    row_group: np.ndarray
    pool_group: np.ndarray
    offset: np.ndarray
    target: np.ndarray
    weight: np.ndarray
    pool_weight: np.ndarray | None = None

    @cached_property
    def group_size(self) -> np.ndarray:
        return ones(len(self.pool_group)) if is_counting(self.pool_group) else np.bincount(self.pool_group)

    @cached_property
    def _matrix(self) -> sparse.csr_array:
        shape = (len(self.offset) - 1, len(self.group_size))
        return sparse.csr_array((self.weight, self.target, self.offset), shape=shape)

    @cached_property
    def _by_group(self) -> GroupSum:
        return GroupSum(self.pool_group, len(self.group_size))

    def __matmul__(self, pool_values: np.ndarray) -> np.ndarray:
        if self.pool_weight is not None:
            pool_values = (pool_values.T * self.pool_weight).T
        return (self._matrix @ self._by_group(pool_values)).take(self.row_group, axis=0)

    @cached_property
    def _group_mass(self) -> np.ndarray:
        if is_counting(self.pool_group):
            return self.group_size if self.pool_weight is None else self.pool_weight
        return np.bincount(self.pool_group, self.pool_weight).astype(float)

    @held
    def row_sums(self) -> np.ndarray:
        return self._group_sums[self.row_group]

    @property
    def _group_sums(self) -> np.ndarray:
        n_groups = len(self.offset) - 1
        if is_counting(self.pool_group) and self.pool_weight is None and (self.weight == 1).all():
            return np.diff(self.offset).astype(float)
        row = np.repeat(np.arange(n_groups), np.diff(self.offset))
        return np.bincount(row, self.weight * self._group_mass[self.target], n_groups).astype(float)

    @property
    def nbytes(self) -> int:
        return self.target.nbytes + self.weight.nbytes

    def weighted(self, pool_weight: np.ndarray | None) -> "Links":
        return self if pool_weight is None else replace(self, pool_weight=pool_weight)

    def shared_out(self, pool_weight: np.ndarray | None) -> "Links":
        """The same links, with each row's total of 1 shared in proportion to `pool_weight`."""
        plain = replace(self, weight=ones(len(self.target)), pool_weight=pool_weight)
        return replace(plain, weight=1 / np.repeat(plain._group_sums, np.diff(self.offset)))

    def _by_link(self, row_weight: np.ndarray | None) -> np.ndarray:
        return np.repeat(np.bincount(self.row_group, row_weight, len(self.offset) - 1), np.diff(self.offset))

    def column_sums(self, power: int = 1, row_weight: np.ndarray | None = None) -> np.ndarray:
        """Σ_i row_weight_i W_ij^power for each pool unit j."""
        by_link = self._by_link(row_weight) * (self.weight if power == 1 else self.weight**power)
        sums = np.bincount(self.target, by_link, len(self.group_size))
        sums = sums if is_counting(self.pool_group) else sums[self.pool_group]
        return sums if self.pool_weight is None else sums * self.pool_weight**power

    def link_sums(self, row_weight: np.ndarray | None) -> np.ndarray:
        """Σ row_weight_i W_ij over the pairs of each link."""
        return self._by_link(row_weight) * self.weight * self._group_mass[self.target]

    @cached_property
    def pairs_per_link(self) -> np.ndarray:
        rows = self._by_link(None)
        return rows.astype(float) if is_counting(self.pool_group) else rows * self.group_size[self.target]

    def pairs(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Every nonzero entry as its row, its pool unit and its position in `weight`."""
        lengths = np.diff(self.offset)[self.row_group]
        link = ranges(self.offset[self.row_group], lengths)
        row = np.repeat(np.arange(len(self.row_group)), lengths)
        if is_counting(self.pool_group):
            return row, self.target[link], link
        sizes = self.group_size[self.target[link]]
        first = np.cumsum(self.group_size) - self.group_size
        members = np.argsort(self.pool_group, kind="stable")
        return np.repeat(row, sizes), members[ranges(first[self.target[link]], sizes)], np.repeat(link, sizes)

    @cached_property
    def compact(self) -> tuple[np.ndarray, "Links"]:
        """The pool units that any row reaches, and the same links on those alone."""
        groups, target = renumber(self.target)
        if len(groups) == len(self.group_size):
            return counting(len(self.pool_group)), replace(self)
        if is_counting(self.pool_group):
            units, pool_group = groups, counting(len(groups))
        else:
            position = np.full(len(self.group_size), -1)
            position[groups] = np.arange(len(groups))
            units = np.flatnonzero(position[self.pool_group] >= 0)
            pool_group = position[self.pool_group[units]]
        own = None if self.pool_weight is None else self.pool_weight[units]
        return units, Links(self.row_group, pool_group, self.offset, target, self.weight, own)

    def take(self, rows: np.ndarray) -> "Links":
        groups, row_group = renumber(self.row_group[rows])
        if len(groups) == len(self.offset) - 1:
            return replace(self, row_group=row_group)
        lengths = np.diff(self.offset)[groups]
        kept = ranges(self.offset[groups], lengths)
        return replace(
            self,
            row_group=row_group,
            offset=offsets(lengths),
            target=self.target[kept],
            weight=self.weight[kept],
        )


def offsets(lengths: np.ndarray) -> np.ndarray:
    return np.concatenate([[0], np.cumsum(lengths)])
