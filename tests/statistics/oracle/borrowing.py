"""What the clusters of the pool say about the noise of a single treated cluster."""

from collections import defaultdict
from copy import copy

import numpy as np
from scipy.optimize import nnls


def effective(weights):
    return weights.sum() ** 2 / (weights**2).sum()


class PoolClusters:
    """`parts` pairs coefficients with contrasts. Of the clusters in `labels`, `without` is left aside."""

    def __init__(self, parts, labels, without=None):
        usable = [c.match.pool & c.match.kept & ~c.lone for _, c in parts]
        present = (set(labels[c.comparison.rows][own]) for (_, c), own in zip(parts, usable, strict=True))
        clusters = sorted(set.intersection(*present) - {without})
        self.mean, self.size, self.mass = np.zeros((3, len(clusters)))
        deviations, total = defaultdict(float), sum(abs(coefficient) for coefficient, _ in parts)
        for (coefficient, c), own in zip(parts, usable, strict=True):
            for h, cluster in enumerate(clusters):
                inside = own & (labels[c.comparison.rows] == cluster)
                mean = c.match.weight[inside] @ c.r[inside] / c.match.weight[inside].sum()
                self.mean[h] += coefficient * mean
                self.size[h] += abs(coefficient) / total * effective(c.match.weight[inside])
                self.mass[h] += abs(coefficient) / total * c.match.weight[inside].sum()
                for unit, r in zip(c.match.units[inside], c.r[inside], strict=True):
                    deviations[unit] += coefficient * (r - mean)
        self.within = sum(value**2 for value in deviations.values()) / max(len(deviations) - len(clusters), 1)

    def lend_to_treated(self, size, mass):
        by_units = self.lend(size)
        if len(self.mean) < 5 or np.allclose(self.mass / self.size, self.mass[0] / self.size[0]):
            return by_units
        weighed = copy(self)
        weighed.size, weighed.within = self.mass, 0
        return weighed.lend(mass) if np.allclose([size, *self.size], 1) else max(by_units, weighed.lend(mass))

    def lend(self, size):
        """The variance of a cluster with `size` effective units, and its degrees of freedom."""
        count, squares = len(self.mean), self.mean**2
        if count < 5:
            return np.nan, np.nan
        distance = np.abs(np.log(self.size / size))
        kept = distance <= np.sort(distance)[max(5, count // 3) - 1] + 1e-9
        (a, b), _ = nnls(np.column_stack([np.ones(count), 1 / self.size]), squares)
        if np.ptp(self.size) < 1e-9:
            a, b = squares.mean(), 0
        near = squares[kept].mean()
        resized = near + self.within * (1 / size - (1 / self.size[kept]).mean())
        return max(a + b / size, near, resized), min(kept.sum(), count - 1)
