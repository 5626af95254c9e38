"""From influence values to a standard error. Every reported error passes through `with_error`."""

import math

import numpy as np

from postmatch.inference import absorbed
from postmatch.inference.borrowing import donors
from postmatch.inference.clusters import ClusterIndex
from postmatch.inference.estimates import Average, Estimate
from postmatch.inference.fitted import Part
from postmatch.inference.layout import Layout, Spread, Support
from postmatch.inference.sampling import with_people
from postmatch.inference.skew import allowance
from postmatch.inference.sums import Piece, added

NORMAL_FROM = 50
"""The effective number of clusters in the smaller arm from which normal quantiles serve."""
LEAST_DF = 3


def with_error(
    value: float, parts: list[Part], gaps: list[float], layout: Layout, resolution: float
) -> Average:
    """V = Σ_g ψ_g², robust to clusters. `gaps` are the cohorts' effects less their average, `value`."""
    index, support = layout.index, layout.support
    if support.treated.n == 1:
        return with_people(Average(_borrowed(value, parts, layout, resolution), support), parts)
    if support.controls.n == 1:
        return with_people(Average(Estimate(value), support), parts)

    support = _by_size(parts, layout) if parts[0].fitted.is_ratio else support
    treated = _treated_influence(parts, gaps, layout) + _first_step(parts, index)
    controls = _control_influence(parts, index)
    between_cohorts = math.sqrt(np.square(gaps) @ layout.cohort_weight)
    unseen = absorbed.beside_one_treated(parts), absorbed.of_one_cluster_pools(parts, index, between_cohorts)
    variance = clustered_variance(index, treated + controls) + sum(unseen)
    if len(parts) == 1 and (closed_form := parts[0].fitted.variance) is not None:
        variance = parts[0].weight ** 2 * closed_form[parts[0].row]
    skew_share, for_skew = _for_skew(parts, gaps, layout)

    arms, df = (index.by_cluster(treated), index.by_cluster(controls)), math.nan
    if not is_large(support.treated.effective, support.controls.effective):
        df = degrees_of_freedom(
            support, arms[0] @ arms[0] + unseen[0] + for_skew, arms[1] @ arms[1] + unseen[1]
        )
    estimate = Estimate.of(value, variance + for_skew, resolution, df)
    return Average(estimate, support, arms if estimate.has_error else (), skew_share)


def _by_size(parts: list[Part], layout: Layout) -> Support:
    """A ratio weights units by their size, so it rests on fewer effective clusters than their weights say."""
    index, spreads = layout.index, [layout.support.treated, layout.support.controls]
    for side, spread in enumerate(spreads):
        pieces = [
            (f.slots[side].at, f.sizes(term.contrast.baseline)[side], abs(weight) / f.comparison.total)
            for term, weight, _, f, _ in parts
        ]
        if (size := index.by_cluster(added(index.n_slots, pieces))).any():
            own = Spread.of(size)
            if own.effective < spread.effective:
                least = max(own.without_largest, 1.0)
                spreads[side] = Spread(spread.n, own.squared_shares, max(own.effective, 2.0), least)
    return layout.support._replace(treated=spreads[0], controls=spreads[1])


def _treated_influence(parts: list[Part], gaps: list[float], layout: Layout) -> np.ndarray:
    """ψ by slot: a unit's residual within its cohort, and its part in that cohort's gap from the average.

    A cluster pulls the mean towards itself, so its residual is scaled up as in CR2: by its share of the
    whole average or, in a thin comparison, by its share of that alone.
    """
    cohorts = zip(layout.members, layout.cohort_weight, gaps, strict=True)
    ordinary: list[Piece] = [(m.at, m.weight, weight * gap / m.size) for m, weight, gap in cohorts]
    thin: list[Piece] = []
    for _, weight, members, fitted, row in parts:
        at, scale = fitted.slots[0].at, weight / fitted.comparison.total
        if (factor := members.thin_leverage(fitted.comparison)) is None:
            ordinary.append((at, fitted.treated[row], scale))
        else:
            thin.append((at, factor * fitted.treated[row], scale))
    influence = added(layout.index.n_slots, ordinary)
    influence[layout.treated_slots] *= layout.leverage_factor
    return influence + added(layout.index.n_slots, thin) if thin else influence


def _first_step(parts: list[Part], index: ClusterIndex) -> np.ndarray | float:
    """The treated's part in a fitted propensity score."""
    pieces = [
        (fitted.slots[0].at, fitted.first_step[row], weight / fitted.comparison.total)
        for _, weight, _, fitted, row in parts
        if fitted.first_step is not None
    ]
    return added(index.n_slots, pieces) if pieces else 0.0


def _control_influence(parts: list[Part], index: ClusterIndex) -> np.ndarray:
    """A control's ψ adds up over all the comparisons that use it."""
    pieces = [(f.slots[1].at, f.controls[row], weight / f.comparison.total) for _, weight, _, f, row in parts]
    return added(index.n_slots, pieces)


def _for_skew(parts: list[Part], gaps: list[float], layout: Layout) -> tuple[float, float]:
    cohorts = zip(layout.members, layout.cohort_weight, gaps, strict=True)
    between = sum((weight * gap) ** 2 * members.squared_shares for members, weight, gap in cohorts)
    return allowance(
        [(part.fitted.skew, part.row, part.weight) for part in parts if part.fitted.skew], between
    )


def _borrowed(value: float, parts: list[Part], layout: Layout, resolution: float) -> Estimate:
    """One treated cluster has no residual, so its part of the variance comes from control clusters."""
    index = layout.index
    known = [(found, part.weight) for part in parts if (found := part.fitted.pool_residuals[part.row])]
    if len(known) < len(parts) or not (pool := donors(known, layout.treated_cluster)):
        return Estimate(value)
    of_treated, n_alike = pool.for_treated(
        layout.support.effective_treated, sum(m.size for m in layout.members)
    )
    variance = (
        of_treated
        + clustered_variance(index, _control_influence(parts, index) + _first_step(parts, index))
        + absorbed.of_lone_controls(layout.shares, index, pool)
    )
    return Estimate.of(value, variance, resolution, min(n_alike, len(pool.size) - 1), is_borrowed=True)


def clustered_variance(index: ClusterIndex, by_slot: np.ndarray) -> float:
    """V = Σ_g ψ_g², or more if units of different clusters share a lone control."""
    by_cluster = index.by_cluster(by_slot)
    ordinary = float(by_cluster @ by_cluster)
    return max(ordinary, index.products(by_slot, by_slot)) if index.has_pairs else ordinary


def is_large(*effective_clusters: float) -> bool:
    # An effective count of exactly 50 must not fall on either side by rounding.
    return min(effective_clusters) >= NORMAL_FROM - 1e-9


def welch(support: Support, treated: float, controls: float) -> float:
    """(a + b)² / [ a²/(g₁ − 1) + b²/(g₀ − 1) ], for the arms' parts a and b of a variance."""
    if treated + controls == 0:
        return math.inf
    share = treated / (treated + controls)
    return 1 / (
        share**2 / (support.treated.effective - 1) + (1 - share) ** 2 / (support.controls.effective - 1)
    )


def degrees_of_freedom(support: Support, treated: float, controls: float) -> float:
    """Welch and Satterthwaite's: the smaller of those from the arms' weights and from their Σψ²."""
    first, second = support.treated, support.controls
    df = min(welch(support, first.squared_shares, second.squared_shares), welch(support, treated, controls))
    least = min(LEAST_DF, first.without_largest, second.without_largest)
    return min(max(df, least), support.n_clusters - 1)
