"""A job's memory from the study's plan: above its peak, and within three times that.

The benchmark's case `memory` measures both.
"""

from collections.abc import Collection

import numpy as np

from postmatch.design.covariates import exact_terms, matching_terms
from postmatch.design.plan import MatchRequest
from postmatch.diagnostics.alternatives import MOST_MATCHES
from postmatch.matching.methods.cem import cut, sturges
from postmatch.panel.model import Panel
from postmatch.pipeline.resources.sizing import MB, Size, size
from postmatch.results.pairs import MAX_PAIRS
from postmatch.study import Matching, Study
from postmatch.study.method_names import WEIGHTING_METHODS

DRAWING_MB = 80
"""For each process that draws figures."""
Matches = Collection[MatchRequest]


def job_size(rule: str, panel: Panel, study: Study, matches: Matches, n_outcomes: int = 0) -> Size:
    """For a job that reads or makes `matches`. A batch holds those of one outcome at a time."""
    n_units, n_periods, n_cohorts = len(panel.units), len(panel.periods), len({m.cohort for m in matches})
    cells = 100 * n_units * n_periods
    covariates = 60 * n_units * _n_terms(panel, study.matching)
    weights = 200 * sum(len(m.treated) + len(m.pool) for m in matches)
    estimates = 5_000 * n_outcomes * n_cohorts * n_periods
    if rule == "balance":
        return size(covariates)
    if rule in ("pairs", "tables"):
        return size(weights + estimates + 200 * _n_pairs(panel, study.matching, matches))
    if rule == "html":
        processes = max(1, min(8, n_outcomes // 8))
        return size(weights + estimates + processes * DRAWING_MB * MB, n_outcomes, processes)
    if rule == "stacked":
        n_listed = sum(len(m.treated) + len(m.pool) for m in matches)
        if study.matching.method not in WEIGHTING_METHODS:
            # The bias correction is fitted on further neighbours.
            n_near = 20 * sum(len(m.treated) for m in matches) + _n_pairs(panel, study.matching, matches)
            n_listed = min(n_listed, n_near)
        n_columns = 10 + len(panel.columns) + 2 * len(panel.outcomes)
        return size(cells + covariates + weights + 40 * n_listed * n_periods * n_columns, n_outcomes)
    if rule == "pdf":
        return size(estimates, n_outcomes)
    # One alternative, with not-yet-treated controls, has a match for each cohort and each later start.
    n_not_yet = n_cohorts * min(study.estimation.window.post or n_periods, (n_cohorts + 1) / 2)
    runs_alternatives = rule == "alternatives" and study.robustness.alternatives is not False
    if runs_alternatives and len(matches) < n_not_yet <= MOST_MATCHES:
        weights *= round(n_not_yet / len(matches))
    held = covariates + weights + 10 * _n_distances(study.matching, matches)
    if rule != "match":
        held += cells + estimates
    if rule != "match" and panel.cluster is not None:
        held += 40_000 * max((len(m.treated) for m in matches), default=0)
    threads = max(1, min(8, n_units // 25_000))
    return size(held, n_outcomes, threads)


def _n_terms(panel: Panel, matching: Matching) -> int:
    """A covariate counts once for each lag, and a category once for each level."""
    return sum(
        len(column.levels or "1") * (len(matching.lags_of(name)) if name in matching.lags else 1)
        for name, column in panel.columns.items()
        if name not in (*matching.exact, *matching.differ) or name in matching.covariates
    )


def _n_distances(matching: Matching, matches: Matches) -> int:
    if matching.pairing != "optimal":
        return 0
    from postmatch.matching.optimal import MOST_PAIRS  # SciPy's solvers are slow to import.

    largest = max((len(m.treated) * len(m.pool) for m in matches), default=0)
    return min(largest * matching.neighbors, MOST_PAIRS)


def _n_pairs(panel: Panel, matching: Matching, matches: Matches) -> int:
    """Controls with the same covariates tie, and all that tie are listed. One pool stands for all."""
    largest = max(matches, key=lambda m: len(m.pool))
    pool = largest.pool[:: 1 + len(largest.pool) // 20_000]
    columns = [term.values[pool] for term in exact_terms(panel, matching, largest.read_at)]
    for term in matching_terms(panel, matching, largest.read_at):
        values = term.values[pool]
        if matching.method == "cem" and term.levels is None and np.ptp(values):
            values = cut(values, matching.bins.get(term.column, sturges(len(largest.pool))))
        columns.append(values)
    _, alike = np.unique(np.column_stack(columns or [np.zeros(len(pool))]), axis=0, return_counts=True)
    chance_of_tie = (alike * (alike - 1)).sum() / len(pool) ** 2 if matching.replace else 0
    n_pairs = sum(len(m.treated) * (matching.neighbors + chance_of_tie * len(m.pool)) for m in matches)
    return min(int(n_pairs), MAX_PAIRS)
