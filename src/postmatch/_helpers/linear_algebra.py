"""Pseudo-inverses that agree on what counts as collinear."""

import numpy as np

EIGENVALUE_FLOOR = 1e-10
"""Directions with less than this share of the largest eigenvalue count as collinear."""


def inverse_root(gram: np.ndarray, noise: float = 0.0) -> np.ndarray:
    """A with A A' = gram⁺. Eigenvalues up to `noise` count as zero, even if they are the largest."""
    eigenvalues, vectors = np.linalg.eigh(gram)
    keep = eigenvalues > max(EIGENVALUE_FLOOR * eigenvalues.max(initial=0.0), noise)
    return vectors[:, keep] / np.sqrt(eigenvalues[keep])
