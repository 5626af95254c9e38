"""Smoothness: the slope of the departure changes by at most M a period.

With W_k = ω_1 + … + ω_k, the estimator is θ − C a_K + Σ W_k (a_{k+1} − a_k), and its worst bias grows with
Σ|W_k|. So the estimators of least variance for their bias are a lasso's path, which is piecewise straight.
"""

from functools import lru_cache
from itertools import pairwise

import numpy as np
from scipy import special

from postmatch.inference.departures.evidence import Evidence, least_bound

_ALONG = np.linspace(0, 1, 257)[1:, None]
_SINGULAR = 1e-10


def is_singular(evidence: Evidence) -> bool:
    spread = np.sqrt(np.diag(evidence.covariance))
    return bool(np.linalg.eigvalsh(evidence.covariance / np.outer(spread, spread))[0] < _SINGULAR)


def default_bounds(evidence: Evidence) -> np.ndarray:
    """Steps of one significant digit, each of which adds about a standard error of bias."""
    digit, _, exponent = f"{evidence.std_error / _least_bias(evidence):.0e}".partition("e")
    return np.array([float(f"{int(digit) * step}e{exponent}") for step in range(5)])


class Smooth:
    def __init__(self, evidence: Evidence, level: float) -> None:
        self.evidence, self.level = evidence, level
        count = len(evidence.before)
        terms = np.zeros((count, count + 1))
        terms[0, [0, count]] = 1, -evidence.weights.sum()
        terms[1:, 1:] = np.diff(np.eye(count), axis=0)
        covariance = terms @ evidence.covariance @ terms.T
        scaled = covariance / covariance[0, 0]
        knots = _lasso_knots(scaled[1:, 1:], -scaled[1:, 0])
        path = np.vstack([knots[0], *(start + _ALONG * (end - start) for start, end in pairwise(knots))])
        mix = np.column_stack([np.ones(len(path)), path])
        self._centre = mix @ (terms @ np.append(evidence.estimate, evidence.before))
        self._spread = np.sqrt(((mix @ covariance) * mix).sum(axis=1))
        self._bias = _least_bias(evidence) + np.abs(path).sum(axis=1)

    def intervals(self, bounds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        bias = bounds[:, None] * self._bias
        half = bias + self._spread * np.interp(bias / self._spread, *_quantile_excess(self.level))
        centre, shortest = self._centre[half.argmin(axis=1)], half.min(axis=1)
        return centre - shortest, centre + shortest

    def breakdown(self) -> float:
        def holds_zero(bounds: np.ndarray) -> np.ndarray:
            low, high = self.intervals(bounds)
            return (low <= 0) & (high >= 0)

        return least_bound(holds_zero, float(np.abs(self._centre).max() / self._bias[0]))


def _least_bias(evidence: Evidence) -> float:
    """Σ (e + 1) c_e."""
    return float(np.arange(1, len(evidence.weights) + 1) @ evidence.weights)


@lru_cache(maxsize=4)
def _quantile_excess(level: float) -> tuple[np.ndarray, np.ndarray]:
    """Values of b, and by how much the `level` quantile of |N(b, 1)| exceeds each. It levels off."""
    bias = np.linspace(0, 6, 3001)
    low = np.full_like(bias, special.ndtri(level))
    high = np.full_like(bias, special.ndtri((1 + level) / 2))
    for _ in range(45):
        middle = (low + high) / 2
        is_short = special.ndtr(middle) - special.ndtr(-middle - 2 * bias) < level
        low, high = np.where(is_short, middle, low), np.where(is_short, high, middle)
    return bias, high


def _lasso_knots(gram: np.ndarray, target: np.ndarray) -> list[np.ndarray]:
    """The corners of the minimiser of ½ w'Gw − w'target + λ Σ|w|, as λ falls to 0."""
    knots = [np.zeros(len(target))]
    whole = penalty = float(np.abs(target).max(initial=0))
    # The path is finite; the limit only guards against ties that rounding turns into a cycle.
    for _ in range(20 * len(target)):
        if penalty <= 1e-9 * whole:
            break
        now = knots[-1]
        pull = target - gram @ now
        active = (now != 0) | (np.abs(pull) >= penalty * (1 - 1e-9))
        while True:
            direction = np.zeros(len(target))
            direction[active] = np.linalg.solve(gram[np.ix_(active, active)], np.sign(pull[active]))
            backwards = (now == 0) & (direction * pull < 0)
            if not backwards.any():
                break
            active[backwards.argmax()] = False
        change = gram @ direction
        with np.errstate(divide="ignore", invalid="ignore"):
            to_zero = -now / direction
            joins = [((penalty - s * pull) / (1 - s * change))[~active] for s in (1, -1)]
        steps = np.concatenate([to_zero, *joins])
        step = float(steps[steps > 1e-12 * whole].min(initial=penalty))
        knots.append(np.where(to_zero == step, 0, now + step * direction))
        penalty -= step
    return knots
