"""Noise that is in an estimate but in none of its influence values, because a mean absorbs it."""

import math
from collections import defaultdict

import numpy as np

from postmatch._helpers.groups import effective_number
from postmatch.estimation.estimator import UnitWeights
from postmatch.inference.borrowing import Donors
from postmatch.inference.clusters import ClusterIndex
from postmatch.inference.fitted import Part


def beside_one_treated(parts: list[Part]) -> float:
    """A comparison in which one treated cluster is left of a larger cohort takes a pool cluster's noise."""
    variance = 0.0
    for part in parts:
        if not part.fitted.has_one_treated_cluster or part.members.is_one_cluster:
            continue
        if residuals := part.fitted.pool_residuals[part.row]:
            variance += part.weight**2 * float(np.square(residuals.mean).mean())
    return variance


def of_one_cluster_pools(parts: list[Part], index: ClusterIndex, between_cohorts: float) -> float:
    """A pool of one cluster takes the noise of a treated cluster, and it adds up over comparisons.

    With one treated cluster as well, the standard deviation `between_cohorts` is all there is to go by.
    """
    spread: dict[int, float] = defaultdict(float)
    for part in parts:
        if part.term.share and part.fitted.comparison.has_one_pool_cluster:
            treated, controls = index.arms[part.fitted.comparison]
            used = treated.weight > 0
            means = part.fitted.treated[part.row][used] / treated.weight[used]
            noise = float(means.std(ddof=1)) if len(means) > 1 else between_cohorts
            spread[int(controls.at[0])] += abs(part.weight) * noise
    return math.fsum(value**2 for value in spread.values())


def of_lone_controls(shares: list[tuple[UnitWeights, float]], index: ClusterIndex, donors: Donors) -> float:
    """Beside one treated cluster, lone controls borrow their variance as it does."""
    # The donors' residuals already carry the coefficients, so each comparison enters with its share.
    alone = [(weights, share) for weights, share in shares if share and weights.lone is not None]
    if not alone:
        return 0.0
    by_unit = np.bincount(
        np.concatenate([weights.controls.units[weights.lone] for weights, _ in alone]),
        np.concatenate(
            [weights.controls.weight[weights.lone] * share / weights.total for weights, share in alone]
        ),
    )
    units = np.flatnonzero(by_unit)
    # One treated cluster is seldom in several cohorts, so the first one's clusters serve.
    labels = units if (cluster := index.labels(alone[0][0])) is None else cluster[units]
    by_cluster = (by_unit[units[labels == label]] for label in np.unique(labels))
    return math.fsum(share.sum() ** 2 * donors.variance(effective_number(share)) for share in by_cluster)
