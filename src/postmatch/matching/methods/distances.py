"""Nearest neighbours on the covariates themselves."""

import numpy as np

from postmatch.design.covariates import Covariates
from postmatch.matching.space import Space
from postmatch.study import Matching


def mahalanobis(covariates: Covariates, n_treated: int, settings: Matching) -> Space:
    return _space(covariates, covariates.standardized @ covariates.whitener)


def standardized(covariates: Covariates, n_treated: int, settings: Matching) -> Space:
    return _space(covariates, covariates.standardized)


def euclidean(covariates: Covariates, n_treated: int, settings: Matching) -> Space:
    return _space(covariates, covariates.unscaled())


def _space(covariates: Covariates, points: np.ndarray) -> Space:
    return Space(points, identity=tuple(term.values for term in covariates.terms))
