"""The variance of an average and its degrees of freedom, from its influence values."""

import math

import numpy as np

from postmatch.inference.clusters import ClusterIndex
from postmatch.inference.layout import Support

NORMAL_FROM = 50
"""The effective number of clusters in the smaller arm from which normal quantiles serve."""
LEAST_DF = 3


def clustered_variance(index: ClusterIndex, by_slot: np.ndarray) -> float:
    """V = Σ_g ψ_g², or more if units of different clusters share a lone control."""
    by_cluster = index.by_cluster(by_slot)
    ordinary = float(by_cluster @ by_cluster)
    return max(ordinary, index.products(by_slot, by_slot)) if index.has_pairs else ordinary


def is_large(support: Support) -> bool:
    # An effective count of exactly 50 must not fall on either side by rounding.
    return min(support.treated.effective, support.controls.effective) >= NORMAL_FROM - 1e-9


def welch(support: Support, treated: float, controls: float) -> float:
    """(a + b)² / [ a²/(g₁ − 1) + b²/(g₀ − 1) ], for the arms' parts a and b of a variance."""
    if treated + controls == 0:
        return math.inf
    share = treated / (treated + controls)
    return 1 / (
        share**2 / (support.treated.effective - 1) + (1 - share) ** 2 / (support.controls.effective - 1)
    )


def degrees_of_freedom(support: Support, treated: float, controls: float) -> float:
    """The smaller of what the arms' weights suggest, and what their sums of squared scores do."""
    own, theirs = support.treated, support.controls
    df = min(welch(support, own.squared_shares, theirs.squared_shares), welch(support, treated, controls))
    least = min(LEAST_DF, own.without_largest, theirs.without_largest)
    return min(max(df, least), support.n_clusters - 1)
