"""Matching ignores sampling weights, so heavy treated units get controls of ordinary size."""

import numpy as np

from postmatch._helpers.finding import Finding
from postmatch.estimation.context import Outcome
from postmatch.estimation.matched.estimator import MatchingEstimator, estimator_of
from postmatch.estimation.targets import term_weights

SIZE_ERRORS = 3
SIZE_BIAS = 0.5
RULES = {
    "weight_predicts_trend": "The gap in log weight that is left, times the controls' slope on it, "
    f"is over {SIZE_ERRORS} of its own standard errors and {SIZE_BIAS} of the overall effect's."
}


def size_bias(outcome: Outcome, std_error: float) -> list[Finding]:
    """The bias is about the gap in log weight times its slope in the pool, given the covariates."""
    design = outcome.design
    bias = noise = 0.0
    for term, weight in term_weights(design.overall) if design.panel.weights else ():
        estimator = estimator_of(term)
        if found := _size_left(estimator):
            size, gap = found
            changes = outcome.changes(estimator.match.request, [term.contrast])
            change = estimator.sample.pool.unexplained(changes.pool[:, 0])
            slope = size @ change / (size @ size)
            bias += weight * gap * slope
            noise += abs(weight * gap) * np.linalg.norm(size * (change - slope * size)) / (size @ size)
    if abs(bias) <= max(SIZE_ERRORS * noise, SIZE_BIAS * std_error, outcome.resolution):
        return []
    name = design.study.data.weights
    message = (
        f"Among the controls, the outcome's trend goes with the weight {name}, in which the weighted treated "
        f"differ from their matches. That alone moves the estimate {'up' if bias > 0 else 'down'} by about "
        f"{abs(bias):.2g}."
    )
    advice = f"Add the log of {name} to matching.covariates, or use method: entropy, which weights the pool."
    return [Finding("warning", "weight_predicts_trend", message, advice, describes="overall")]


def _size_left(estimator: MatchingEstimator) -> tuple[np.ndarray, float] | None:
    """The pool's log weight net of the covariates, and the gap in it that the estimate leaves."""
    match, pool = estimator.match, estimator.sample.pool
    if match.pool_weight is None or pool.size < 2 * pool.needed:
        return None
    log_weight, treated = np.log(match.pool_weight), match.treated_weight
    size = pool.unexplained(log_weight)
    if size @ size <= 1e-12 * len(size):
        return None
    return size, float(treated @ np.log(treated) - estimator.corrected_weight @ log_weight) / match.total
