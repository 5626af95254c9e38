"""The variance of an average, from its influence values."""

import numpy as np


def clustered_variance(influence: np.ndarray, n_clusters: int) -> float:
    """V = G/(G − 1) · Σ_g ψ_g², where ψ_g sums the influence values of cluster g."""
    return n_clusters / (n_clusters - 1) * float(influence @ influence)
