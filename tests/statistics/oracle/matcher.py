"""Matching by brute force, from the full matrix of distances."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd


@dataclass
class Match:
    """Every array runs over `units`: the cohort, then its pool, each sorted by id."""

    units: np.ndarray
    in_cohort: np.ndarray
    x: pd.DataFrame
    cell: np.ndarray
    squared_distance: np.ndarray
    score: np.ndarray | None
    w: np.ndarray  # units by units: how much of the row's counterfactual the column supplies
    weight: np.ndarray

    def __post_init__(self):
        self.pool, self.kept = ~self.in_cohort, np.ones(len(self.units), dtype=bool)
        self.treated = self.w.sum(axis=1) > 0
        self.treated_weight = self.treated * self.weight
        self.k, self.k_prime = self.treated_weight @ self.w, (self.w**2).sum(axis=0)

    @cached_property
    def two_nearest(self):
        return self.neighbors(2)

    @cached_property
    def sixteen_nearest(self):
        return self.neighbors(16)

    def spread(self, count):
        """K if the matched treated had `count` neighbours, with replacement and without a caliper."""
        return self.treated_weight @ shared(self.neighbors(count), self.weight)

    def neighbors(self, count, allowed=True):
        """For each unit, which other pool units of its cell are its `count` nearest."""
        reach = (self.cell[:, None] == self.cell) & self.pool & allowed
        np.fill_diagonal(reach, False)
        return nearest(self.squared_distance, reach, count)


def nearest(squared_distance, reach, count):
    """In each row, the `count` nearest within reach and all that tie with the last of them."""
    candidates = np.where(reach, squared_distance, np.inf)
    last = np.sort(candidates, axis=1)[:, [min(count, len(reach)) - 1]]
    return reach & (candidates <= last + 1e-9 * np.maximum(last, 1e-3))


def shared(chosen, weight):
    total = chosen @ weight
    return chosen * weight / np.where(total > 0, total, 1)[:, None]


def is_categorical(column, design):
    return column.name in design.categorical or not pd.api.types.is_numeric_dtype(column)


def indicators(values, design):
    """Numeric columns as they are, and a 0/1 column for each level of the others; no constants."""
    columns = {}
    for name, column in values.items():
        if is_categorical(column, design):
            columns |= {f"{name} = {level}": column == level for level in sorted(set(column))}
        else:
            columns[name] = column
    x = pd.DataFrame(columns, index=values.index).astype(float)
    return x.loc[:, x.nunique() > 1]


def coarsened(column, design):
    if is_categorical(column, design):
        return column
    edges = design.bins.get(column.name.split(" (lag")[0], int(np.ceil(np.log2(len(column)) + 1)))
    if isinstance(edges, int):
        edges = np.linspace(column.min(), column.max(), edges + 1)[1:-1]
    return [sum(value >= edge for edge in edges) for value in column]


def cells(covariates, exact, design):
    keys = [column for _, column in exact.items()]
    if design.method == "exact":
        keys += [column for _, column in covariates.items()]
    if design.method == "cem":
        keys += [coarsened(column, design) for _, column in covariates.items()]
    rows = list(zip([0] * len(covariates), *keys, strict=True))
    numbers = {row: number for number, row in enumerate(rows)}
    return np.array([numbers[row] for row in rows])


def with_intercept(x):
    return np.column_stack([np.ones(len(x)), (x - x.mean()) / x.std()])


def logit_score(x, in_cohort, weight):
    beta = np.zeros(x.shape[1])
    for _ in range(30):
        p = 1 / (1 + np.exp(-x @ beta))
        beta += np.linalg.pinv(x.T * (weight * p * (1 - p)) @ x, 1e-10) @ x.T @ (weight * (in_cohort - p))
    return 1 / (1 + np.exp(-x @ beta))


def squared_distances(x, score, method):
    if method in ("exact", "cem") or x.empty:
        return np.zeros((len(x), len(x)))
    if method == "propensity":
        return ((score[:, None] - score) / score.std(ddof=1)) ** 2
    points = (x if method == "euclidean" else x / x.std()).to_numpy()
    gap = points[:, None] - points
    if method == "mahalanobis":
        return (gap @ np.linalg.pinv(x.corr().to_numpy(), 1e-10) * gap).sum(axis=2).clip(0)
    return (gap**2).sum(axis=2)


def closest_pairs_first(squared_distance, reach, count):
    chosen = np.zeros_like(reach)
    for _, i, j in sorted((round(squared_distance[i, j], 11), i, j) for i, j in np.argwhere(reach)):
        if chosen[i].sum() < count and not chosen[:, j].any():
            chosen[i, j] = True
    return chosen


def match(covariates, exact, in_cohort, weight, design):
    x = indicators(covariates, design)
    cell = cells(covariates, exact, design)
    score = logit_score(with_intercept(x), in_cohort, weight) if design.method == "propensity" else None
    squared_distance = squared_distances(x, score, design.method)

    reach = in_cohort[:, None] & ~in_cohort & (cell[:, None] == cell)
    if design.caliper:
        reach &= np.sqrt(squared_distance) <= design.caliper
    choose = nearest if design.replace else closest_pairs_first
    chosen = choose(squared_distance, reach, design.neighbors)
    w = shared(chosen, weight)
    return Match(covariates.index.to_numpy(), in_cohort, x, cell, squared_distance, score, w, weight)
