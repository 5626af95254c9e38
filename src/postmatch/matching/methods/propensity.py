"""Matching on the probability from an unpenalised logit of the cohort against its pool."""

from contextlib import suppress

import numpy as np
from scipy.special import expit, logit

from postmatch._helpers.finding import Finding
from postmatch._helpers.linear_algebra import weighted_gram
from postmatch._helpers.wording import count
from postmatch.design.covariates import Covariates
from postmatch.matching.space import Logit, MatchingFailed, Space
from postmatch.study import Matching

WORDS = "a propensity score, estimated for each comparison by an unpenalised logit on"
IS_SCORE = True
SMALL_CELL = 30
MAX_STEPS = 200
CERTAIN = 1e-9
"""A fitted probability this close to 0 or 1 is a perfect prediction."""

_ADVICE = "Leave out or coarsen the covariates that tell the groups apart, or use method: mahalanobis."


def locate(covariates: Covariates, n_treated: int, settings: Matching) -> Space:
    treated = np.arange(covariates.n_units) < n_treated
    if not covariates.terms:
        return Space(np.empty((covariates.n_units, 0)))
    logits: tuple[Logit, ...] = ()
    findings: list[Finding] = []
    if covariates.score_cell is None:
        propensity = _rounded(fit_logit(covariates.regressors, treated, covariates.weight))
    else:
        logits, findings = _by_cell(covariates, covariates.score_cell, treated, settings)
        propensity = np.empty(len(treated))
        for fit in logits:
            propensity[fit.rows] = fit.propensity
    certain = treated & (propensity == 1)
    if certain[treated].all():
        raise MatchingFailed("the logit separates the cohort from its pool perfectly", _ADVICE)
    if certain.any():
        message = (
            f"The logit separates {certain.sum():,} of {n_treated:,} treated units from every control. "
            "They are dropped, and the estimate describes the others."
        )
        findings.append(Finding("warning", "logit_separation", message, _ADVICE))
    outside = np.zeros_like(treated)
    for fit in logits or (Logit(np.arange(len(treated)), propensity, np.arange(len(treated))),):
        if settings.common_support and len(pool := fit.propensity[~treated[fit.rows]]):
            outside[fit.serves] = (propensity[fit.serves] < pool.min()) | (
                propensity[fit.serves] > pool.max()
            )
    outside &= treated & ~certain
    score, finite = propensity, np.arange(len(propensity))
    if settings.score_scale == "logit":
        # A perfect prediction has no logit. It goes to the far end, and stays out of the scale.
        score = logit(np.clip(propensity, CERTAIN / 2, 1 - CERTAIN / 2))
        finite = np.flatnonzero((propensity > 0) & (propensity < 1))
    varying = score[finite] if np.ptp(score[finite]) >= 1e-12 else score
    spread = np.inf if np.ptp(varying) < 1e-12 else varying.std(ddof=1)
    points = ((score - score[finite].mean()) / spread)[:, None]
    return Space(
        points,
        (points[:, 0],),
        (),
        propensity,
        certain | outside,
        tuple(findings),
        logits,
        int(outside.sum()),
    )


def _rounded(propensity: np.ndarray) -> np.ndarray:
    propensity[propensity < CERTAIN] = 0.0
    propensity[propensity > 1 - CERTAIN] = 1.0
    # Rounding differs from row to row in a matrix product, and equal units must stay tied.
    return np.round(propensity, 14)


def _by_cell(
    covariates: Covariates, cell: np.ndarray, treated: np.ndarray, settings: Matching
) -> tuple[tuple[Logit, ...], list[Finding]]:
    """First the common logit, if any cell's own separates or cannot be fitted; then the cells' own."""
    order, sizes = np.argsort(cell, kind="stable"), np.bincount(cell)
    cells = [rows for rows in np.split(order, np.cumsum(sizes)[:-1]) if 0 < treated[rows].sum() < len(rows)]
    fits, takes_common = [], np.ones(len(cell), bool)
    for rows in cells:
        with suppress(MatchingFailed):
            weight = None if covariates.weight is None else covariates.weight[rows]
            propensity = _rounded(fit_logit(covariates.regressors[rows], treated[rows], weight))
            if propensity[treated[rows]].max() < 1:
                fits.append(Logit(rows, propensity, rows))
                takes_common[rows] = False
    findings = []
    if n_failed := len(cells) - len(fits):
        message = (
            f"In {n_failed:,} of the {count(len(cells), 'cell')} of score_by, the logit separates the groups "
            "or cannot be fitted, and the one for all cells is used."
        )
        findings.append(
            Finding("info", "common_logit", message, "Coarser cells or fewer covariates avoid that.")
        )
    in_small = sum(n for fit in fits if (n := int(treated[fit.rows].sum())) < SMALL_CELL)
    if not settings.common_support and in_small > treated.sum() / 2:
        message = (
            f"Most treated units lie in cells of score_by that have fewer than {SMALL_CELL} of them. So "
            "small a logit overfits, and leaves some with no control of a like score."
        )
        findings.append(
            Finding("warning", "small_score_cells", message, "Set matching.common_support: true.")
        )
    if takes_common.any():
        common = _rounded(fit_logit(covariates.regressors, treated, covariates.weight))
        fits.insert(0, Logit(np.arange(len(cell)), common, np.flatnonzero(takes_common)))
    return tuple(fits), findings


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
