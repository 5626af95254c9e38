"""Pseudo-inverses that agree on what counts as collinear."""

import numpy as np

EIGENVALUE_FLOOR = 1e-10
"""Directions with less than this share of the largest eigenvalue count as collinear."""
_CELLS_AT_ONCE = 100_000


def weighted_gram(matrix: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """X'ΩX, some rows at a time, so that X is never copied whole."""
    n_columns = matrix.shape[1]
    gram, step = np.zeros((n_columns, n_columns)), max(_CELLS_AT_ONCE // max(n_columns, 1), 2_000)
    for first in range(0, len(matrix), step):
        scaled = matrix[first : first + step] * np.sqrt(weight[first : first + step, None])
        gram += scaled.T @ scaled
    return gram


def inverse_root(gram: np.ndarray, noise: float = 0.0) -> np.ndarray:
    """A with A A' = gram⁺. Eigenvalues up to `noise` count as zero, even if they are the largest."""
    eigenvalues, vectors = np.linalg.eigh(gram)
    keep = eigenvalues > max(EIGENVALUE_FLOOR * eigenvalues.max(initial=0.0), noise)
    return vectors[:, keep] / np.sqrt(eigenvalues[keep])
