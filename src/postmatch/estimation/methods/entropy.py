"""Entropy balancing (Hainmueller 2012): K = w exp(X'γ), with γ such that the means of X agree exactly."""

import numpy as np

from postmatch._helpers.linear_algebra import weighted_gram
from postmatch.estimation.estimator import Influence
from postmatch.estimation.weighting.estimator import WeightingEstimator, WeightingFit
from postmatch.estimation.weighting.method import WeightingMethod
from postmatch.estimation.weighting.model import OVERLAP_ADVICE, Model, Weighing
from postmatch.matching.space import MatchingFailed

WORDS = "entropy balancing (Hainmueller 2012), which gives them the treated units' means of"
MAX_STEPS = 200
BALANCED = 1e-10
"""The largest gap in means that may be left, in standard deviations."""


def weigh(model: Model) -> Weighing:
    (treated, pool), (treated_weight, base) = model.split(model.design[:, 1:]), model.split(model.weight)
    away = pool - treated_weight @ treated / treated_weight.sum()
    if (weight := _tilt(away, base)) is not None:
        return Weighing(weight)
    # A penalty lets the weights come as close as they can, which shows what is out of reach.
    closest = _tilt(away, base, penalty=1e-3)
    names = model.naming(model.gaps(model.weight * model.is_treated, base if closest is None else closest))
    raise MatchingFailed(f"no weights on the pool reach the cohort's mean of {names}", OVERLAP_ADVICE)


def _tilt(away: np.ndarray, base: np.ndarray, penalty: float = 0.0) -> np.ndarray | None:
    """Newton's method on log Σ w exp(x'γ), for x less the treated's mean. None if it has no minimum."""
    log_base, gamma = np.log(base / base.sum()), np.zeros(away.shape[1])

    def at(point: np.ndarray) -> tuple[float, np.ndarray]:
        index = log_base + away @ point
        share = np.exp(index - index.max())
        return float(index.max() + np.log(share.sum()) + penalty / 2 * point @ point), share / share.sum()

    loss, share = at(gamma)
    for _ in range(MAX_STEPS):
        mean = share @ away
        gradient = mean + penalty * gamma
        if np.abs(gradient).max(initial=0) < BALANCED:
            return share
        # Weights that balance are no further from w than all weight on one unit is.
        if not penalty and loss < log_base.min() - 1e-6:
            return None
        hessian = weighted_gram(away, share) - np.outer(mean, mean) + penalty * np.eye(len(gamma))
        step = -np.linalg.lstsq(hessian, gradient, rcond=1e-14)[0]
        while (tried := at(gamma + step))[0] > loss + 1e-13 * (1 + abs(loss)):
            step /= 2
        gamma, (loss, share) = gamma + step, tried
    return None


class Estimator(WeightingEstimator):
    """With balanced means, ē₁ − ē₀ is the difference of the weighted means of ΔY."""

    def regression_weight(self) -> np.ndarray:
        return self.control_weight

    def influence(self, fit: WeightingFit, residual: np.ndarray) -> Influence:
        return Influence(fit.treated_part, -self.control_weight[:, None] * residual)


METHOD = WeightingMethod(WORDS, weigh, Estimator)
