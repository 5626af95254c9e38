"""The regression of the bias correction, and the choice of its weights."""

import numpy as np


def rank(moments):
    return np.linalg.matrix_rank(moments, rtol=1e-10, hermitian=True) if moments.size else 0


class Fit:
    """The regression among controls with the weights `omega`, for any outcome."""

    def __init__(self, comparison, omega, neighbors=None):
        match, cells = comparison.match, comparison.adjuster_cell
        self.omega, self.neighbors = omega, neighbors
        z = (comparison.adjusters / comparison.adjusters.std()).to_numpy(copy=True)
        in_cell = (cells[:, None] == cells) * omega
        cell_weight = np.maximum(in_cell.sum(axis=1), 1e-300)
        z -= in_cell @ z / cell_weight[:, None]
        z[np.abs(z) < 1e-11] = 0

        self.z, self.moments = z, z.T * omega @ z
        self.inverse = np.linalg.pinv(self.moments, 1e-10)
        self.slopes = rank(self.moments)
        self.spare = (omega > 0).sum() - len(set(cells[omega > 0]))
        self.gap = (match.treated_weight - match.k) @ z
        self.k_tilde = match.k + omega * (z @ self.inverse @ self.gap)
        others = np.maximum(1 - omega / cell_weight, 1e-12)
        self.leverage = np.minimum(omega * (z @ self.inverse * z).sum(axis=1) / others, 0.95)

    def fitted(self, change):
        return self.z @ self.inverse @ (self.z.T * self.omega @ change)

    def has_controls(self, for_each_slope):
        return self.spare >= for_each_slope * max(self.slopes, 1)


def chosen_fit(comparison):
    """The first of the candidates that will do; None for no correction."""
    match, pool, own = comparison.match, comparison.pool_fit, comparison.own_fit
    tiny = 1e-8 * match.k.sum()
    if np.linalg.norm(own.gap) < tiny:
        return own if own.has_controls(5) else None

    binary = comparison.adjusters.isin([0, 1]).all().to_numpy()
    among = pool.moments[np.ix_(binary, binary)]
    excused = np.zeros(len(binary))
    excused[binary] = own.gap[binary] - among @ np.linalg.pinv(among, 1e-10) @ own.gap[binary]

    def enough(fit):
        gap = own.gap - excused
        in_range = np.linalg.norm(gap - fit.moments @ fit.inverse @ gap) < tiny
        return in_range and fit.has_controls(3 if fit is pool else 5)

    if comparison.named_adjusters and enough(own):
        return own
    wider = [Fit(comparison, match.spread(m), m) for m in 2 ** np.arange(4, 12) if m < match.pool.sum()]
    candidates = [fit for fit in (own, *wider, pool) if enough(fit)]
    return min(candidates, key=lambda fit: max(growth(match, fit), 2), default=None)


def growth(match, fit):
    squares, before = (fit.k_tilde**2).sum(), (match.k**2).sum()
    return squares / (before if squares <= 2 * before else max(before, (match.spread(1) ** 2).sum()))
