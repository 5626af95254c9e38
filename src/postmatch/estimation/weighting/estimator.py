"""What the weighting estimators share: residuals from a regression in the pool, weighted by K."""

import copy
from abc import ABC, abstractmethod
from dataclasses import replace

import numpy as np

from postmatch._helpers.holding import held
from postmatch.design.covariates import clusters_at
from postmatch.design.match import Match
from postmatch.estimation.estimator import (
    Arm,
    Changes,
    Estimator,
    Influence,
    Residuals,
    UnitWeights,
)
from postmatch.estimation.weighting.model import Model
from postmatch.estimation.weighting.regression import PoolRegression
from postmatch.panel.model import Panel


class WeightingEstimator(ABC):
    """The estimate is ē₁ − ē₀. A method says how the regression is weighted, and what N·ψ is."""

    published = False

    def __init__(self, panel: Panel, match: Match, model: Model) -> None:
        self.match, self.model = match, model
        in_pool = model.kept[len(match.matched) :]
        self.rows = slice(None) if in_pool.all() else in_pool
        self.pool, self.control_weight = match.request.pool[self.rows], match.weight_in_pool[self.rows]
        self.treated_weight, self.pool_weight = model.split(model.weight)
        self._cluster = clusters_at(panel, match.request.read_at)
        cluster = None if self._cluster is None else self._cluster[self.pool]
        self.regression = PoolRegression(
            lambda: model.split(model.design)[1], self.regression_weight(), cluster
        )
        self.weights = self._unit_weights()

    @property
    def treated_design(self) -> np.ndarray:
        return self.model.split(self.model.design)[0]

    @property
    def pool_design(self) -> np.ndarray:
        return self.model.split(self.model.design)[1]

    @abstractmethod
    def regression_weight(self) -> np.ndarray:
        """Ω."""

    @abstractmethod
    def influence(self, fit: "WeightingFit", residual: np.ndarray) -> Influence:
        """`residual` stands for e where a control's influence value holds its own noise."""

    @held
    def through_regression(self) -> np.ndarray:
        """K̃ − K = Ω X' (Σ_pool Ω X X')⁻¹ (Σ_treated w X − Σ K X): a control's weight by way of the slopes."""
        gap = self.treated_weight @ self.treated_design - self.control_weight @ self.pool_design
        return self.regression_weight() * (self.regression.basis @ (gap @ self.regression.root))

    @property
    def corrected_weight(self) -> np.ndarray:
        weight = np.zeros(len(self.match.request.pool))
        weight[self.rows] = self.control_weight + self.through_regression
        return weight

    def _unit_weights(self) -> UnitWeights:
        lone = tied_to = None
        columns = [self.model.split(term.values)[1] for term in self.model.covariates.terms]
        if found := self.regression.lone_controls(self.treated_design, columns):
            lone, control = found
            # Noise that all the treated share is in none of their residuals, so no tie could show it.
            if np.ptp(control) or control[0] < 0:
                tied_to = np.where(control >= 0, self.pool[control], -1)
        arms = Arm(self.match.treated, self.treated_weight), Arm(self.pool, self.control_weight)
        return UnitWeights(*arms, self.match.weight_scale, lone, tied_to, self._cluster)

    def fit(self, changes: Changes) -> "WeightingFit":
        return WeightingFit(self, changes)


class WeightingFit:
    """e of the `treated` and the `pool`, with ē₁, their w-weighted mean, and ē₀, their K-weighted one."""

    def __init__(self, estimator: WeightingEstimator, changes: Changes) -> None:
        self._estimator, total = estimator, estimator.match.total
        treated, pool = changes.treated[estimator.match.matched], changes.pool[estimator.rows]
        # No estimate depends on the common trend, and the fit is more exact without it.
        trend = estimator.control_weight @ pool / total
        self.treated, self.pool = treated - trend, pool - trend
        coefficients = estimator.regression.coefficients(self.pool)
        self.treated -= estimator.treated_design @ coefficients
        self.pool -= estimator.pool_design @ coefficients
        self.treated_mean = estimator.treated_weight @ self.treated / total
        self.pool_mean = estimator.control_weight @ self.pool / total
        self.value, self.gaps = self.treated_mean - self.pool_mean, self.treated - self.pool_mean

    @property
    def treated_part(self) -> np.ndarray:
        """w (e − ē₁)."""
        return (self.treated - self.treated_mean) * self._estimator.treated_weight[:, None]

    def variance(self) -> None:
        return None

    def _residual(self) -> np.ndarray:
        """As in a jackknife (CR3), each control's comes from a fit without its cluster."""
        estimator = self._estimator
        return self.pool if estimator.published else estimator.regression.without_own_cluster(self.pool)

    def influence(self) -> Influence:
        estimator, residual = self._estimator, self._residual()
        plain = Residuals(estimator.pool, estimator.control_weight * estimator.pool_weight, residual)
        return replace(estimator.influence(self, residual), residuals=plain)

    def pool_residuals(self) -> Residuals | None:
        estimator, lone = self._estimator, self._estimator.weights.lone
        known = np.ones(len(self.pool), bool) if lone is None else ~lone
        if not known.any():
            return None
        return Residuals(estimator.pool[known], estimator.pool_weight[known], self._residual()[known])


def in_sample(estimator: Estimator) -> Estimator:
    """With the plain residuals of the one fit, as R and Stata take them."""
    assert isinstance(estimator, WeightingEstimator)
    plain = copy.copy(estimator)
    plain.published = True
    return plain
