"""Nearest neighbours with each covariate in its standard deviations."""

from postmatch.design.covariates import Covariates
from postmatch.matching.space import Space
from postmatch.study import Matching

WORDS = "Euclidean distance in the standardised values of"


def locate(covariates: Covariates, n_treated: int, settings: Matching) -> Space:
    return Space.of(covariates, covariates.standardized)
