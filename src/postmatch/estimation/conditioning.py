"""Contrasts that the covariates determine, as they do when a study matches on the outcome's past."""

import numpy as np

from postmatch._helpers.groups import GroupSum, label_rows
from postmatch.design.covariates import Covariates, exact_terms, matching_terms, read_terms
from postmatch.design.plan import MatchRequest
from postmatch.estimation.context import Outcome
from postmatch.estimation.targets import Target, terms_of

_MOST_UNITS = 5_000
_ROUNDING = 1e5
"""In units of the outcome's resolution: weights balance covariates to about ten digits."""


def are_determined(outcome: Outcome, request: MatchRequest, values: np.ndarray) -> np.ndarray:
    """For each column of the pool's `values`, whether the covariates and cells leave nothing of it over."""
    panel, study = outcome.design.panel, outcome.study
    rows = slice(None, None, -(-len(request.pool) // _MOST_UNITS))
    units, listed = request.pool[rows], study.estimation.bias_correction
    terms = matching_terms(panel, study.matching, request.read_at)
    terms += read_terms(panel, listed if isinstance(listed, list) else (), request.read_at)
    cell = label_rows(
        [t.values[units] for t in exact_terms(panel, study.matching, request.read_at)], len(units)
    )
    design = Covariates([term.of(units) for term in terms], len(units)).standardized
    both, size = np.column_stack([design, values[rows]]), np.maximum(np.bincount(cell), 1)
    design, within = np.hsplit(
        both - (GroupSum(cell, len(size))(both) / size[:, None])[cell], [design.shape[1]]
    )
    slopes, _, rank, _ = np.linalg.lstsq(design, within, rcond=1e-6)
    is_saturated = rank + np.count_nonzero(np.bincount(cell)) >= len(units)
    spread = values[rows].std(axis=0)
    # A copy that was stored in single precision differs in its seventh digit.
    left = (within - design @ slopes).std(axis=0)
    return np.asarray((left <= 1e-5 * spread) & (spread > outcome.resolution) & (not is_saturated))


def is_zero_by_construction(outcome: Outcome, target: Target, value: float) -> bool:
    """Such an estimate is rounding, and its standard error means nothing."""
    if abs(value) > _ROUNDING * outcome.resolution:
        return False
    for term in terms_of(target):
        request = term.estimator.match.request
        is_before = max(*term.contrast.periods, *term.contrast.baseline) < request.cohort
        if not (
            is_before and are_determined(outcome, request, outcome.changes(request, [term.contrast]).pool)[0]
        ):
            return False
    return True
