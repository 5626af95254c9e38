"""Covariates as one cohort sees them: read in its last pre-period, with lags and indicators."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from postmatch._helpers.groups import label_rows
from postmatch._helpers.holding import held, make_room
from postmatch._helpers.linear_algebra import inverse_root
from postmatch._helpers.wording import in_prose
from postmatch.design.episodes import HISTORY, Episodes
from postmatch.design.plan import MatchRequest
from postmatch.panel.model import Column, Panel
from postmatch.study import Matching, Study

MAX_EXACT_LEVELS = 50
"""An `exact` column with more levels is left out of the balance table; it is balanced by construction."""
_HIGHEST_POWER = 6
_COPIES_IN_USE = 3
"""One match works on its columns standardised, whitened and centred in the pool."""


@dataclass(frozen=True)
class Covariate:
    """One value per unit of the panel's `column`; positions in `levels` if it is categorical."""

    column: str
    label: str
    values: np.ndarray
    levels: tuple[str, ...] | None

    @property
    def nbytes(self) -> int:
        return self.values.nbytes

    def of(self, units: np.ndarray) -> "Covariate":
        return Covariate(self.column, self.label, self.values[units], self.levels)


def recent_periods(panel: Panel, column: str, read_at: int, count: int) -> list[int]:
    """The last `count` periods up to `read_at` in which anybody has the column, latest first."""
    return _recent(panel.columns[column].values, read_at, count)


def _recent(values: np.ndarray, read_at: int, count: int) -> list[int]:
    periods: list[int] = []
    for period in range(read_at, -1, -1):
        if len(periods) < count and not np.isnan(values[:, period]).all():
            periods.append(period)
    return periods


def value_at(column: Column, read_at: int) -> np.ndarray:
    values = column.values
    return values if values.ndim == 1 else values[:, (_recent(values, read_at, 1) or [read_at])[0]]


def clusters_at(panel: Panel, read_at: int) -> np.ndarray | None:
    """Every unit's cluster for the cohort that reads its covariates then; −1 if it has none."""
    if panel.cluster_by_period is None:
        return panel.cluster
    return np.nan_to_num(value_at(panel.cluster_by_period, read_at), nan=-1).astype(np.int32)


def read_terms(panel: Panel, columns: Iterable[str], read_at: int) -> list[Covariate]:
    return [
        Covariate(name, name, value_at(panel.columns[name], read_at), panel.columns[name].levels)
        for name in columns
    ]


def exact_terms(panel: Panel, settings: Matching, read_at: int) -> list[Covariate]:
    """All that a control must share with its treated unit."""
    terms = read_terms(panel, settings.exact, read_at)
    if episodes := Episodes.of(panel):
        terms.append(Covariate(HISTORY, HISTORY, episodes.histories(read_at + 1), None))
    return terms


def relative_weights(panel: Panel, units: np.ndarray, read_at: int) -> tuple[np.ndarray | None, float]:
    """The units' weights over their mean, or None if they are all equal; and that mean."""
    if panel.weights is None:
        return None, 1.0
    weight = value_at(panel.weights, read_at)[units]
    mean = float(weight.mean())
    return None if is_constant(weight) else weight / mean, mean


def matching_terms(panel: Panel, settings: Matching, read_at: int) -> list[Covariate]:
    """The covariates and lags. A covariate that has lags is its own first lag, and enters once."""
    terms = read_terms(panel, (name for name in settings.covariates if name not in settings.lags), read_at)
    for name in settings.lags:
        column, lags = panel.columns[name], settings.lags_of(name)
        for lag, period in enumerate(recent_periods(panel, name, read_at, max(lags)), start=1):
            if lag in lags:
                terms.append(Covariate(name, f"{name} (lag {lag})", column.values[:, period], column.levels))
    return terms


def balanced_terms(panel: Panel, settings: Matching, read_at: int) -> list[Covariate]:
    others = [
        name for name in settings.exact if name not in settings.covariates and name not in settings.lags
    ]
    exact = [t for t in read_terms(panel, others, read_at) if len(t.levels or ()) <= MAX_EXACT_LEVELS]
    return matching_terms(panel, settings, read_at) + exact


def named_terms(study: Study, label: Callable[[str], str]) -> tuple[list[str], list[str]]:
    """The covariates and the exact columns, as a sentence would name them."""
    settings = study.matching
    named = [label(column) for column in settings.covariates if column not in settings.lags]
    for column in settings.lags:
        lags = settings.lags_of(column)
        n, is_run = len(lags), lags[-1] == len(lags)
        which = f"the last {'pre-period value' if n == 1 else f'{n} pre-period values'}"
        times = in_prose([f"−{lag + study.estimation.anticipation}" for lag in lags])
        named.append(f"{which} of {label(column)}" if is_run else f"{label(column)} at event time {times}")
    return named, [*map(label, settings.exact)] + [HISTORY] * (study.data.reversals == "episodes")


def log_weight_label(study: Study) -> str:
    return f"{study.data.weights} (log weight)"


def log_weight(panel: Panel, study: Study, read_at: int) -> list[Covariate]:
    """A large unit that is matched to a small one is noisy, so size is shown even if it is no covariate."""
    if panel.weights is None:
        return []
    weight = value_at(panel.weights, read_at)
    values = np.log(weight, out=np.full(len(weight), np.nan), where=weight > 0)
    return [Covariate(str(study.data.weights), log_weight_label(study), values, None)]


