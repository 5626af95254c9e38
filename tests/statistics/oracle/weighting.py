"""The two methods that weight the pool and make no pairs."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from . import matcher


@dataclass
class Weighting:
    """The counterpart of `matcher.Match`. `kept` marks the units that both groups have the like of."""

    units: np.ndarray
    in_cohort: np.ndarray
    x: pd.DataFrame
    weight: np.ndarray
    kept: np.ndarray
    design_matrix: np.ndarray
    score: np.ndarray | None
    k: np.ndarray
    order: np.ndarray

    def __post_init__(self):
        self.pool = ~self.in_cohort
        self.treated = self.in_cohort & self.kept
        self.treated_weight = self.treated * self.weight


def common_support(groupings, in_cohort):
    kept = np.ones(len(in_cohort), dtype=bool)
    while True:
        before = kept.sum()
        for values in groupings:
            kept &= np.isin(values, values[kept & in_cohort]) & np.isin(values, values[kept & ~in_cohort])
        if kept.sum() == before:
            return kept


def independent_columns(x, kept):
    chosen = []
    for column in range(x.shape[1]):
        if np.linalg.matrix_rank(x[kept][:, [*chosen, column]], rtol=1e-8) > len(chosen):
            chosen.append(column)
    return x[:, chosen]


def tilted(x, base, target):
    """The weights base * exp(xγ) under which x adds up to `target`."""
    gamma = np.zeros(x.shape[1])
    for _ in range(100):
        k = base * np.exp(x @ gamma)
        step = np.linalg.solve(x.T * k @ x, target - k @ x)
        gamma += step / max(1, np.abs(step).max())
    assert np.allclose(k @ x, target), "the oracle serves only designs that can be balanced"
    return k


def weigh(covariates, exact, in_cohort, weight, design):
    x = matcher.indicators(covariates, design)
    cell = matcher.cells(covariates, exact, design)
    binary = [column.to_numpy() for _, column in x.items() if column.isin([0, 1]).all()]
    kept = common_support([cell, *binary], in_cohort)
    matrix = np.column_stack([matcher.with_intercept(x), cell[:, None] == np.unique(cell)])
    matrix = independent_columns(matrix, kept)

    treated, pool, score = weight * kept * in_cohort, weight * kept * ~in_cohort, None
    if design.method == "entropy":
        k = tilted(matrix, pool, treated @ matrix)
    else:
        score = matcher.logit_score(matrix, in_cohort, weight * kept)
        k = pool * np.divide(score, 1 - score, out=np.zeros_like(score), where=score < 0.995)
    k *= treated.sum() / k.sum()
    order = np.lexsort([np.arange(len(x)), *reversed([*covariates.T.to_numpy(), *exact.T.to_numpy()])])
    return Weighting(covariates.index.to_numpy(), in_cohort, x, weight, kept, matrix, score, k, order)
