"""What unequal weights can hide: heavy units that are lost, and trends that go with size."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from postmatch._helpers.finding import Finding
from postmatch._helpers.rows import Row
from postmatch.design.contrasts import differences
from postmatch.design.covariates import value_at
from postmatch.diagnostics.specifications import matching_estimator
from postmatch.diagnostics.thresholds import SIZE_BIAS, SIZE_ERRORS
from postmatch.estimation.bundled.estimator import BundledEstimator
from postmatch.estimation.context import Design, Outcome
from postmatch.estimation.estimator import UnitWeights
from postmatch.estimation.matched.pool import POOL_PER_SLOPE
from postmatch.estimation.targets import Term, cohort_size, described, term_weights
from postmatch.panel.model import Column


def weight_left_out(design: Design) -> float | None:
    """The share of the file's treated weight that is in no estimate."""
    panel, anticipation = design.panel, design.study.estimation.anticipation
    if panel.weights is None or not design.cohorts:
        return None
    usual, whole = _usual(panel.weights), 0.0
    for cohort in design.context.planner.cohorts:
        weight, members = (
            value_at(panel.weights, max(cohort - anticipation - 1, 0)),
            design.context.planner.members(cohort),
        )
        whole += float(np.where(np.isnan(weight), usual, weight)[members].sum())
    if panel.always_treated and panel.always_treated.weights:
        whole += float(_usual(panel.always_treated.weights).sum())
    kept = sum(cohort_size(described(cohort)) for cohort in design.overall)
    return max(round(1 - kept / whole, 12), 0.0)


def _usual(weights: Column) -> np.ndarray:
    """Each unit's mean weight. It stands in where a unit was lost for lack of a row."""
    values = weights.values.reshape(len(weights.values), -1)
    return np.nansum(values, axis=1) / np.maximum((~np.isnan(values)).sum(axis=1), 1)


def size_bias(outcome: Outcome, effects: list[Row]) -> list[Finding]:
    """Matching ignores weights, so heavy treated units get controls of ordinary size.

    The bias is about the gap in log weight times its slope in the pool, given the covariates.
    """
    design = outcome.design
    if design.panel.weights is None or not design.is_paired or not effects:
        return []
    bias = noise = 0.0
    for term, weight in term_weights(design.overall):
        pool = _weighted_pool(term)
        if pool and (found := _size_left(pool, term.estimator.weights)):
            size, gap = found
            units = design.request_of[term.estimator].pool
            change = pool.unexplained(differences(outcome.values, units, [term.contrast])[:, 0])
            slope = size @ change / (size @ size)
            bias += weight * gap * slope
            noise += abs(weight * gap) * np.linalg.norm(size * (change - slope * size)) / (size @ size)
    if abs(bias) <= max(
        SIZE_ERRORS * noise, SIZE_BIAS * effects[0].get("std_error", 0.0), outcome.resolution
    ):
        return []
    name = design.study.data.weights
    message = (
        f"Among the controls, the outcome's trend goes with the weight {name}, in which the weighted treated "
        f"differ from their matches. That alone moves the estimate {'up' if bias > 0 else 'down'} by about "
        f"{abs(bias):.2g}."
    )
    advice = f"Add the log of {name} to matching.covariates, or use method: entropy, which weights the pool."
    return [Finding("warning", "weight_predicts_trend", message, advice)]


class _WeightedPool(NamedTuple):
    """w and K̃ of a pool, the size that its regression needs, and the residuals of that without weights."""

    weight: np.ndarray
    final_weight: np.ndarray
    needed: int
    unexplained: Callable[[np.ndarray], np.ndarray]


def _weighted_pool(term: Term) -> _WeightedPool | None:
    if isinstance(own := term.estimator, BundledEstimator):
        bundle = own.sample.bundle
        needed = 1 + POOL_PER_SLOPE * bundle.n_free_columns
        return _WeightedPool(*own.pool_weights(), needed, own.unexplained) if bundle.is_weighted else None
    estimator = matching_estimator(term)
    match, pool = estimator.sample.match, estimator.sample.pool
    if match.pool_weight is None:
        return None
    final = estimator.correction.weight if estimator.correction else match.weight_in_pool
    return _WeightedPool(match.pool_weight, final, pool.needed, pool.unexplained)


def _size_left(pool: _WeightedPool, weights: UnitWeights) -> tuple[np.ndarray, float] | None:
    """The pool's log weight net of the covariates, and the gap in it that the estimate leaves."""
    if len(pool.weight) < 2 * pool.needed:
        return None
    log_weight = np.log(pool.weight)
    size = pool.unexplained(log_weight)
    if size @ size <= 1e-12 * len(size):
        return None
    treated = weights.treated.weight[weights.treated.weight > 0]
    return size, float(treated @ np.log(treated) - pool.final_weight @ log_weight) / weights.total
