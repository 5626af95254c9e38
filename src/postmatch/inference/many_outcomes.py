"""P-values that allow for testing many outcomes.

Each outcome hands on a few thousand sums of its influence values, so that no job need hold them all.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy import special

from postmatch._helpers.rows import Row
from postmatch.inference.differences import Overall
from postmatch.inference.estimates import holm, symmetric_root
from postmatch.inference.variance import degrees_of_freedom

BUCKETS = 4_096
DRAWS, _AT_ONCE = 10_000, 500


def evidence(effect: Overall, seed: int) -> Row:
    """The p-value through t, and ψ summed with random signs over buckets of clusters.

    Far out in the tail, where many tests are decided, the normal is too thin even in a large sample. A small
    one cannot say how outcomes correlate, and has no sums.
    """
    average, clusters = effect.average, effect.clusters
    estimate, df = average.estimate, average.estimate.df
    sums: np.ndarray = np.empty(0)
    if estimate.has_error and math.isnan(df):
        df = degrees_of_freedom(average.support, *average.squares)
        signs = np.where(np.random.default_rng(seed).random(clusters.max() + 1) < 0.5, -1, 1)
        sums = np.bincount(clusters % BUCKETS, signs[clusters] * average.influence, BUCKETS)
    p_value = 2 * special.stdtr(df, -abs(estimate.value) / estimate.std_error)
    return {"p_value": p_value, "sums": sums.astype("<f8").tobytes()}


def adjusted(p_values: np.ndarray, sums: Sequence[bytes], seed: int) -> dict[str, np.ndarray]:
    """The columns of `effects`, from each outcome's `evidence`. NaN stays NaN and is not counted."""
    order = np.argsort(p_values, kind="stable")[: np.count_nonzero(~np.isnan(p_values))]
    rising, by_holm = p_values[order], holm(p_values)
    stepdown, q_values = np.full((2, len(p_values)), np.nan)
    stepdown[order] = _stepdown(
        rising, [np.frombuffer(sums[at], "<f8") for at in order], by_holm[order], seed
    )
    q_values[order] = np.minimum.accumulate((rising * len(order) / np.arange(1, len(order) + 1))[::-1])[::-1]
    return {"p_holm": by_holm, "p_stepdown": stepdown, "q_value": q_values}


def _stepdown(rising: np.ndarray, sums: list[np.ndarray], by_holm: np.ndarray, seed: int) -> np.ndarray:
    """The chance that the largest |t| of an outcome and all weaker ones exceeds its own (Romano and Wolf).

    Each weaker one without sums adds its own chance, as in Holm's bound.
    """
    known = np.array([row.any() for row in sums], bool)
    if known.sum() < 2:
        return by_holm
    rows = np.array([row / np.linalg.norm(row) for row in sums if row.any()])
    root, critical = symmetric_root(rows @ rows.T), -special.ndtri(rising[known] / 2)
    rng, beyond = np.random.default_rng(seed), np.ones(len(rows))
    for _ in range(DRAWS // _AT_ONCE):
        draws = np.abs(root @ rng.standard_normal((len(rows), _AT_ONCE)))
        beyond += (np.maximum.accumulate(draws[::-1])[::-1] >= critical[:, None]).sum(axis=1)
    chance, n_unknown = by_holm.copy(), np.cumsum(~known[::-1])[::-1]
    chance[known] = beyond / (DRAWS + 1) + (n_unknown * rising)[known]
    return np.asarray(np.maximum.accumulate(np.clip(chance, rising, by_holm)))
