"""Nearest neighbours with each covariate in its own units."""

from postmatch.design.covariates import Covariates
from postmatch.matching.space import Space
from postmatch.study import Matching

WORDS = "Euclidean distance in"


def locate(covariates: Covariates, n_treated: int, settings: Matching) -> Space:
    return Space.of(covariates, covariates.unscaled())
