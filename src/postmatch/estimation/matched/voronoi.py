"""α(M, q): the second moment of the volume of an order-M Voronoi cell (Chen and Han 2024)."""

from functools import cache

import numpy as np
from scipy import special

_NODES = 32


@cache
def alpha(neighbors: int, dimension: int) -> float:
    """α = 2 ∫₀¹ du E_θ Σ_{i+j<M, i+k<M} (i+j+k+1)!/(i! j! k!) aⁱ bʲ cᵏ / (a+b+c)^(i+j+k+2).

    Two balls of volumes 1 and u touch the origin, with centres at an angle θ whose density is
    proportional to sin^(q−2) θ. They share the volume a, and b = 1 − a, c = u − a.
    """
    if neighbors < 1 or dimension < 1:
        raise ValueError(f"alpha needs at least 1 neighbour and 1 dimension; got {neighbors} and {dimension}")
    if dimension == 1:
        return neighbors * (2 * neighbors + 1) / 2
    nodes, weights = special.roots_legendre(_NODES)
    nodes, weights = (nodes + 1) / 2, weights / 2
    # In many dimensions nearly all the density of θ lies close to a right angle.
    half_width = min(np.pi / 2, 8 / np.sqrt(dimension - 1))
    angle = np.pi / 2 + half_width * (2 * nodes - 1)
    density = weights * np.sin(angle) ** (dimension - 2)
    volume = nodes[:, None]
    shared = _shared_volume(volume, angle[None, :], dimension)
    moment = _joint_moment(shared, 1 - shared, volume - shared, neighbors)
    return float(2 * weights @ moment @ density / density.sum())


def _shared_volume(volume: np.ndarray, angle: np.ndarray, dimension: int) -> np.ndarray:
    """The overlap is one cap of each ball, cut off by the plane in which their surfaces meet."""
    radius, cosine = volume ** (1 / dimension), np.cos(angle)
    apart = np.sqrt(1 + radius**2 - 2 * radius * cosine)

    def cap(height: np.ndarray) -> np.ndarray:
        half = (dimension + 1) / 2
        return special.betainc(half, half, np.clip((1 - height) / 2, 0, 1))

    return np.clip(cap((1 - radius * cosine) / apart) + volume * cap((radius - cosine) / apart), 0, volume)


def _joint_moment(a: np.ndarray, b: np.ndarray, c: np.ndarray, neighbors: int) -> np.ndarray:
    """The triple sum, with the sum over k in closed form as a negative binomial probability."""
    i, j = np.nonzero(np.add.outer(np.arange(neighbors), np.arange(neighbors)) < neighbors)
    total = np.zeros_like(a)
    # a + b = 1, so Σ_{k<M−i} leaves (i+j+1)!/(i! j!) aⁱ bʲ · I_{1/(1+c)}(i+j+2, M−i).
    for both, first in zip(i.tolist(), j.tolist(), strict=True):
        count = special.gammaln(both + first + 2) - special.gammaln(both + 1) - special.gammaln(first + 1)
        term = np.exp(count + special.xlogy(both, a) + special.xlogy(first, b))
        total += term * special.betainc(both + first + 2, neighbors - both, 1 / (1 + c))
    return total
