"""What a study's plans say of the memory that its matches and their tables will take."""

from collections.abc import Collection, Iterable

import numpy as np
import pandas as pd

from postmatch.design.covariates import exact_terms, matching_terms
from postmatch.design.plan import MatchRequest
from postmatch.diagnostics.alternatives import MOST_MATCHES
from postmatch.panel.model import Panel
from postmatch.pipeline.resources.sizing import Load, Scale
from postmatch.results.pairs import MAX_PAIRS
from postmatch.study import Matching, Study
from postmatch.study.alternatives import alternatives, named
from postmatch.study.method_names import WEIGHTING_METHODS

_SAMPLED_UNITS = 20_000
_SAMPLED_MATCHES = 20


def scale_of(panel: Panel, study: Study, n_cohorts: int, requests: Collection[MatchRequest]) -> Scale:
    matching = study.matching
    terms = sum(
        len(column.levels or "1") * matching.lags.get(name, 1)
        for name, column in panel.columns.items()
        if name not in matching.exact or name in matching.covariates
    )
    varying = sum(column.values.ndim == 2 for column in panel.columns.values())
    solver_pairs = 0
    if matching.pairing == "optimal":
        from postmatch.matching.optimal import MOST_PAIRS  # SciPy's solvers are slow to import.

        largest = max(len(request.treated) * len(request.pool) for request in requests)
        solver_pairs = min(largest * matching.neighbors, MOST_PAIRS)
    return Scale(
        len(panel.units),
        len(panel.periods),
        n_cohorts,
        terms,
        matching.neighbors,
        varying,
        solver_pairs,
        clustered=panel.cluster is not None,
    )


def load_of(requests: Collection[MatchRequest]) -> Load:
    treated = sum(len(request.treated) for request in requests)
    return Load(len(requests), treated + sum(len(request.pool) for request in requests), treated)


def largest_alternative(study: Study, scale: Scale, load: Load, has_gaps: bool) -> Load | None:
    """From the reported design's load, since planning each alternative would take too long."""

    def matches_per_cohort(own: Study) -> float:
        window = own.estimation.window
        after = window.post or scale.periods
        if own.estimation.incomplete == "keep" and has_gaps:
            return min(scale.periods, (window.pre or scale.periods) + after)
        return min(after, (scale.cohorts + 1) / 2) if own.matching.controls == "not_yet" else 1

    factors = []
    for label, (_, own) in alternatives(study, has_gaps).items():
        is_costly = matches_per_cohort(own) * scale.cohorts > 2 * MOST_MATCHES
        if not (label == "controls_not_yet" and is_costly and label not in named(study)):
            factors.append(matches_per_cohort(own) / matches_per_cohort(study))
    return load.times(max(factors)) if factors else None


def listed_rows(panel: Panel, matching: Matching, requests: Collection[MatchRequest]) -> tuple[int, int]:
    """About how many rows the tables `weights` and `matches` will have, the second before its limit."""
    load = load_of(requests)
    if matching.method in WEIGHTING_METHODS:
        return load.units, 0
    n_pairs = load.treated * matching.neighbors
    if matching.replace:
        sample = list(requests)[:: 1 + len(requests) // _SAMPLED_MATCHES]
        tied = sum(len(request.treated) * _tied_controls(panel, matching, request) for request in sample)
        n_pairs += int(tied * load.treated / load_of(sample).treated)
    return min(load.units, load.treated + n_pairs), n_pairs


def _tied_controls(panel: Panel, matching: Matching, request: MatchRequest) -> float:
    """How many other controls have the same covariates as a typical one. All such are matched together."""
    pool = request.pool[:: 1 + len(request.pool) // _SAMPLED_UNITS]
    columns = [term.values[pool] for term in exact_terms(panel, matching, request.read_at)]
    for term in matching_terms(panel, matching, request.read_at):
        values = term.values[pool]
        if matching.method == "cem" and term.levels is None:
            bins = matching.bins.get(term.column, int(np.log2(len(request.pool))) + 1)
            values = np.digitize(values, bins if isinstance(bins, list) else _edges(values, bins))
        columns.append(values)
    sizes = _sizes_of_equal_rows(columns, len(pool))
    return float((sizes * (sizes - 1)).sum() / max(1, len(pool) * (len(pool) - 1)) * len(request.pool))


def _edges(values: np.ndarray, n_bins: int) -> np.ndarray:
    return np.linspace(values.min(), values.max(), n_bins + 1)[1:-1]


def _sizes_of_equal_rows(columns: Iterable[np.ndarray], n_rows: int) -> np.ndarray:
    labels = np.zeros(n_rows, np.int64)
    for values in columns:
        labels, distinct = pd.factorize(labels * n_rows + pd.factorize(values)[0])
        if len(distinct) == n_rows:
            break
    return np.bincount(labels)


def gathered_pairs(n_pairs: int, requests: Iterable[MatchRequest]) -> int:
    """The most that are in memory at once: listing goes by match, and stops at the table's limit."""
    so_far = np.cumsum([len(request.treated) * len(request.pool) for request in requests], dtype=float)
    return max(kept_pairs(int(n_pairs * share)) for share in so_far / so_far[-1])


def kept_pairs(n_pairs: int) -> int:
    """Those that reach the table, which is empty past its limit. The count may be too high."""
    return 0 if n_pairs > 3 * MAX_PAIRS else min(n_pairs, MAX_PAIRS)
