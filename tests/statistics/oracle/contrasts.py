"""One contrast in one comparison: its estimate, and what each unit adds to its error."""

from functools import cached_property

import numpy as np
from scipy.linalg import null_space

from .matcher import with_intercept


def local_means(near, weight, values):
    total = near @ weight
    return near @ (weight * values) / np.where(total > 0, total, 1)


class Contrast:
    """The sum of the outcomes times `coefficients`, which run over the panel's periods.

    A subclass gives `estimate`; `r`, each unit's residual; `control_values`; `first_step`; `scored`, the
    units that it uses; `leans`, units by units, for the treated and the lone controls that they are linked
    to; and `only_pool`, the cluster whose noise all the treated share, if there is one.
    """

    def __init__(self, comparison, coefficients):
        self.comparison, self.match, self.coefficients = comparison, comparison.match, coefficients
        used = coefficients != 0
        self.change = comparison.y[:, used] @ coefficients[used]
        self.n = self.match.treated_weight.sum()
        pool = set(comparison.cluster[self.match.pool & self.match.kept])
        self.only_pool = pool.pop() if len(pool) == 1 else None

    def treated_mean(self, values):
        return self.match.treated_weight @ values / self.n

    @property
    def treated_values(self):
        return self.match.treated_weight * (self.r - self.treated_mean(self.r))


class Matched(Contrast):
    def __init__(self, comparison, coefficients, fit):
        super().__init__(comparison, coefficients)
        self.fit = fit = fit if fit and fit.slopes else None
        self.adjusted = self.change - fit.fitted(self.change) if fit else self.change
        self.k_tilde = fit.k_tilde if fit else self.match.k
        self.gaps = self.adjusted - self.match.w @ self.adjusted
        self.d = self.gaps[self.match.treated]
        self.estimate = self.treated_mean(self.gaps)
        self.lone = comparison.lone
        self.leans = (self.match.w > 0) & self.lone
        self.scored = (
            self.match.treated
            | (self.match.k + (fit.omega if fit else 0) > 0)
            | (self.match.score is not None)
        )

    @cached_property
    def sigma2(self):
        near = self.match.two_nearest
        sigma2 = np.zeros(len(near))
        for j in np.flatnonzero(self.match.k):
            values = [self.change[j], *self.change[near[j]]]
            sigma2[j] = np.var(values if near[j].any() else self.change[self.match.pool], ddof=1)
        return sigma2

    def variance(self, published):
        """Abadie and Imbens's; unless `published`, with the two additions."""
        n = len(self.d)
        spread = ((self.d - self.d.mean()) ** 2).sum()
        scale = n / self.n
        reuse = [((scale * k) ** 2 - self.match.k_prime) @ self.sigma2 for k in (self.match.k, self.k_tilde)]
        if published:
            return (spread + reuse[0]) / n**2
        return (spread * (n / (n - 1) if n < 50 else 1) + max(reuse)) / n**2

    @cached_property
    def r(self):
        """A control's is divided by √(1 - h)."""
        match, fit, e = self.match, self.fit, self.adjusted
        if match.score is None:
            fit = self.comparison.pool_fit if self.comparison.pool_fit.has_controls(3) else None
            e = self.change - fit.fitted(self.change) if fit else self.change
        r = (e - local_means(self.comparison.peers, match.weight, e)) / np.sqrt(
            1 - (fit.leverage if fit else 0)
        )
        return np.where(self.lone, self.gaps * match.treated, r)

    @property
    def control_values(self):
        return -self.k_tilde * self.r

    @cached_property
    def first_step(self):
        match = self.match
        if match.score is None:
            return np.zeros(len(match.units))
        x, p, w = with_intercept(match.x), match.score, match.weight
        near = match.sixteen_nearest | np.eye(len(x), dtype=bool)
        a = np.zeros(x.shape[1])
        for j in np.flatnonzero(match.k):
            if near[j].sum() > 1:
                a -= match.k[j] * np.cov(x[near[j]].T, self.adjusted[near[j]], aweights=w[near[j]])[-1, :-1]
        return x @ np.linalg.pinv(x.T * (w * p * (1 - p)) @ x, 1e-10) @ a * w * (match.in_cohort - p)


class Weighted(Contrast):
    """`entropy`, or `doubly_robust` if the match has a score. `plain` leaves no cluster out of the fit."""

    def __init__(self, comparison, coefficients, plain=False):
        super().__init__(comparison, coefficients)
        match = self.match
        x, p, w = match.design_matrix, match.score, match.weight * match.kept
        omega = match.k if p is None else w * match.pool
        inverse = np.linalg.inv(x.T * omega @ x)
        e = self.change - x @ inverse @ (x.T * omega @ self.change)
        control_mean = np.average(e, weights=match.k)
        self.estimate = self.treated_mean(e) - control_mean

        self.r, self.lone = e.copy(), np.zeros(len(e), dtype=bool)
        # The sum of the squared weights that j's cluster has in i's fit, where it decides that alone.
        leaning = np.zeros((len(e), len(e)))
        for cluster in [] if plain else set(comparison.cluster[omega > 0]):
            inside = (comparison.cluster == cluster) & (omega > 0)
            others = x.T * (omega * ~inside)
            left = self.change - x @ np.linalg.pinv(others @ x, 1e-10) @ (others @ self.change)
            # What only this cluster can tell is still fitted on it.
            alone = x @ null_space(others @ x, 1e-10)
            own = alone.T * (omega * inside)
            self.r[inside] = (left - alone @ np.linalg.solve(own @ alone, own @ left))[inside]
            unknown = np.abs(alone).sum(axis=1) > 1e-6
            self.lone |= unknown & inside
            squares = ((alone @ np.linalg.solve(own @ alone, own)) ** 2).sum(axis=1)
            leaning += np.outer(squares * unknown * match.treated, unknown & inside)
        is_most = leaning >= (1 - 1e-6) * leaning.max(axis=1, keepdims=True)
        most = match.order[is_most[:, match.order].argmax(axis=1)]
        self.leans = (leaning > 0) & (np.arange(len(e)) == most[:, None])
        if self.leans.any(axis=1)[match.treated].all() and np.ptp(most[match.treated]) == 0:
            self.only_pool = comparison.cluster[most[match.treated][0]]

        implied = omega * (x @ inverse @ ((match.treated_weight - match.k) @ x))
        self.control_values = -(match.k * (self.r - control_mean) + implied * self.r)
        self.scored = match.kept
        self.first_step = np.zeros(len(e))
        if p is not None:
            direction = np.linalg.solve(x.T * (w * p * (1 - p)) @ x, match.k * (e - control_mean) @ x)
            self.first_step = -w * (match.in_cohort - p) * (x @ direction)
