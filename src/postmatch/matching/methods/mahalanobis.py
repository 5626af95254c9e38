"""Nearest neighbours once the covariates are uncorrelated and of equal spread."""

from postmatch.design.covariates import Covariates
from postmatch.matching.space import Space
from postmatch.study import Matching

WORDS = "Mahalanobis distance in"


def locate(covariates: Covariates, n_treated: int, settings: Matching) -> Space:
    return Space.of(covariates, covariates.standardized @ covariates.whitener)
