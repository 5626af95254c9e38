"""Each unit's influence value: its share of an estimate's sampling error, which adds up over comparisons."""

import numpy as np

from postmatch.estimation.matched.peers import local_residuals
from postmatch.estimation.matched.sample import MatchedSample


def influence_values(
    sample: MatchedSample, treated: np.ndarray, pool: np.ndarray, slopes: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """r − r̄ for the treated and −K r for the controls, as units of `sample.weights` by contrasts.

    `treated` and `pool` are ΔY; `slopes` are the bias correction's, if it is made,
    and then K̃ stands for K. r is linear in e = ΔY − z'β, so the part from z is worked out only once.
    """
    match = sample.match
    residual = local_residuals(match, treated, pool)
    if match.propensity is None:
        if (fit := sample.pool_fit.regression).has_slopes:
            residual -= sample.local_pool_z @ fit.slopes(pool)
    elif slopes is not None:
        residual -= sample.local_z @ slopes
        pool = pool - sample.pool_z @ slopes

    treated_residual, control_residual = residual[: len(treated)], residual[len(treated) :]
    weight = match.control_weight if slopes is None else sample.corrected_weight
    own = treated_residual - treated_residual.mean(axis=0), -weight[:, None] * control_residual
    if match.propensity is None:
        return own
    total = _first_step(sample, pool)
    of_treated, of_pool = total[: len(match.matched)], total[len(match.matched) :]
    of_treated[match.matched] += own[0]
    of_pool[match.used] += own[1]
    return of_treated, of_pool


def _first_step(sample: MatchedSample, pool: np.ndarray) -> np.ndarray:
    """a' H⁻¹ X_u (D_u − p_u) for the cohort and its pool, with a = −Σ_j K_j Cov_j(X, ΔY)."""
    match = sample.match
    design, on_coefficients = sample.logit
    pool_design, peers = design[len(match.matched) :], match.neighborhoods["control_peers"]
    count = peers.row_sums
    share = np.divide(match.control_weight, count - 1, out=np.zeros_like(count), where=count > 1)
    products = (pool_design.T * peers.column_sums(row_weight=share)) @ pool
    means = ((peers @ pool_design).T * (share / count)) @ (peers @ pool)
    return on_coefficients @ (means - products)
