"""Exact matching: every control with equal covariates, all at distance zero."""

import numpy as np

from postmatch.design.covariates import Covariates
from postmatch.matching.space import Space
from postmatch.study import Matching


def locate(covariates: Covariates, n_treated: int, settings: Matching) -> Space:
    return Space(np.empty((covariates.n_units, 0)), strata=tuple(term.values for term in covariates.terms))
