"""Differences between overall effects of different designs, which may share controls and clusters."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from postmatch._helpers.groups import connected
from postmatch._helpers.linear_algebra import inverse_root
from postmatch._helpers.rows import Row
from postmatch.estimation.context import Outcome
from postmatch.inference.intervals import Estimate
from postmatch.inference.layout import Support
from postmatch.inference.outcomes import averager


@dataclass(frozen=True, eq=False)
class Overall:
    """An overall effect, with its `influence` in each of `clusters`, unless it has no values of its own.

    Without a `cluster` column, each cluster goes by a unit's position in the whole panel, and `links`
    ties its other units to that one.
    """

    estimate: Estimate
    support: Support
    clusters: np.ndarray
    influence: np.ndarray | None
    links: np.ndarray | None = None

    @classmethod
    def of(cls, outcome: Outcome, units: np.ndarray | None = None) -> "Overall":
        """`units` are the positions in the whole panel of those in this outcome's."""
        design = outcome.design
        averages = averager(outcome, [design.overall], with_influence=True)
        average = averages.average(design.overall, with_influence=True)
        clusters, links = averages.index.ids, None
        if design.panel.cluster is None:
            units = np.arange(len(design.panel.units)) if units is None else units
            if design.cluster is None:
                clusters = units[clusters]
            else:
                leader = units[np.unique(design.cluster, return_index=True)[1]]
                clusters, links = leader[clusters], np.array([units, leader[design.cluster]])
        influence = average.influence if average.arms else None
        return cls(average.estimate, average.support, clusters, influence, links)


class Differences:
    """Each effect keeps its own standard error, and their influence values say how they correlate.

    The covariance is NaN for two that share a cluster if either has no influence values.
    """

    def __init__(self, effects: Sequence[Overall]) -> None:
        self.estimates = [effect.estimate for effect in effects]
        labels = [effect.clusters for effect in effects]
        size = max(int(own.max()) for own in labels) + 1
        if links := [effect.links for effect in effects if effect.links is not None]:
            size = max(size, *(int(own.max()) + 1 for own in links))
            merged = connected(np.hstack(links), size)
            labels = [merged[own] for own in labels]
        scores, present = np.zeros((2, len(effects), size))
        for row, (effect, own) in enumerate(zip(effects, labels, strict=True)):
            present[row, own] = 1
            if effect.influence is not None:
                scores[row] = np.bincount(own, effect.influence, size)
                scores[row] /= np.linalg.norm(scores[row]) or 1
        self._overlap = present @ present.T > 0
        correlation, unknown = scores @ scores.T, np.array([effect.influence is None for effect in effects])
        correlation[self._overlap & (unknown | unknown[:, None])] = np.nan
        np.fill_diagonal(correlation, 1)
        errors = np.array([estimate.std_error for estimate in self.estimates])
        self.covariance = correlation * np.outer(errors, errors)

    def from_first(self, other: int) -> Estimate:
        pair, covariance = (self.estimates[0], self.estimates[other]), self.covariance
        value, parts = pair[1].value - pair[0].value, (covariance[0, 0], covariance[other, other])
        variance = sum(parts) - 2 * covariance[0, other]
        if not variance > 1e-12 * sum(parts):
            return Estimate(value)
        own = [math.inf if math.isnan(estimate.df) else estimate.df for estimate in pair]
        df = min(own)
        if math.isfinite(df) and not self._overlap[0, other]:  # Two independent variances: Welch's rule.
            df = variance**2 / sum(part**2 / theirs for part, theirs in zip(parts, own, strict=True))
        is_borrowed = any(estimate.is_borrowed for estimate in pair)
        return Estimate(value, math.sqrt(variance), df if math.isfinite(df) else math.nan, is_borrowed)

    def equality(self) -> Row | None:
        """Hotelling's F on the k differences from the first, or None if the sample is too small for it."""
        gaps = [self.from_first(other) for other in range(1, len(self.estimates))]
        k, size = len(gaps), 1 + min((gap.df for gap in gaps if not math.isnan(gap.df)), default=math.inf)
        if not all(gap.has_error for gap in gaps) or size < 2 * k - 1e-9:
            return None
        errors = np.array([gap.std_error for gap in gaps])
        contrast = np.column_stack([-np.ones(k), np.eye(k)]) / errors[:, None]
        root = inverse_root(contrast @ self.covariance @ contrast.T)
        wald = float(np.square(np.array([gap.value for gap in gaps]) / errors @ root).sum())
        if math.isinf(size):
            return {"statistic": wald / k, "p_value": special.chdtrc(k, wald)}
        statistic = wald * (size - k) / (k * (size - 1))
        return {"statistic": statistic, "df": size - k, "p_value": special.fdtrc(k, size - k, statistic)}
