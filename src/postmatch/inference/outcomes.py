"""Estimating targets on one of a study's outcomes."""

from collections.abc import Iterable
from functools import partial

from postmatch.estimation.context import Design, Outcome
from postmatch.estimation.estimator import UnitWeights
from postmatch.estimation.targets import Target
from postmatch.inference.averages import Averager
from postmatch.inference.clusters import ClusterIndex
from postmatch.inference.intervals import Estimate


def averager(outcome: Outcome, targets: Iterable[Target], with_influence: bool = False) -> Averager:
    index_of = partial(outcome.design.once, _cluster_index)
    return Averager(outcome.values, targets, index_of, outcome.resolution, with_influence)


def estimate(outcome: Outcome, target: Target) -> Estimate:
    return averager(outcome, [target]).average(target).estimate


def _cluster_index(design: Design, comparisons: tuple[UnitWeights, ...]) -> ClusterIndex:
    return ClusterIndex(design.panel.cluster, comparisons)
