"""Two terms that matching leaves out of balance though every mean agrees, and the bias that each causes.

By the omitted-variable formula, that is the gap left in the term times its slope among the controls.
"""

from collections.abc import Callable

import numpy as np
from scipy import special

from postmatch._helpers.finding import Finding
from postmatch._helpers.holding import hold, recall
from postmatch.estimation.context import Design, Outcome
from postmatch.estimation.matched.estimator import MatchingEstimator, estimator_of
from postmatch.estimation.matched.sample import MatchedSample
from postmatch.estimation.targets import term_weights

ERRORS = 3
SHARE = 0.5
_RULE = f"is over {ERRORS} of its own standard errors and {SHARE} of the overall effect's."
RULES = {
    "weight_predicts_trend": f"The gap in log weight that is left, times the controls' slope on it, {_RULE}",
    "curved_trend": "The gap that is left in the squared distance from the covariates' centre, times the "
    f"controls' slope on it, {_RULE}",
}
OmittedTerm = Callable[[MatchedSample], np.ndarray | None]
"""Its value for the request's treated and then the pool."""


def _log_weight(sample: MatchedSample) -> np.ndarray | None:
    """Matching ignores sampling weights, so heavy treated units get controls of ordinary size."""
    return None if sample.match.unit_weight is None else np.log(sample.match.unit_weight)


def _squared_distance(sample: MatchedSample) -> np.ndarray | None:
    """With many covariates, neighbours lie nearer the centre than the treated do. A score's do not."""
    if not sample.match.rank or sample.match.propensity is not None:
        return None
    whitened = sample.pool.covariates.standardized @ sample.pool.covariates.whitener
    return np.asarray(np.einsum("ij,ij->i", whitened, whitened))


def omitted_terms(outcome: Outcome, std_error: float) -> list[Finding]:
    findings, name = [], outcome.study.data.weights
    if moves := _bias(outcome, _log_weight, std_error):
        message = (
            f"Among the controls, the outcome's trend goes with the weight {name}, in which the weighted "
            f"treated differ from their matches. {moves}"
        )
        advice = (
            f"Add the log of {name} to matching.covariates, or use method: entropy, which weights the pool."
        )
        findings.append(Finding("warning", "weight_predicts_trend", message, advice, describes="overall"))
    if moves := _bias(outcome, _squared_distance, std_error):
        message = (
            "Among the controls, the outcome's trend is curved in the covariates, and the treated do not lie "
            f"as near the covariates' centre as their matches do. {moves}"
        )
        advice = (
            "Use method: entropy, or derive the covariates' squares and list them with the covariates in "
            "estimation.bias_correction."
        )
        findings.append(Finding("warning", "curved_trend", message, advice, describes="overall"))
    return findings


def _bias(outcome: Outcome, omitted: OmittedTerm, std_error: float) -> str | None:
    """A sentence on it, if it is large and beyond chance."""
    bias = noise = 0.0
    if len(outcome.design.panel.outcomes) > 1 and not (outcome.is_scaled or outcome.is_proportional):
        # Most outcomes are cleared here, without a pass over each pool.
        weights = outcome.design.once(_on_cells, omitted)
        if weights is None or abs(np.vdot(weights, outcome.filled)) <= SHARE * std_error:
            return None
    for term, weight in term_weights(outcome.design.overall):
        estimator = estimator_of(term)
        left, gap = _left(estimator, omitted)
        if gap:
            changes = outcome.changes(estimator.match.request, [term.contrast])
            change = estimator.sample.pool.unexplained(changes.pool[:, 0])
            slope = left @ change / (left @ left)
            bias += weight * gap * slope
            noise += abs(weight * gap) * _slope_error(
                left, change - slope * left, estimator.sample.pool.needed
            )
    if np.isnan(std_error) or abs(bias) <= max(ERRORS * noise, SHARE * std_error, outcome.resolution):
        return None
    return f"That alone moves the estimate {'up' if bias > 0 else 'down'} by about {abs(bias):.2g}."


def _on_cells(design: Design, omitted: OmittedTerm) -> np.ndarray | None:
    """The bias is linear in the outcome. These are its weights, by unit and period."""
    weights = np.zeros((len(design.panel.units), len(design.panel.periods)))
    for term, weight in term_weights(design.overall):
        left, gap = _left(estimator_of(term), omitted)
        for periods, sign in ((term.contrast.periods, 1), (term.contrast.baseline, -1)) if gap else ():
            of_units = left * (sign * weight * gap / (left @ left) / len(periods))
            weights[term.estimator.match.request.pool[:, None], periods] += of_units[:, None]
    return weights if weights.any() else None


def _slope_error(term: np.ndarray, residuals: np.ndarray, n_fitted: int) -> float:
    """A small pool's is widened: by leverage, and so that `ERRORS` of them are as rare as in a large one."""
    squares, df = np.square(term), max(len(term) - n_fitted - 1, 1)
    spread = np.linalg.norm(term * residuals / np.maximum(1 - squares / squares.sum(), 0.01))
    return float(spread / squares.sum() * special.stdtrit(df, special.ndtr(ERRORS)) / ERRORS)


def _left(estimator: MatchingEstimator, omitted: OmittedTerm) -> tuple[np.ndarray, float]:
    """The pool's values net of the covariates, and the gap in them that the estimate leaves."""
    if (found := recall(estimator, omitted.__name__)) is None:
        match, pool, found = estimator.match, estimator.sample.pool, (np.empty(0), 0.0)
        if pool.size >= 2 * pool.needed and (values := omitted(estimator.sample)) is not None:
            treated, controls = np.split(values, [pool.n_treated])
            left = pool.unexplained(controls)
            gap = match.treated_weight @ treated[match.matched] - estimator.corrected_weight @ controls
            found = left, float(gap) / match.total * bool(left @ left > 1e-12 * len(left))
        hold(estimator, omitted.__name__, found, found[0].nbytes)
    return found[0], found[1]
