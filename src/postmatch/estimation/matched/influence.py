"""Each unit's influence value: its share of an estimate's sampling error, which adds up over comparisons."""

import numpy as np

from postmatch._helpers.groups import blocks
from postmatch.estimation.estimator import Influence, Residuals
from postmatch.estimation.matched.changes import MatchedChanges
from postmatch.estimation.matched.correction import Correction
from postmatch.estimation.matched.sample import MatchedSample


def influence_values(changes: MatchedChanges, correction: Correction | None, gaps: np.ndarray) -> Influence:
    """w (r − r̄) for the treated and −K r for the controls, with K̃ for K after a correction.

    In a cell whose pool lies in one cluster, a treated unit's r is its matched difference, from `gaps`.
    That holds its controls' noise too, so they have no r.
    """
    sample, match = changes.sample, changes.match
    scored = sample.scored(correction)
    treated, pool, shrinkage = _net_of_covariates(changes, correction)
    residual = sample.peers[0].residuals(treated, pool)
    if sample.has_lone_cells:
        residual[sample.lone_control >= 0] = gaps[sample.lone_control >= 0]
    residual -= match.treated_weight @ residual / match.total
    if match.unit_weight is not None:
        residual *= match.treated_weight[:, None]

    weight = (correction.weight if correction else match.weight_in_pool) / shrinkage
    of_controls = scored.residuals(pool)
    counted = match.weight_in_pool * (1.0 if match.pool_weight is None else match.pool_weight)
    plain = Residuals(
        match.request.pool[scored.controls], counted[scored.controls] * ~scored.lone, of_controls
    )
    of_controls = of_controls * np.where(scored.lone, 0.0, -weight[scored.controls])[:, None]
    if match.propensity is None:
        return Influence(residual, of_controls, residuals=plain)

    first_step, of_pool = np.split(_first_step(sample, pool), [len(match.matched)])
    of_treated = np.zeros_like(first_step)
    of_treated[match.matched] = residual
    of_pool[scored.controls] += of_controls
    return Influence(of_treated, of_pool, first_step, plain)


def pool_residuals(changes: MatchedChanges, correction: Correction | None) -> Residuals | None:
    match, (units, peers) = changes.match, changes.sample.pool.with_peers
    if peers is None:
        return None
    _, pool, shrinkage = _net_of_covariates(changes, correction)
    weight = np.ones(len(units)) if match.pool_weight is None else match.pool_weight[units]
    values = peers.residuals(pool.take(units, axis=0), pool) / shrinkage[units, None]
    return Residuals(match.request.pool[units], weight, values)


def _net_of_covariates(
    changes: MatchedChanges, correction: Correction | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """e = ΔY − z'β of the matched treated and of the pool, and how much the fit shrinks the pool's.

    Peers share a cell, so z need not be centred.
    """
    pool, shrinkage = changes.sample.pool, np.ones(len(changes.pool))
    if changes.match.propensity is None and pool.regression.has_slopes:
        slopes, shrinkage = pool.regression.slopes(changes.pool), pool.regression.shrinkage
    elif changes.match.propensity is not None and correction:
        slopes = changes.slopes(correction)
        shrinkage[correction.fitted] = correction.regression.shrinkage
    else:
        return changes.treated, changes.pool, shrinkage
    treated = changes.treated - pool.of(changes.sample.treated_rows)[0] @ slopes
    others, covariates = changes.pool.copy(), pool.of(slice(pool.n_treated, None))[0]
    for rows in blocks(*others.shape):
        others[rows] -= covariates[rows] @ slopes
    return treated, others, shrinkage


def _first_step(sample: MatchedSample, pool: np.ndarray) -> np.ndarray:
    """a' H⁻¹ X_u w_u (D_u − p_u) for the cohort and its pool, by logit, with a = −Σ_j K_j Cov_j(X, e)."""
    match = sample.match
    design = sample.pool.covariates.regressors
    pool_design = design[len(match.matched) :]
    plain = match.neighborhoods["control_peers"]
    peers = plain.weighted(match.pool_weight)
    mass = peers.row_sums
    squares = mass if match.pool_weight is None else peers @ match.pool_weight
    # Σw − Σw²/Σw, which is n − 1 for equal weights.
    spare = np.where(plain.row_sums > 1, mass - squares / mass, 0.0)
    share = np.divide(match.control_weight, spare, out=np.zeros_like(mass), where=spare > 0)
    as_peer = peers.column_sums(row_weight=share)
    around, local = peers @ pool_design, (peers @ pool) * (share / mass)[:, None]
    influence = np.zeros((len(design), pool.shape[1]))
    has_common = isinstance(sample.logits[0].rows, slice)
    for rows, residual, inverse, served, controls in sample.logits:
        near = served[as_peer[served] != 0]
        slope = around[controls].T @ local[controls] - (pool_design[near].T * as_peer[near]) @ pool[near]
        part = (design[rows] * residual[:, None]) @ (inverse @ slope)
        # Only the common logit, which comes first, shares rows with the others.
        influence[rows] = part + influence[rows] if has_common else part
    return influence
