"""Nearest neighbours with each covariate in its standard deviations."""

from postmatch.design.covariates import Covariates
from postmatch.matching.space import Space
from postmatch.study import Matching

WORDS = "Euclidean distance in the standardised values of"


def locate(covariates: Covariates, n_treated: int, settings: Matching) -> Space:
    points = covariates.unscaled()
    return Space.of(covariates, (points - points.mean(axis=0)) / points.std(axis=0, ddof=1))
