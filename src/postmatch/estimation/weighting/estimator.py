"""What the weighting estimators share: residuals from a regression in the pool, weighted by K."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from postmatch.design.contrasts import Contrast, differences
from postmatch.estimation.estimator import Arm, Estimates, Influence, Residuals, UnitWeights
from postmatch.estimation.weighting.fit import PoolRegression
from postmatch.estimation.weighting.model import Model
from postmatch.matching import Match
from postmatch.panel.model import Panel


class Fitted(NamedTuple):
    """e of the treated and of the pool, with ē₁, their w-weighted mean, and ē₀, their K-weighted one."""

    treated: np.ndarray
    pool: np.ndarray
    treated_mean: np.ndarray
    pool_mean: np.ndarray


class WeightingEstimator(ABC):
    """The estimate is ē₁ − ē₀. A method says how the regression is weighted, and what N·ψ is."""

    has_own_variance = False

    def __init__(self, panel: Panel, match: Match, model: Model) -> None:
        self.match, self.model = match, model
        in_pool = model.kept[len(match.matched) :]
        rows = slice(None) if in_pool.all() else in_pool
        self.pool, self.control_weight = match.request.pool[rows], match.weight_in_pool[rows]
        self.treated_weight, self.pool_weight = model.split(model.weight)
        cluster = None if panel.cluster is None else panel.cluster[self.pool]
        self.regression = PoolRegression(
            lambda: model.split(model.design)[1], self.regression_weight(), cluster
        )

    @property
    def treated_design(self) -> np.ndarray:
        return self.model.split(self.model.design)[0]

    @property
    def pool_design(self) -> np.ndarray:
        return self.model.split(self.model.design)[1]

    @abstractmethod
    def regression_weight(self) -> np.ndarray: ...

    @abstractmethod
    def influence(self, fitted: Fitted, own_residual: np.ndarray) -> Influence:
        """`own_residual` stands for e where a control's influence value holds its own noise."""

    @cached_property
    def weights(self) -> UnitWeights:
        lone = tied_to = None
        columns = [self.model.split(term.values)[1] for term in self.model.covariates.terms]
        if found := self.regression.lone_controls(self.treated_design, columns):
            lone, control = found
            # Noise that all the treated share is in none of their residuals, so no tie could show it.
            if np.ptp(control) or control[0] < 0:
                tied_to = np.where(control >= 0, self.pool[control], -1)
        arms = Arm(self.match.treated, self.treated_weight), Arm(self.pool, self.control_weight)
        return UnitWeights(*arms, self.match.weight_scale, lone, tied_to)

    def fit(self, outcome: np.ndarray, contrasts: Sequence[Contrast]) -> Fitted:
        treated, pool = (differences(outcome, units, contrasts) for units in (self.match.treated, self.pool))
        # No estimate depends on the common trend, and the fit is more exact without it.
        trend = self.control_weight @ pool / self.match.total
        treated -= trend
        pool -= trend
        coefficients = self.regression.coefficients(pool)
        treated -= self.treated_design @ coefficients
        pool -= self.pool_design @ coefficients
        total = self.match.total
        return Fitted(
            treated, pool, self.treated_weight @ treated / total, self.control_weight @ pool / total
        )

    def treated_part(self, fitted: Fitted) -> np.ndarray:
        """w (e − ē₁)."""
        return (fitted.treated - fitted.treated_mean) * self.treated_weight[:, None]

    def prepare(self) -> None:
        _ = self.weights

    def estimate(self, outcome: np.ndarray, contrasts: Sequence[Contrast], with_influence: bool) -> Estimates:
        fitted, influence = self.fit(outcome, contrasts), None
        if with_influence:
            influence = self.influence(fitted, self.regression.without_own_cluster(fitted.pool))
        return Estimates(fitted.treated_mean - fitted.pool_mean, None, influence)

    def pool_residuals(self, outcome: np.ndarray, contrasts: Sequence[Contrast]) -> Residuals | None:
        known = np.ones(len(self.pool), bool) if self.weights.lone is None else ~self.weights.lone
        values = self.regression.without_own_cluster(self.fit(outcome, contrasts).pool)
        return Residuals(self.pool[known], self.pool_weight[known], values[known]) if known.any() else None

    def gaps(self, outcome: np.ndarray, contrast: Contrast) -> np.ndarray:
        fitted = self.fit(outcome, [contrast])
        return np.asarray(fitted.treated - fitted.pool_mean)[:, 0]
