"""Coarsened exact matching: cut numeric covariates into bins, then match exactly."""

import math

import numpy as np

from postmatch.design.covariates import Covariates
from postmatch.matching.space import Space
from postmatch.study import Matching

REMEDY = "Cut the covariate more finely in matching.bins, or use its log if it is skewed."


def locate(covariates: Covariates, n_treated: int, settings: Matching) -> Space:
    sturges = math.ceil(math.log2(covariates.n_units) + 1)
    strata = tuple(
        term.values if term.levels is not None else cut(term.values, settings.bins.get(term.column, sturges))
        for term in covariates.terms
    )
    return Space(np.empty((covariates.n_units, 0)), strata=strata)


def cut(values: np.ndarray, bins: int | list[float]) -> np.ndarray:
    """Each value's bin, from a number of equal widths or from edges. A bin holds its lower edge."""
    if isinstance(bins, list):
        return np.searchsorted(np.sort(bins), values, side="right")
    position = (values - values.min()) / np.ptp(values) * bins
    # The nudge keeps a value on an edge in one bin, whatever units it is measured in.
    return np.minimum(np.floor(position + 1e-9), bins - 1)
