"""Matching on the probability from an unpenalised logit of the cohort against its pool."""

import numpy as np
from scipy.special import expit, logit

from postmatch._helpers.finding import Finding
from postmatch._helpers.linear_algebra import weighted_gram
from postmatch.design.covariates import Covariates
from postmatch.matching.space import MatchingFailed, Space
from postmatch.study import Matching

WORDS = "a propensity score, estimated for each comparison by an unpenalised logit on"
IS_SCORE = True
MAX_STEPS = 200
CERTAIN = 1e-9
"""A fitted probability this close to 0 or 1 is a perfect prediction."""

_ADVICE = "Leave out or coarsen the covariates that tell the groups apart, or use method: mahalanobis."


def locate(covariates: Covariates, n_treated: int, settings: Matching) -> Space:
    treated = np.arange(covariates.n_units) < n_treated
    if not covariates.terms:
        return Space(np.empty((covariates.n_units, 0)))
    propensity = fit_logit(covariates.regressors, treated, covariates.weight)
    propensity[propensity < CERTAIN] = 0.0
    propensity[propensity > 1 - CERTAIN] = 1.0
    certain = treated & (propensity == 1)
    if certain[treated].all():
        raise MatchingFailed("the logit separates the cohort from its pool perfectly", _ADVICE)
    findings = []
    if certain.any():
        message = (
            f"The logit separates {certain.sum():,} of {n_treated:,} treated units from every control. "
            "They are dropped, and the estimate describes the others."
        )
        findings.append(Finding("warning", "logit_separation", message, _ADVICE))
    # Rounding differs from row to row in a matrix product, and equal units must stay tied.
    propensity = np.round(propensity, 14)
    score, finite = propensity, np.arange(len(propensity))
    if settings.score_scale == "logit":
        # A perfect prediction has no logit. It goes to the far end, and stays out of the scale.
        score = logit(np.clip(propensity, CERTAIN / 2, 1 - CERTAIN / 2))
        finite = np.flatnonzero((propensity > 0) & (propensity < 1))
    varying = score[finite] if np.ptp(score[finite]) >= 1e-12 else score
    spread = np.inf if np.ptp(varying) < 1e-12 else varying.std(ddof=1)
    points = ((score - score[finite].mean()) / spread)[:, None]
    return Space(
        points, (points[:, 0],), propensity=propensity, unmatchable=certain, findings=tuple(findings)
    )


def _softplus(values: np.ndarray) -> np.ndarray:
    """log(1 + eˣ), several times quicker than by `np.logaddexp`."""
    return np.maximum(values, 0) + np.log1p(np.exp(-np.abs(values)))


def fit_logit(design: np.ndarray, treated: np.ndarray, weight: np.ndarray | None = None) -> np.ndarray:
    """Fitted probabilities, by Newton's method.

    Convergence is judged on the probabilities. They have a limit even where a coefficient has none,
    as when a category holds only controls, and ties need them to nearly full precision.
    """
    sign = np.where(treated, -1.0, 1.0)
    mass = np.ones(len(treated)) if weight is None else weight
    index = np.full(len(treated), np.log(mass[treated].sum() / mass[~treated].sum()))
    propensity, loss = expit(index), mass @ _softplus(sign * index)
    for _ in range(MAX_STEPS):
        hessian = weighted_gram(design, mass * propensity * (1 - propensity))
        gradient = design.T @ (mass * (treated - propensity))
        step = design @ np.linalg.lstsq(hessian, gradient, rcond=1e-15)[0]
        while (new_loss := mass @ _softplus(sign * (index + step))) > loss * (1 + 1e-12):
            step /= 2
        index, loss, previous = index + step, new_loss, propensity
        propensity = expit(index)
        if np.abs(propensity - previous).max() < CERTAIN / 100:
            return propensity
    raise MatchingFailed(f"the logit did not converge in {MAX_STEPS} steps", _ADVICE)
