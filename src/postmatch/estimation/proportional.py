"""Trends that are parallel in ratios: one number for each unit, on which the usual estimator works.

With g(x) the controls' growth from Y_b to Y_t, and ρ(x) the treated's size over theirs, a treated unit has
Z = Y_t − g(x) Y_b and a control ρ(x) times that. So an error in g cancels between the arms.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from postmatch._helpers.groups import GroupSum, label_rows
from postmatch._helpers.linear_algebra import inverse_root, weighted_gram
from postmatch.design.contrasts import Contrast
from postmatch.design.covariates import exact_terms
from postmatch.design.match import Match
from postmatch.design.plan import MatchRequest
from postmatch.estimation.estimator import Changes

if TYPE_CHECKING:
    from postmatch.estimation.context import Design, Outcome

LEAST_SIZE = 20
"""Effective controls behind a growth factor. A ratio from fewer has a bias, which adds up over cohorts."""
SIZE_PER_SLOPE = 5


class NoRatio(FloatingPointError):
    """A mean of zero stands where a ratio needs more."""


def mean_over(values: np.ndarray, units: np.ndarray, periods: tuple[int, ...]) -> np.ndarray:
    return np.asarray(values[units[:, None], periods].mean(axis=1))


class Growth(NamedTuple):
    """The model of growth from one baseline. Its rows are the request's treated and then its pool.

    `weight` is w and then Ω. Each `cell` has its own intercept, and `x` its slopes.
    """

    n_treated: int
    baseline: np.ndarray
    weight: np.ndarray
    cell: np.ndarray
    x: np.ndarray

    def residuals(self, later: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Y_t − g(x) Y_b for each column of `later`, and what the arms' residuals count by: 1, and ρ(x)."""
        in_pool = np.arange(len(self.cell)) >= self.n_treated
        size, by_cell = self.weight * self.baseline, GroupSum(self.cell, int(self.cell.max()) + 1)
        mass = by_cell(size * in_pool)[self.cell, None]
        if not mass.all():
            raise NoRatio(
                "all the controls of a cohort are zero in its baseline, and so have no growth factor; choose "
                "another baseline, or take the outcome out of estimation.proportional"
            )
        x = self.x - by_cell(self.x * (size * in_pool)[:, None])[self.cell] / mass if self.x.size else self.x
        x = x @ inverse_root(weighted_gram(x, size * in_pool), noise=1e-12 * float(size @ in_pool))
        sums = np.column_stack([size * ~in_pool, later * (self.weight * in_pool)[:, None]])
        fitted = by_cell(sums)[self.cell] / mass + x @ (x.T @ sums)
        return later - fitted[:, 1:] * self.baseline[:, None], np.where(in_pool, fitted[:, 0], 1.0)


def _effective(mass: np.ndarray, cell: np.ndarray) -> np.ndarray:
    """(ΣΩY_b)² / Σ(ΩY_b)² in each cell, and 0 where all are zero."""
    mass = mass / (mass.max() or 1.0)
    return np.square(np.bincount(cell, mass)) / np.maximum(np.bincount(cell, np.square(mass)), 1e-300) + 1e-9


def _whole_pool(match: Match) -> np.ndarray:
    return np.ones(len(match.request.pool)) if match.pool_weight is None else match.pool_weight


def _weightings(design: "Design", request: MatchRequest) -> Iterator[np.ndarray]:
    yield from design.method.wider_weights(design.estimator(request))
    yield _whole_pool(design.match(request))


def growth(outcome: "Outcome", request: MatchRequest, periods: tuple[int, ...]) -> Growth:
    """On the narrowest Ω that bears the covariates; failing that, on the narrowest that bears one factor."""
    design, n = outcome.design, len(request.treated)
    match, baseline = design.match(request), mean_over(outcome.values, request.units, periods)
    x, narrowest = design.covariates(request).regressors[:, 1:], None
    for omega in _weightings(design, request):
        size = _effective(omega * baseline[n:], np.zeros(len(omega), np.intp))[0]
        if size >= max(LEAST_SIZE, SIZE_PER_SLOPE * x.shape[1]):
            break
        if narrowest is None and size >= LEAST_SIZE:
            narrowest = omega
    else:
        omega, x = omega if narrowest is None else narrowest, x[:, :0]
    weight = np.append(match.cohort_weight * match.matched, omega * match.total / omega.sum())
    return Growth(n, baseline, weight, _cells(design, request, omega * baseline[n:]), x)


def _cells(design: "Design", request: MatchRequest, mass: np.ndarray) -> np.ndarray:
    """The exact cells. Those too small for a growth factor share one, or else take the largest's."""
    terms, units = exact_terms(design.panel, design.study.matching, request.read_at), request.units
    cell = label_rows([term.values[units] for term in terms], len(units))
    mass = np.append(np.zeros(len(request.treated)), mass)
    size = _effective(mass, cell)
    cell = np.where(size[cell] >= LEAST_SIZE, cell, len(size))
    size = _effective(mass, cell)
    return np.where(size[cell] >= LEAST_SIZE, cell, size.argmax())


def _without_matching(outcome: "Outcome", request: MatchRequest, periods: tuple[int, ...]) -> Growth:
    match, n = outcome.design.match(request), len(request.units)
    pool = _whole_pool(match)
    weight = np.append(match.cohort_weight, pool * match.cohort_weight.sum() / pool.sum())
    baseline = mean_over(outcome.values, request.units, periods)
    return Growth(len(request.treated), baseline, weight, np.zeros(n, np.intp), np.empty((n, 0)))


def in_proportion(
    outcome: "Outcome", request: MatchRequest, contrasts: Sequence[Contrast], is_matched: bool = True
) -> Changes:
    """Z, as units by contrasts."""
    by_baseline, units = defaultdict(list), request.units
    for column, contrast in enumerate(contrasts):
        by_baseline[contrast.baseline].append(column)
    values = np.empty((len(units), len(contrasts)))
    for baseline, columns in by_baseline.items():
        later = np.column_stack([mean_over(outcome.values, units, contrasts[at].periods) for at in columns])
        model = (growth if is_matched else _without_matching)(outcome, request, baseline)
        residuals, factor = model.residuals(later)
        values[:, columns] = residuals * factor[:, None]
    return Changes(*np.split(values, [len(request.treated)]))


def in_log_points(outcome: "Outcome", request: MatchRequest, contrasts: Sequence[Contrast]) -> Changes:
    """Numbers on which the estimator gives log(M / (M − θ)) and its ψ, averaged over the periods."""
    single = list({Contrast((t,), c.baseline): None for c in contrasts for t in c.periods})
    estimator, changes = outcome.design.estimator(request), in_proportion(outcome, request, single)
    match, later = estimator.match, outcome.values[request.treated][:, [c.periods[0] for c in single]]
    mean, effect = match.treated_weight @ later[match.matched] / match.total, estimator.fit(changes).value
    if not (np.minimum(mean, mean - effect) > outcome.resolution).all():
        raise NoRatio("a cohort's mean, or what it would have been, is not above zero in some period")
    treated = (changes.treated - effect / mean * later) / (mean - effect) + np.log(mean / (mean - effect))
    averaging = np.array(
        [
            [(one.baseline == c.baseline and one.periods[0] in c.periods) / len(c.periods) for c in contrasts]
            for one in single
        ]
    )
    return Changes(treated @ averaging, changes.pool / (mean - effect) @ averaging)
