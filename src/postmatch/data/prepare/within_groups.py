"""`group_mean` and its kin, which give each row a figure of its group, as Stata's egen does."""

import numpy as np
import pandas as pd

from postmatch.data.categories import first_rows
from postmatch.data.prepare import values as read
from postmatch.data.prepare.stored import Stored
from postmatch.data.prepare.values import Value

_IN_PANDAS = {"group_mean": "mean", "group_sum": "sum", "group_sd": "std"}


def summary(name: str, values: np.ndarray, groups: np.ndarray) -> np.ndarray:
    by_group = pd.Series(np.broadcast_to(values, len(groups))).groupby(groups)
    return by_group.agg(_IN_PANDAS[name]).to_numpy()[groups]


def n_known(value: Value, groups: np.ndarray) -> np.ndarray:
    return np.bincount(groups, np.broadcast_to(~read.missing(value), len(groups)))[groups]


def extreme(name: str, value: Value, ranks: np.ndarray, groups: np.ndarray) -> Value:
    """A column's own cell, so that the earliest of some dates is still a date."""
    ranks = np.broadcast_to(ranks, len(groups))
    best = pd.Series(ranks).groupby(groups).agg(name.removeprefix("group_")).to_numpy()
    if not isinstance(value, Stored):
        return best[groups]
    return value.take(first_rows(np.where(ranks == best[groups], groups, -1), len(best))[groups])


def quantile(values: np.ndarray, share: float, groups: np.ndarray) -> np.ndarray:
    """As Stata's pctile and R's type 2: one of the values, or midway if the share falls between two."""
    values = np.broadcast_to(values, len(groups))
    ordered = values[np.lexsort((values, groups))]  # Within a group, NaN comes last.
    sizes, n = np.bincount(groups), np.bincount(groups, ~np.isnan(values)).astype(np.intp)
    rank = np.round(n * share, 9)  # 100 × 0.07 is 7.
    low, high = (
        ordered[sizes.cumsum() - sizes + side.astype(np.intp).clip(0, np.maximum(n - 1, 0))]
        for side in (np.ceil(rank) - 1, np.floor(rank))
    )
    return ((low + high) / 2)[groups]
