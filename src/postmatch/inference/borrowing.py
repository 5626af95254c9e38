"""The variance of a single treated cluster, borrowed from the clusters of its pool.

After Conley and Taber (2011) and Ferman and Pinto (2019). It assumes that the treated cluster is as noisy
as a control cluster of its size.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from postmatch._helpers.groups import renumber

LEAST_DONORS = 5


@dataclass(frozen=True, eq=False)
class ClusterResiduals:
    """One contrast's pool residuals: each cluster's weighted `mean`, effective `size` and weight, `mass`.

    `within` is each of the `units`' distance from its cluster's mean.
    """

    clusters: np.ndarray
    mean: np.ndarray
    size: np.ndarray
    mass: np.ndarray
    units: np.ndarray
    position: np.ndarray
    within: np.ndarray

    @classmethod
    def of(
        cls, units: np.ndarray, cluster: np.ndarray, weight: np.ndarray, residual: np.ndarray
    ) -> "ClusterResiduals":
        clusters, position = renumber(cluster)
        mass = np.bincount(position, weight)
        mean = np.bincount(position, weight * residual) / mass
        size = np.square(mass) / np.bincount(position, np.square(weight))
        return cls(clusters, mean, size, mass, units, position, residual - mean[position])


@dataclass(frozen=True, eq=False)
class Donors:
    """Pool clusters with their squared mean residual r̄_h², their size n_h, and σ²_w within them."""

    squares: np.ndarray
    size: np.ndarray
    within: float
    mass: np.ndarray

    def for_treated(self, size: float, mass: float) -> tuple[float, int]:
        """The treated cluster's variance, and the number of clusters that are kept.

        A population's mean is noisier the fewer people it has, so unequal weights are a size too.
        """
        found = [(self.variance(size), int(self.nearest(size).sum()))]
        if np.ptp(np.log(self.mass / self.size)) > 1e-9:
            by_weight = Donors(self.squares, self.mass, 0.0, self.mass)
            are_single = max(size, self.size.max()) < 1 + 1e-9
            found = [*([] if are_single else found), by_weight.for_treated(mass, mass)]
        return max(found)

    def nearest(self, size: float) -> np.ndarray:
        """The third of them that is nearest in log size, at least five, and their ties."""
        distance = np.abs(np.log(self.size / size))
        return distance <= np.sort(distance)[max(LEAST_DONORS, len(distance) // 3) - 1] + 1e-9

    def variance(self, size: float) -> float:
        """The largest of three estimates for a cluster of this size, since each can fall short."""
        kept = self.nearest(size)
        alike = float(self.squares[kept].mean())
        resized = alike + self.within * (1 / size - float((1 / self.size[kept]).mean()))
        shared, idiosyncratic = self._fit()
        return max(shared + idiosyncratic / size, alike, resized)

    def _fit(self) -> tuple[float, float]:
        """Least squares of r̄_h² = A + B/n_h, with neither negative."""
        inverse, mean = 1 / self.size, float(self.squares.mean())
        centered = inverse - inverse.mean()
        if np.ptp(inverse) <= 1e-9 * inverse.max() or (product := centered @ self.squares) <= 0:
            return mean, 0.0
        slope = float(product / (centered @ centered))
        if (intercept := mean - slope * float(inverse.mean())) >= 0:
            return intercept, slope
        return 0.0, float(inverse @ self.squares / (inverse @ inverse))


def donors(terms: Sequence[tuple[ClusterResiduals, float]], treated_cluster: int) -> Donors | None:
    """The other clusters that are in every term, with residuals combined by the terms' weights."""
    common, n_terms = np.unique(
        np.concatenate([residuals.clusters for residuals, _ in terms]), return_counts=True
    )
    common = common[(n_terms == len(terms)) & (common != treated_cluster)]
    if len(common) < LEAST_DONORS:
        return None
    (mean, size, mass), units, within = np.zeros((3, len(common))), [], []
    for residuals, weight in terms:
        at, inside = (
            np.searchsorted(residuals.clusters, common),
            np.isin(residuals.clusters, common)[residuals.position],
        )
        mean += weight * residuals.mean[at]
        size += abs(weight) * residuals.size[at]
        mass += abs(weight) * residuals.mass[at]
        units.append(residuals.units[inside])
        within.append(weight * residuals.within[inside])
    distinct, position = renumber(np.concatenate(units))
    combined = np.bincount(position, np.concatenate(within))
    spread = float(combined @ combined) / max(len(distinct) - len(common), 1)
    total = sum(abs(weight) for _, weight in terms)
    return Donors(np.square(mean), size / total, spread, mass / total)
