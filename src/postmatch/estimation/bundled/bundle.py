"""Requests of one cohort over the union of their units, and which of them can be bundled."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from postmatch._helpers.groups import label_rows
from postmatch.design.covariates import Covariates, is_constant, matching_terms, relative_weights
from postmatch.design.plan import MatchRequest
from postmatch.panel.model import Panel
from postmatch.study import Study

LEAST_REQUESTS = 4
"""Of one cohort, and in one bundle. Fewer gain too little."""
MOST_REQUESTS = 64
MOST_CELLS = 70_000
"""Requests times units in a bundle, which keeps its arrays in the processor's cache."""
MOST_TREATED = 200
MOST_COLUMNS = 12
MOST_ALIKE = 16
"""Pool units with equal covariates. Past this, a single match's search among distinct points is quicker."""
_LEAST_VARIANCE = 0.01
"""A request's variance in any direction, as a share of the union's."""
_UNCLEAR = (1e-13, 1e-6)
"""Eigenvalues that some of the requests might count as collinear, and others not."""


@dataclass(frozen=True, eq=False)
class Bundle:
    """Arrays have a row for each request, and their units are the treated and then the pool.

    Attributes
    ----------
    present
        Which `units` each request has.
    weight, weight_scale
        The units' sampling weights are their product. `is_weighted` says whether they differ.
    cluster
        The study's clusters, or else a label for each unit.
    columns, spread
        The covariates by units, standardised over the union; and their standard deviation in each request.
    points, metric
        The units by whitened covariates; and the matrix G of each request's squared distance g'Gg.
    """

    requests: tuple[MatchRequest, ...]
    units: np.ndarray
    n_treated: int
    present: np.ndarray
    weight: np.ndarray
    weight_scale: float
    is_weighted: bool
    cluster: np.ndarray
    n_free_columns: int
    columns: np.ndarray
    spread: np.ndarray
    points: np.ndarray
    metric: np.ndarray

    @property
    def treated(self) -> slice:
        return slice(self.n_treated)

    @property
    def pool(self) -> slice:
        return slice(self.n_treated, None)

    def mass(self, side: slice) -> np.ndarray:
        """The weight of each request's units on one side, and 0 for the others."""
        return np.asarray(self.present[:, side] * self.weight[side])


def bundles(panel: Panel, study: Study, requests: Iterable[MatchRequest]) -> Iterator[Bundle]:
    by_cohort: dict[tuple[int, int], list[MatchRequest]] = defaultdict(list)
    for request in requests if _is_covered(panel, study) else ():
        by_cohort[request.cohort, request.read_at].append(request)
    for own in by_cohort.values():
        most = min(MOST_CELLS // max(len(each.treated) + len(each.pool) for each in own), MOST_REQUESTS)
        if min(len(own), most) >= LEAST_REQUESTS:
            for rows in np.array_split(np.arange(len(own)), -(-len(own) // most)):
                if bundle := _bundle(panel, study, [own[row] for row in rows]):
                    yield bundle


def _is_covered(panel: Panel, study: Study) -> bool:
    matching = study.matching
    is_restricted = matching.exact or matching.max_gap or matching.caliper is not None or panel.history
    return (
        matching.method == "mahalanobis"
        and matching.replace
        and not is_restricted
        and isinstance(study.estimation.bias_correction, bool)
    )


def _bundle(panel: Panel, study: Study, requests: Sequence[MatchRequest]) -> Bundle | None:
    """Of the ordinary ones among these requests."""
    has, is_treated = np.zeros((len(requests), len(panel.units)), bool), np.zeros(len(panel.units), bool)
    for row, request in zip(has, requests, strict=True):
        row[request.pool] = row[request.treated] = is_treated[request.treated] = True
    treated, pool = np.flatnonzero(is_treated), np.flatnonzero(has.any(axis=0) & ~is_treated)
    union = MatchRequest(requests[0].cohort, requests[0].read_at, treated, pool)
    units = union.units
    covariates = Covariates.of(matching_terms(panel, study.matching, union.read_at), union)
    if len(treated) > MOST_TREATED or not _are_ordinary(covariates, len(treated)):
        return None

    present, columns, whitener = has.take(units, axis=1), covariates.standardized.T, covariates.whitener
    covariance = _covariances(columns, present)
    variance, whitened = np.einsum("skk->sk", covariance), whitener.T @ covariance @ whitener
    weight, scale = relative_weights(panel, units, union.read_at)
    cluster = units if panel.cluster is None else panel.cluster[units]
    is_ordinary = np.minimum(variance.min(axis=1), np.linalg.eigvalsh(whitened)[:, 0]) > _LEAST_VARIANCE
    in_pool, of_pool = present[:, len(treated) :], cluster[len(treated) :]
    is_ordinary &= (in_pool & (of_pool != of_pool[in_pool.argmax(axis=1), None])).any(axis=1)
    if weight is not None:
        is_ordinary &= [not is_constant(weight[own]) for own in present]
    if not is_ordinary.any():
        return None
    return Bundle(
        tuple(requests[row] for row in np.flatnonzero(is_ordinary).tolist()),
        units,
        len(treated),
        present[is_ordinary],
        np.ones(len(units)) if weight is None else weight,
        scale,
        weight is not None,
        cluster,
        covariates.n_free_columns,
        columns,
        np.sqrt(variance[is_ordinary]),
        columns.T @ whitener,
        np.linalg.inv(whitened[is_ordinary]),
    )


def _are_ordinary(covariates: Covariates, n_treated: int) -> bool:
    if not 0 < covariates.n_free_columns <= MOST_COLUMNS:
        return False
    eigenvalues = np.linalg.eigvalsh(covariates.standardized.T @ covariates.standardized)
    shares = eigenvalues / eigenvalues[-1]
    alike = label_rows((term.values[n_treated:] for term in covariates.terms), covariates.n_units - n_treated)
    is_unclear = ((shares > _UNCLEAR[0]) & (shares < _UNCLEAR[1])).any()
    return not is_unclear and np.bincount(alike).max() <= MOST_ALIKE


def _covariances(columns: np.ndarray, present: np.ndarray) -> np.ndarray:
    """Over n − 1. Sums of products are exact enough, since an ordinary request resembles the union."""
    share, count = present.astype(float), present.sum(axis=1)[:, None, None]
    sums = share @ columns.T
    products = (share @ (columns[:, None] * columns).reshape(len(columns) ** 2, -1).T).reshape(
        -1, len(columns), len(columns)
    )
    return np.asarray((products - sums[:, :, None] * sums[:, None, :] / count) / (count - 1))
