"""Coarsened exact matching: cut numeric covariates into bins, then match exactly."""

import math

import numpy as np

from postmatch.design.covariates import Covariates
from postmatch.matching.space import Space
from postmatch.study import Matching
from postmatch.study.models import Quantiles

REMEDY = "Cut the covariate more finely in matching.bins, or use its log if it is skewed."


def locate(covariates: Covariates, n_treated: int, settings: Matching) -> Space:
    default = sturges(covariates.n_units)
    strata = tuple(
        term.values if term.levels is not None else cut(term.values, settings.bins.get(term.column, default))
        for term in covariates.terms
    )
    return Space(np.empty((covariates.n_units, 0)), strata=strata)


def sturges(n_units: int) -> int:
    return math.ceil(math.log2(n_units) + 1)


def cut(values: np.ndarray, bins: int | list[float] | Quantiles) -> np.ndarray:
    """Each value's bin, from a number of equal widths, edges or quantiles. A bin holds its lower edge."""
    if isinstance(bins, Quantiles):
        asked = bins.quantiles
        shares = np.arange(1, asked) / asked if isinstance(asked, int) else np.array(asked)
        # As Stata's xtile: an edge is one of the values, and belongs to the bin below.
        places = np.ceil(np.round(np.sort(shares) * len(values), 9)).astype(np.intp)
        return np.searchsorted(np.sort(values)[np.maximum(places - 1, 0)], values)
    if isinstance(bins, list):
        return np.searchsorted(np.sort(bins), values, side="right")
    position = (values - values.min()) / np.ptp(values) * bins
    # The nudge keeps a value on an edge in one bin, whatever units it is measured in.
    return np.minimum(np.floor(position + 1e-9), bins - 1)