def expand(term: Covariate) -> list[tuple[str, np.ndarray]]:
    """A term's labelled numeric columns: itself, or an indicator for each level that occurs."""
    if term.levels is None:
        return [(term.label, term.values)]
    present = np.flatnonzero(np.bincount(term.values.astype(np.intp)))
    return [(f"{term.label} = {term.levels[code]}", term.values == code) for code in present]


def is_binary(values: np.ndarray) -> bool:
    return bool(((values == 0) | (values == 1)).all())


def is_constant(values: np.ndarray) -> bool:
    low, high = float(values.min()), float(values.max())
    # Standardising would blow the gap between 0.3 and 0.1 + 0.2 up into a real covariate.
    return high - low <= 1e-14 * max(abs(low), abs(high))


def _center_powers(matrix: np.ndarray) -> None:
    """A birth year's cube is so nearly a sum of the year and its square that it would seem redundant.

    The powers of the centred year span the same space, and are far from collinear.
    """

    def are_multiples(columns: np.ndarray, of: np.ndarray) -> np.ndarray:
        return np.isclose(columns, np.outer(of / of[0], columns[0]), rtol=1e-6, atol=0).all(axis=0)

    probe = matrix[:: max(len(matrix) // 200, 1)].copy()
    far_from_zero = np.flatnonzero(np.abs(probe.mean(axis=0)) > 3 * np.ptp(probe, axis=0))
    taken: set[int] = set()
    for base in (column for column in far_from_zero if column not in taken and np.ptp(probe[:, column])):
        for power in range(2, _HIGHEST_POWER + 1):
            found = np.flatnonzero(are_multiples(probe, (probe[:, base] / probe[0, base]) ** power))
            if len(found) != 1 or not are_multiples(
                matrix[:, found], (matrix[:, base] / probe[0, base]) ** power
            ):
                break
            matrix[:, found[0]] = (matrix[:, base] - matrix[:, base].mean()) ** power
            taken.add(found[0])


class Covariates:
    """The numeric columns of the terms that are not constant, as matrices with a row per unit.

    `weight` is for models that are fitted to them. Scales and correlations ignore it.
    If the terms cover more units, `rows` says which are meant. `score_cell` is each one's cell of `score_by`.
    """

    def __init__(
        self,
        terms: Sequence[Covariate],
        n_units: int,
        weight: np.ndarray | None = None,
        rows: Callable[[], np.ndarray] | None = None,
    ) -> None:
        self._terms, self._rows = terms, rows
        self.n_units, self.weight = n_units, weight
        self.score_cell: np.ndarray | None = None

    @classmethod
    def of(
        cls, terms: Sequence[Covariate], request: MatchRequest, weight: np.ndarray | None = None
    ) -> "Covariates":
        """The panel's terms, for the request's treated and then its pool."""
        return cls(terms, len(request.treated) + len(request.pool), weight, lambda: request.units)

    @held
    def terms(self) -> list[Covariate]:
        rows = self._rows() if self._rows else None
        own = (term if rows is None else term.of(rows) for term in self._terms)
        return [term for term in own if not is_constant(term.values)]

    def unscaled(self) -> np.ndarray:
        columns = [values for term in self.terms for _, values in expand(term)]
        return np.array(columns, dtype=float).reshape(len(columns), self.n_units).T

    @property
    def n_free_columns(self) -> int:
        """The columns, less the one indicator of each category that the others imply."""
        return sum(len(expand(term)) - (term.levels is not None) for term in self.terms)

    @held
    def standardized(self) -> np.ndarray:
        """Centred, and divided by the standard deviation over n − 1. See `_center_powers`."""
        matrix = self.unscaled()
        make_room(self, _COPIES_IN_USE * matrix.nbytes)
        _center_powers(matrix)
        for column in matrix.T:
            column -= column.mean()
            column /= np.sqrt(column @ column / (self.n_units - 1))
        return matrix

    @held
    def regressors(self) -> np.ndarray:
        """An intercept and the whitened columns: the same fit as the raw ones, but of full rank."""
        matrix = np.ones((self.n_units, 1 + self.whitener.shape[1]))
        np.matmul(self.standardized, self.whitener, out=matrix[:, 1:])
        return matrix

    @held
    def whitener(self) -> np.ndarray:
        """A with A A' the pseudo-inverse of the correlation matrix; it has one column per rank."""
        return inverse_root(self.standardized.T @ self.standardized / (self.n_units - 1))


def request_covariates(panel: Panel, settings: Matching, request: MatchRequest) -> Covariates:
    weight = relative_weights(panel, request.units, request.read_at)[0]
    covariates = Covariates.of(matching_terms(panel, settings, request.read_at), request, weight)
    if settings.score_by:
        by = [term.values[request.units] for term in read_terms(panel, settings.score_by, request.read_at)]
        covariates.score_cell = label_rows(by, covariates.n_units)
    return covariates


def request_clusters(panel: Panel, request: MatchRequest) -> np.ndarray | None:
    """Of the treated and then the pool."""
    cluster = clusters_at(panel, request.read_at)
    return None if cluster is None else cluster[request.units]
