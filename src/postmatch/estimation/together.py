"""Asking many estimators at once, so that those of one bundle share the work."""

from collections import defaultdict
from collections.abc import Container, Iterator, Mapping, Sequence

import numpy as np

from postmatch.design.contrasts import Contrast
from postmatch.estimation.bundled.estimator import BundledEstimator, estimate_together
from postmatch.estimation.estimator import Estimates, Estimator


def estimate_all(
    outcome: np.ndarray, asked: Mapping[Estimator, Sequence[Contrast]], with_influence: Container[Estimator]
) -> Iterator[tuple[Estimator, Estimates]]:
    by_sample: dict[object, dict[BundledEstimator, Sequence[Contrast]]] = defaultdict(dict)
    for estimator, contrasts in asked.items():
        if isinstance(estimator, BundledEstimator):
            by_sample[estimator.sample][estimator] = contrasts
        else:
            yield estimator, estimator.estimate(outcome, contrasts, estimator in with_influence)
    for own in by_sample.values():
        found = estimate_together(outcome, own, any(estimator in with_influence for estimator in own))
        yield from zip(own, found, strict=True)
