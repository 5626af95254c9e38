"""A bundled comparison as an estimator."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import partial

import numpy as np

from postmatch.design.contrasts import Contrast
from postmatch.design.plan import MatchRequest
from postmatch.estimation.bundled.bundle import MOST_CELLS, bundles
from postmatch.estimation.bundled.changes import BundledChanges
from postmatch.estimation.bundled.sample import BundledSample
from postmatch.estimation.bundled.search import TooWide
from postmatch.estimation.estimator import Arm, Estimates, Estimator, Influence, Residuals, UnitWeights
from postmatch.panel.model import Panel
from postmatch.study import Study


class BundledEstimator:
    """One `row` of a bundle. `single` gives the same estimator with a match of its own, for diagnostics."""

    def __init__(self, sample: BundledSample, row: int, single: Callable[[MatchRequest], Estimator]) -> None:
        bundle = sample.bundle
        self.sample, self.row, self.request = sample, row, bundle.requests[row]
        self.single = partial(single, self.request)
        self.has_own_variance = bool(sample.has_own_variance[row])
        self.growth = float(sample.growth[row])
        treated, controls = self._columns
        self.weights = UnitWeights(
            Arm(self.request.treated, bundle.weight[bundle.treated][treated]),
            Arm(bundle.units[bundle.pool][sample.controls[controls]], sample.matched_weight[row][controls]),
            bundle.weight_scale,
        )

    @property
    def _columns(self) -> tuple[np.ndarray, np.ndarray]:
        """Which of the sample's treated units and controls are this request's."""
        return self.sample.bundle.present[self.row, self.sample.bundle.treated], self.sample.is_scored[
            self.row
        ]

    def prepare(self) -> None:
        """The bundle has done it."""

    def estimate(self, outcome: np.ndarray, contrasts: Sequence[Contrast], with_influence: bool) -> Estimates:
        return estimate_together(outcome, {self: contrasts}, with_influence)[0]

    def pool_residuals(self, outcome: np.ndarray, contrasts: Sequence[Contrast]) -> Residuals | None:
        bundle, rows = self.sample.bundle, np.full(len(contrasts), self.row)
        try:
            values = np.vstack(
                [own.pool_residuals() for own in _in_parts(self.sample, outcome, rows, contrasts)]
            )
        except TooWide:
            single = self.single()
            found = single.pool_residuals(outcome, contrasts)
            scale = single.weights.scale / self.weights.scale
            return found and Residuals(found.units, found.weight * scale, found.values)
        present = bundle.present[self.row, bundle.pool]
        return Residuals(self.request.pool, bundle.weight[bundle.pool][present], values[:, present].T)

    def gaps(self, outcome: np.ndarray, contrast: Contrast) -> np.ndarray:
        return BundledChanges(self.sample, outcome, np.array([self.row]), [contrast]).gaps[0][
            self._columns[0]
        ]

    def pool_weights(self) -> tuple[np.ndarray, np.ndarray]:
        """w and K̃ of the request's pool."""
        bundle = self.sample.bundle
        present, final = bundle.present[self.row, bundle.pool], np.zeros(len(bundle.units) - bundle.n_treated)
        final[self.sample.controls] = self.sample.final_weight[self.row]
        return bundle.weight[bundle.pool][present], final[present]

    def unexplained(self, values: np.ndarray) -> np.ndarray:
        """One value for each of the request's pool, less what the covariates explain without weights."""
        bundle = self.sample.bundle
        present = bundle.present[self.row, bundle.pool]
        padded = np.zeros((1, len(present)))
        padded[0, present] = values - values.mean()
        slopes = self.sample.unweighted_fit.slopes(padded, np.array([self.row]))
        left = (padded - slopes @ bundle.columns[:, bundle.pool])[0][present]
        return np.asarray(left - left.mean())


def bundled_estimators(
    panel: Panel, study: Study, requests: Iterable[MatchRequest], single: Callable[[MatchRequest], Estimator]
) -> Iterator[BundledEstimator]:
    """For those of the requests that can be bundled."""
    for bundle in bundles(panel, study, requests):
        with suppress(TooWide):
            sample = BundledSample(
                bundle,
                study.matching.neighbors,
                bool(study.estimation.bias_correction),
                panel.cluster is not None,
            )
            for row in np.flatnonzero(sample.is_usable).tolist():
                yield BundledEstimator(sample, row, single)


def estimate_together(
    outcome: np.ndarray, asked: Mapping[BundledEstimator, Sequence[Contrast]], with_influence: bool
) -> list[Estimates]:
    """For estimators of one sample."""
    sample, counts = next(iter(asked)).sample, [len(own) for own in asked.values()]
    rows = np.repeat([estimator.row for estimator in asked], counts)
    with_variance = any(estimator.has_own_variance for estimator in asked)
    found = [
        (own.value, own.variance if with_variance else own.value, *(own.influence if with_influence else ()))
        for own in _in_parts(sample, outcome, rows, [contrast for own in asked.values() for contrast in own])
    ]
    value, variance, *arms = (np.concatenate(parts) for parts in zip(*found, strict=True))
    estimates = []
    for estimator, count, end in zip(asked, counts, np.cumsum(counts).tolist(), strict=True):
        at, influence = slice(end - count, end), None
        if with_influence:
            own = zip(arms, estimator._columns, strict=True)
            influence = Influence(*(arm[at].compress(columns, axis=1).T for arm, columns in own))
        estimates.append(
            Estimates(value[at], variance[at] if estimator.has_own_variance else None, influence)
        )
    return estimates


def _in_parts(
    sample: BundledSample, outcome: np.ndarray, rows: np.ndarray, contrasts: Sequence[Contrast]
) -> Iterator[BundledChanges]:
    step = max(MOST_CELLS // len(sample.bundle.units), 1)
    for first in range(0, len(rows), step):
        yield BundledChanges(sample, outcome, rows[first : first + step], contrasts[first : first + step])
