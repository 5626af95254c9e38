"""A match with all that estimation needs of it and that no outcome changes."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from postmatch._helpers.linear_algebra import inverse_root
from postmatch.design.covariates import Covariates, read_terms
from postmatch.estimation.estimator import Arm, UnitWeights
from postmatch.estimation.matched.correction import Regression
from postmatch.estimation.matched.peers import local_residuals
from postmatch.matching import Match
from postmatch.matching.methods.propensity import regressors
from postmatch.panel.model import Panel
from postmatch.study import Study

if TYPE_CHECKING:
    from postmatch.estimation.matched.changes import Changes


class PoolFit:
    """The bias correction's regressors, and their regression over the whole pool with equal weights."""

    def __init__(self, panel: Panel, study: Study, match: Match, covariates: Covariates) -> None:
        request, named = match.request, study.estimation.bias_correction
        self.n_treated = len(request.treated)
        self.panel, self.covariates, self._regressors = panel, covariates, covariates
        self.cell = match.cell if match.cell.any() else None
        if isinstance(named, list):
            units = request.units
            terms = [term.of(units) for term in read_terms(panel, named, request.read_at)]
            self._regressors, self.cell = Covariates(terms, len(units)), None
        elif study.matching.method == "exact":
            self._regressors = Covariates([], self.covariates.n_units)

    def of(self, rows: np.ndarray | slice) -> tuple[np.ndarray, np.ndarray | None]:
        """The regressors and cells of some rows of the treated and then the pool."""
        return self._regressors.standardized[rows], None if self.cell is None else self.cell[rows]

    @cached_property
    def regression(self) -> Regression:
        return self.fit(slice(self.n_treated, None), weight=None)

    def fit(self, rows: np.ndarray | slice, weight: np.ndarray | None) -> Regression:
        n_cells = 1 if self.cell is None else int(self.cell.max()) + 1
        return Regression(*self.of(rows), n_cells, weight)


class MatchedSample:
    """A match that has at least one matched treated unit, prepared for any number of outcomes."""

    def __init__(self, match: Match, pool_fit: PoolFit) -> None:
        self.panel, self.match, self.pool_fit = pool_fit.panel, match, pool_fit
        self.n_treated = len(match.treated)
        self._treated_rows = np.flatnonzero(match.matched)
        self._control_rows = match.used + len(match.matched)
        self.has_own_variance = self.panel.cluster is None and match.propensity is None
        """Whether the variance of Abadie and Imbens serves this comparison alone."""
        self.latest_changes: Changes | None = None

    @cached_property
    def correction(self) -> Regression:
        return self.pool_fit.fit(self._control_rows, self.match.control_weight)

    @cached_property
    def treated_z(self) -> np.ndarray:
        return self.correction.center(*self.pool_fit.of(self._treated_rows))

    @cached_property
    def pool_z(self) -> np.ndarray:
        return self.correction.center(*self.pool_fit.of(slice(len(self.match.matched), None)))

    @cached_property
    def corrected_weight(self) -> np.ndarray:
        """K̃, the weights that the corrected estimate really gives the matched controls."""
        return self.match.control_weight + self.correction.weight_shift(self.treated_z)

    @cached_property
    def covariate_gap(self) -> np.ndarray:
        """z_i − Σ_j W_ij z_j. Cell means cancel, since a match stays within its cell."""
        units, weights = self.match.weights.compact
        treated, controls = (
            self.pool_fit.of(rows)[0] for rows in (self._treated_rows, units + len(self.match.matched))
        )
        return treated - weights @ controls

    @cached_property
    def local_z(self) -> np.ndarray:
        return local_residuals(self.match, self.treated_z, self.pool_z)

    @cached_property
    def local_pool_z(self) -> np.ndarray:
        """The same for z as the regression over the whole pool centres it."""
        fit = self.pool_fit.regression
        return local_residuals(self.match, fit.center(*self.pool_fit.of(self._treated_rows)), fit.z)

    @cached_property
    def weights(self) -> UnitWeights:
        """An estimated propensity score gives every unit an influence value, matched or not."""
        match = self.match
        if match.propensity is None:
            return UnitWeights(
                Arm(match.treated, np.ones(self.n_treated)), Arm(match.controls, match.control_weight)
            )
        return UnitWeights(
            Arm(match.request.treated, match.matched.astype(float)),
            Arm(match.request.pool, match.weights.column_sums()),
        )

    @cached_property
    def logit(self) -> tuple[np.ndarray, np.ndarray]:
        """X, and the influence function of the logit's coefficients, H⁻¹ X_u (D_u − p_u)."""
        propensity = self.match.propensity
        assert propensity is not None
        design = regressors(self.pool_fit.covariates)
        root = inverse_root((design.T * (propensity * (1 - propensity))) @ design)
        residual = (np.arange(len(propensity)) < len(self.match.matched)) - propensity
        return design, design @ (root @ root.T) * residual[:, None]
