"""What regression software prints for a two-group comparison: errors that know nothing of matching."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from postmatch._helpers.groups import renumber


class Coefficient(NamedTuple):
    """NaN stands for no standard error."""

    value: float
    std_error: float = math.nan
    df: float = math.nan


class TwoGroups(NamedTuple):
    """ΔY of weighted treated units and controls, over `n_periods` periods.

    `scale` is the weight of their difference in the estimate, and `cluster` covers the whole panel.
    """

    treated_units: np.ndarray
    treated: np.ndarray
    treated_weight: np.ndarray | None
    control_units: np.ndarray
    controls: np.ndarray
    control_weight: np.ndarray | None
    n_periods: int
    cluster: np.ndarray | None
    scale: float = 1.0


def small_sample_factor(n_clusters: int, n_rows: int, n_periods: int) -> float:
    """G/(G−1) · (n−1)/(n−T−1), for a regression with unit effects nested in the clusters."""
    spare = n_rows - n_periods - 1
    return n_clusters / (n_clusters - 1) * (n_rows - 1) / spare if n_clusters > 1 and spare > 0 else math.nan


def sandwich(
    value: float,
    clusters: tuple[np.ndarray, np.ndarray],
    influence: tuple[np.ndarray, np.ndarray],
    n_rows: int,
    n_periods: int,
    resolution: float,
) -> Coefficient:
    """V = G/(G − 1) · (n − 1)/(n − T − 1) · Σ_g ψ_g², on G − 1 degrees of freedom, from each arm's ψ."""
    if any(len(part) and (part == part[0]).all() for part in clusters):
        return Coefficient(value)
    distinct, position = renumber(np.concatenate(clusters))
    sums = np.bincount(position, np.concatenate(influence))
    std_error = math.sqrt(small_sample_factor(len(distinct), n_rows, n_periods) * (sums @ sums))
    return Coefficient(value, std_error, len(distinct) - 1) if std_error > resolution else Coefficient(value)


def labelled(cluster: np.ndarray | None, units: np.ndarray) -> np.ndarray:
    return units if cluster is None else cluster[units]


def stacked(groups: Sequence[TwoGroups], resolution: float, is_one_effect: bool = False) -> Coefficient:
    """The differences in mean ΔY, averaged by their scales, as one regression on their stack gives it.

    For one comparison the variance is [Σ (ΔY_i − ȳ)² + Σ K_j² (ΔY_j − m̄)²] / N², times the factor.
    If the regression has one effect for all, half of a comparison's gap from that is in each arm's residuals.
    """
    shares = [(_shares(g.treated, g.treated_weight), _shares(g.controls, g.control_weight)) for g in groups]
    means = [
        (first @ g.treated, second @ g.controls) for g, (first, second) in zip(groups, shares, strict=True)
    ]
    value = float(
        sum(g.scale * (treated - control) for g, (treated, control) in zip(groups, means, strict=True))
    )
    treated_influence, control_influence = [], []
    for group, (first, second), (treated_mean, control_mean) in zip(groups, shares, means, strict=True):
        gap = (treated_mean - control_mean - value) / 2 * is_one_effect
        treated_influence.append(group.scale * first * (group.treated - treated_mean + gap))
        control_influence.append(-group.scale * second * (group.controls - control_mean - gap))
    return sandwich(
        value,
        (
            np.concatenate([labelled(g.cluster, g.treated_units) for g in groups]),
            np.concatenate([labelled(g.cluster, g.control_units) for g in groups]),
        ),
        (np.concatenate(treated_influence), np.concatenate(control_influence)),
        sum((len(group.treated) + len(group.controls)) * group.n_periods for group in groups),
        sum(group.n_periods for group in groups),
        resolution,
    )


def _shares(values: np.ndarray, weight: np.ndarray | None) -> np.ndarray:
    return np.full(len(values), 1 / len(values)) if weight is None else weight / weight.sum()
