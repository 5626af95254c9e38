"""The doubly robust estimator of Sant'Anna and Zhao (2020): odds weights on a regression's residuals."""

import numpy as np

from postmatch._helpers.finding import Finding
from postmatch._helpers.holding import held
from postmatch._helpers.linear_algebra import inverse_root, weighted_gram
from postmatch._helpers.wording import count
from postmatch.estimation.estimator import Influence
from postmatch.estimation.weighting.estimator import WeightingEstimator, WeightingFit
from postmatch.estimation.weighting.method import WeightingMethod
from postmatch.estimation.weighting.model import OVERLAP_ADVICE, POOR_OVERLAP, Model, Weighing
from postmatch.matching.methods.propensity import CERTAIN, fit_logit
from postmatch.matching.space import MatchingFailed

WORDS = (
    "the doubly robust estimator (Sant’Anna and Zhao 2020), which applies the odds from a logit to the "
    "residuals of a linear regression among them, both on"
)
TRIMMED_FROM = 0.995
HEAVIER = 10
"""Up to this ratio of the arms' mean weights, trimming is that of R's did."""
"""A control with this propensity score gets no weight, as in R's DRDID."""
_NEGLIGIBLE = 1e-4
"""A mean gap, in standard deviations, that is only rounding."""


def weigh(model: Model) -> Weighing:
    if not model.covariates.terms:
        # The logit is then the cohort's share, and a small pool is no reason to trim all of it.
        share = model.weight @ model.is_treated / model.weight.sum()
        return Weighing(model.split(model.weight)[1], np.full(len(model.weight), share))
    try:
        propensity = fit_logit(model.design, model.is_treated, model.weight)
    except MatchingFailed as failure:
        reason = f"{failure.args[0]}, and the groups differ most in {model.what_sets_apart(model.is_treated)}"
        raise MatchingFailed(reason, OVERLAP_ADVICE) from None
    treated, pool = model.split(propensity)
    usable = ~model.split(_is_extreme(model, propensity))[1]
    weight = model.split(model.weight)[1] * np.divide(pool, 1 - pool, out=np.zeros_like(pool), where=usable)
    if (treated > 1 - CERTAIN).all() or not (pool[usable] > CERTAIN).any():
        names = model.what_sets_apart(model.is_treated)
        raise MatchingFailed(
            f"the logit separates the cohort from its pool, most of all by {names}", OVERLAP_ADVICE
        )
    # Treated units that the logit separates have a finding of their own.
    _require_slopes(model, model.split(model.weight)[0] * (treated <= 1 - CERTAIN), weight)
    return Weighing(weight, propensity, tuple(_findings(model, propensity)))


def _is_extreme(model: Model, propensity: np.ndarray) -> np.ndarray:
    """Treated units that outweigh the controls raise all the odds alike, which is no lack of overlap."""
    treated, pool = model.split(model.weight)
    heavier = ratio if (ratio := treated.mean() / pool.mean()) > HEAVIER else 1.0
    return np.asarray(propensity * (1 - TRIMMED_FROM) >= TRIMMED_FROM * heavier * (1 - propensity))


def _require_slopes(model: Model, treated_weight: np.ndarray, weight: np.ndarray) -> None:
    """Where the groups differ in a direction in which the pool does not vary, any slope fits the pool."""
    treated, pool = model.split(model.design)
    gap = treated_weight @ treated / treated_weight.sum() - weight @ pool / weight.sum()
    gram = pool.T @ pool
    root = inverse_root(gram)
    unknown = gap - gram @ root @ (root.T @ gap)
    if np.linalg.norm(unknown) > _NEGLIGIBLE:
        columns = model.covariates.standardized
        names = model.naming(np.linalg.lstsq(columns, model.design @ unknown, rcond=None)[0])
        raise MatchingFailed(
            f"the pool varies too little in {names} to fit the regression",
            "Use fewer covariates or coarser exact columns, or method: mahalanobis.",
        )


def _findings(model: Model, propensity: np.ndarray) -> list[Finding]:
    findings, extreme = [], _is_extreme(model, propensity)
    if (certain := model.is_treated & (propensity > 1 - CERTAIN)).any():
        message = (
            f"In cohort {model.cohort}, the logit separates {count(int(certain.sum()), 'treated unit')} from "
            f"every control, most of all by {model.what_sets_apart(certain)}. For them the estimate rests on "
            "the regression alone."
        )
        findings.append(Finding("warning", "logit_separation", message, OVERLAP_ADVICE))
    if (extreme := extreme & ~certain).any():
        treated, controls = (int(side.sum()) for side in model.split(extreme))
        trimmed = " Such controls get no weight, which can move the estimate a lot." * bool(controls)
        message = (
            f"In cohort {model.cohort}, {count(treated, 'treated unit')} and {count(controls, 'control')} "
            f"have a propensity score of {TRIMMED_FROM} or more. They differ from the pool most in "
            f"{model.what_sets_apart(extreme)}.{trimmed}"
        )
        findings.append(Finding("warning", POOR_OVERLAP, message, OVERLAP_ADVICE, describes="match"))
    return findings


class Estimator(WeightingEstimator):
    def regression_weight(self) -> np.ndarray:
        return self.pool_weight

    @held
    def _logit(self) -> tuple[np.ndarray, np.ndarray]:
        """w (D − p) of every unit, and H⁻¹."""
        model = self.model
        assert self.match.propensity is not None
        propensity = self.match.propensity[model.kept]
        root = inverse_root(weighted_gram(model.design, model.weight * propensity * (1 - propensity)))
        return model.weight * (model.is_treated - propensity), root @ root.T

    def influence(self, fit: WeightingFit, residual: np.ndarray) -> Influence:
        score, inverse = self._logit
        slope = self.pool_design.T @ ((fit.pool - fit.pool_mean) * self.control_weight[:, None])
        first_step, controls = self.model.split(self.model.design @ (inverse @ slope) * -score[:, None])
        controls -= (self.control_weight + self.through_regression)[:, None] * residual
        controls += np.outer(self.control_weight, fit.pool_mean)
        return Influence(fit.treated_part, controls, first_step)


METHOD = WeightingMethod(
    WORDS, weigh, Estimator, balances_by_score=True, beyond_weights="the regression among the controls"
)
