"""Noise that is in an estimate but in none of its influence values, because a mean absorbs it."""

import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from postmatch._helpers.groups import effective_number
from postmatch.estimation.estimator import UnitWeights
from postmatch.estimation.targets import Term
from postmatch.inference.borrowing import Lenders
from postmatch.inference.clusters import ClusterIndex
from postmatch.inference.estimated import Estimated
from postmatch.inference.layout import Members


class Part(NamedTuple):
    """A term within a target: its `weight` there, its cohort's treated units, and its `row` of estimates."""

    term: Term
    weight: float
    members: Members
    comparison: UnitWeights
    estimated: Estimated
    row: int


def of_last_treated(parts: list[Part]) -> float:
    """A comparison in which one treated cluster is left of a larger cohort takes a pool cluster's noise."""
    variance = 0.0
    for part in parts:
        if not part.estimated.has_one_treated_cluster or part.members.is_one_cluster:
            continue
        if residuals := part.estimated.pool_residuals(part.term.contrast):
            variance += part.weight**2 * float(np.square(residuals.mean).mean())
    return variance


def of_only_pools(parts: list[Part], index: ClusterIndex, between_cohorts: float) -> float:
    """A pool of one cluster takes the noise of a treated cluster, and it adds up over comparisons.

    With one treated cluster as well, the standard deviation `between_cohorts` is all there is to go by.
    """
    spread: dict[int, float] = defaultdict(float)
    for part in parts:
        if part.term.share and part.comparison.has_one_pool_cluster:
            treated, controls = index.arms[part.comparison]
            own = treated.weight > 0
            means = part.estimated.treated[part.row][own] / treated.weight[own]
            noise = float(means.std(ddof=1)) if len(means) > 1 else between_cohorts
            spread[int(controls.at[0])] += abs(part.weight) * noise
    return math.fsum(value**2 for value in spread.values())


def of_lone_controls(
    shares: list[tuple[UnitWeights, float]], cluster: np.ndarray | None, lenders: Lenders
) -> float:
    """Beside one treated cluster, lone controls borrow their variance as it does."""
    # The lenders' residuals already carry the coefficients, so each comparison enters with its share.
    alone = [(own, share) for own, share in shares if share and own.lone is not None]
    if not alone:
        return 0.0
    by_unit = np.bincount(
        np.concatenate([own.controls.units[own.lone] for own, _ in alone]),
        np.concatenate([own.controls.weight[own.lone] * share / own.total for own, share in alone]),
    )
    units = np.flatnonzero(by_unit)
    labels = units if cluster is None else cluster[units]
    by_cluster = (by_unit[units[labels == label]] for label in np.unique(labels))
    return math.fsum(share.sum() ** 2 * lenders.variance(effective_number(share)) for share in by_cluster)
