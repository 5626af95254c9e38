"""Relative magnitudes: no change after the start exceeds M̄ times the largest before it.

The hybrid test's linear programme has known vertices, each a combination of θ's estimate and one m = ±a_k.
Arrays here run over bounds, then m, then candidates for θ or vertices.
"""

import numpy as np
from scipy import special

from postmatch.inference.departures.evidence import Evidence, least_bound

BOUNDS = np.array([0, 0.5, 1, 1.5, 2])
_GRID = np.linspace(0, 1, 25)
_REFINEMENTS = 2
_ANGLES = (np.arange(96) + 0.5) * (2 * np.pi / 96)
_CIRCLE = np.array([np.cos(_ANGLES), np.sin(_ANGLES)])
_TINY = 1e-9


class Relative:
    def __init__(self, evidence: Evidence, level: float) -> None:
        self.evidence, self.level = evidence, level

    def intervals(self, bounds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        test, evidence = HybridTest(self.evidence, bounds, self.level), self.evidence
        low, high = (evidence.estimate + evidence.std_error * test.end(side) for side in (-1, 1))
        return low, high

    def breakdown(self) -> float:
        evidence = self.evidence
        zero = -evidence.estimate / evidence.std_error
        reach = max(np.abs(evidence.before).max(), np.sqrt(np.diag(evidence.covariance)[1:].max()))
        return least_bound(
            lambda bounds: HybridTest(evidence, bounds, self.level).reaches(zero),
            abs(evidence.estimate) / (evidence.weights.sum() * reach),
        )


class HybridTest:
    """Tests values of θ, given in standard errors from its estimate. A vertex is `offset` + `slope`·θ.

    The vertices are v₊, v₋ and the two extreme v_e: every other v_e lies between those.
    """

    def __init__(self, evidence: Evidence, bounds: np.ndarray, level: float) -> None:
        unit, weights = evidence.std_error, evidence.weights
        m, with_target, with_after = (
            np.concatenate([values, -values])
            for values in (
                evidence.before / unit,
                evidence.covariance[0, 1:] / unit**2,
                evidence.after_with_before.T / unit**2,
            )
        )
        variance = np.tile(np.diag(evidence.covariance)[1:], 2) / unit**2
        bound = bounds[:, None, None]
        squares = evidence.after_variance / unit**2 + bound**2 * variance[:, None]
        plus, minus = (np.sqrt(np.maximum(squares - s * 2 * bound * with_after, _TINY**2)) for s in (1, -1))
        both = plus + minus
        divisors = np.stack([plus @ weights, minus @ weights, both.min(axis=2), both.max(axis=2)], axis=2)
        on_m = -bound * np.array([weights.sum(), weights.sum(), 2, 2]) / divisors
        self.slope = np.array([-1, 1, 0, 0]) / divisors
        self.offset = on_m * m[:, None]

        # Each vertex's noise as a combination of two independent standard normals.
        apart = np.sqrt(np.maximum(variance - with_target**2, 0))
        noise = np.stack([on_m * with_target[:, None] - self.slope, on_m * apart[:, None]], axis=3)
        self._covariance = noise @ noise.swapaxes(2, 3)
        first_stage = (1 - level) / 10
        self._size = (1 - level - first_stage) / (1 - first_stage)
        self.critical = _largest_quantile(noise, first_stage)[..., None]

    def accepts(self, theta: np.ndarray) -> np.ndarray:
        """`theta` is bounds by m by candidates."""
        values = self.offset[:, :, None] + self.slope[:, :, None] * theta[..., None]
        largest = values.argmax(axis=3)
        eta = np.take_along_axis(values, largest[..., None], axis=3)[..., 0]
        accepted = eta <= 0
        open_ = np.nonzero(~accepted & (eta <= self.critical))
        eta, values, largest = eta[open_], values[open_], largest[open_]
        with_largest = self._covariance[open_[0], open_[1], largest]
        variance = np.maximum(with_largest[np.arange(len(eta)), largest], _TINY**2)
        rest = 1 - with_largest / variance[:, None]
        limit = eta[:, None] + (values - eta[:, None]) / np.where(np.abs(rest) > _TINY, rest, 1)
        lower = np.where(rest > _TINY, limit, -np.inf).max(axis=1)
        upper = np.where(rest < -_TINY, limit, self.critical[open_[0], open_[1]]).min(axis=1)
        upper = np.minimum(upper, self.critical[open_[0], open_[1], 0])
        # Logarithms, since the whole range can lie far out in the tail.
        log_lower, log_eta, log_upper = special.log_ndtr(-np.array([lower, eta, upper]) / np.sqrt(variance))
        above_eta, above_upper = np.exp(np.minimum([log_eta - log_lower, log_upper - log_lower], 0))
        accepted[open_] = above_eta - above_upper >= self._size * (1 - above_upper)
        return accepted

    def end(self, side: int) -> np.ndarray:
        """For each bound, the lowest (`side` −1) or highest (1) value that is accepted for some m."""
        outwards = self._candidates(side)
        for _ in range(_REFINEMENTS):
            inner = self._outermost(outwards, side)
            outer = np.where(outwards > inner, outwards, outwards.max(axis=2, keepdims=True))
            found = np.isfinite(inner)
            outer = outer.min(axis=2, keepdims=True)
            inner = np.where(found, inner, outer)
            outwards = inner + (outer - inner) * _GRID
        return side * self._outermost(outwards, side).max(axis=(1, 2))

    def reaches(self, theta: float) -> np.ndarray:
        """For each bound, whether the interval holds `theta`. It always holds the estimate."""
        side = 1 if theta > 0 else -1
        outwards = np.maximum(self._candidates(side), abs(theta))
        return np.asarray(self.accepts(side * outwards).any(axis=(1, 2)))

    def _outermost(self, outwards: np.ndarray, side: int) -> np.ndarray:
        return np.where(self.accepts(side * outwards), outwards, -np.inf).max(axis=2, keepdims=True)

    def _candidates(self, side: int) -> np.ndarray:
        """side·θ from where that side's vertex is 0 to where the first stage rejects it.

        The accepted set can have islands where two vertices tie, so both sides of each tie are added.
        """
        vertex = int(side > 0)
        offset, slope = self.offset[..., [vertex]], side * self.slope[..., [vertex]]
        others = [1 - vertex, 2]
        ties = (self.offset[..., others] - offset) / (slope - side * self.slope[..., others])
        grid = (self.critical * _GRID - offset) / slope
        return np.concatenate([grid, ties - 1e-6, ties + 1e-6], axis=2)


def _largest_quantile(noise: np.ndarray, tail: float) -> np.ndarray:
    """c_LF. P(largest > c) is the mean over the unit circle of exp(−c²/2h²), for h the largest there."""
    heights = np.maximum((noise @ _CIRCLE).max(axis=2), _TINY)
    top = heights.max(axis=2)
    rates = 0.5 * np.square(top[..., None] / heights)
    # The logarithm of that mean is convex in c² and nearly straight, so Newton's method needs few steps.
    square = np.full_like(top, special.ndtri(1 - tail) ** 2)
    for _ in range(3):
        terms = np.exp(-np.minimum(rates * square[..., None], 700))
        total = terms.sum(axis=2)
        square += np.log(total / (len(_ANGLES) * tail)) * total / (terms * rates).sum(axis=2)
    return np.asarray(top * np.sqrt(square))
