"""What unequal weights can hide: heavy units that are lost, and trends that go with size."""

import numpy as np

from postmatch._helpers.finding import Finding
from postmatch._helpers.rows import Row
from postmatch.design.contrasts import differences
from postmatch.design.covariates import value_at
from postmatch.diagnostics.specifications import matching_estimator
from postmatch.diagnostics.thresholds import SIZE_BIAS, SIZE_ERRORS
from postmatch.estimation.context import Design, Outcome
from postmatch.estimation.matched.estimator import MatchingEstimator
from postmatch.estimation.targets import cohort_size, described, term_weights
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
        estimator = matching_estimator(term)
        if found := design.once(_size_left, estimator):
            (size, gap), pool = found, estimator.sample.pool
            change = differences(outcome.values, design.match_of(term).request.pool, [term.contrast])[:, 0]
            change = pool.unexplained(change)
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


def _size_left(design: Design, estimator: MatchingEstimator) -> tuple[np.ndarray, float] | None:
    """The pool's log weight net of the covariates, and the gap in it that the estimate leaves."""
    match, pool = estimator.sample.match, estimator.sample.pool
    if match.pool_weight is None or pool.size < 2 * pool.needed:
        return None
    log_weight = np.log(match.pool_weight)
    size = pool.unexplained(log_weight)
    if size @ size <= 1e-12 * len(size):
        return None
    controls = estimator.correction.weight if estimator.correction else match.weight_in_pool
    return size, float(
        match.treated_weight @ np.log(match.treated_weight) - controls @ log_weight
    ) / match.total
