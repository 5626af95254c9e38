"""Estimating targets on one of a study's outcomes."""

from collections.abc import Iterable
from functools import partial

from postmatch.estimation.context import Design, Outcome
from postmatch.estimation.estimator import UnitWeights
from postmatch.estimation.targets import Target
from postmatch.inference.averages import Averager
from postmatch.inference.clusters import ClusterIndex
from postmatch.inference.intervals import Estimate
from postmatch.inference.layout import Layouts


def averager(
    outcome: Outcome, targets: Iterable[Target], with_influence: bool = False, with_df: bool = True
) -> Averager:
    layouts_of = partial(outcome.design.once, _layouts)
    return Averager(outcome.values, targets, layouts_of, outcome.resolution, with_influence, with_df)


def estimate(outcome: Outcome, target: Target, with_df: bool = True) -> Estimate:
    return averager(outcome, [target], with_df=with_df).average(target).estimate


def _layouts(design: Design, comparisons: tuple[UnitWeights, ...]) -> Layouts:
    return Layouts(ClusterIndex(design.cluster, comparisons))
