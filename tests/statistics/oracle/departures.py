"""Rambachan and Roth's two intervals, by search. Estimates run θ̂, a_1 … a_K, b_0, b_1, …"""

import numpy as np
from scipy import optimize
from scipy.special import ndtr

ANGLES = np.linspace(0, 2 * np.pi, 4000, endpoint=False)
CIRCLE = np.array([np.cos(ANGLES), np.sin(ANGLES)])


def least_favourable(loadings, kappa):
    """The 1 - κ quantile of the largest entry of `loadings` times two standard normals."""
    reach = np.maximum((loadings @ CIRCLE).max(axis=0), 1e-12)
    return optimize.brentq(lambda c: np.exp(-((c / reach) ** 2) / 2).mean() - kappa, 0, 10 * reach.max())


def hybrid_test(estimates, covariance, c, m, bound, alpha):
    """A function that says which θ are accepted. `m` picks ±a_k from the estimates."""
    unit = np.eye(len(estimates))
    b = unit[-len(c) :]
    plus, minus = (np.sqrt(np.diag(x @ covariance @ x.T)) for x in (b - bound * m, -b - bound * m))
    rows = np.array(
        [
            (unit[0] - bound * c.sum() * m) / (c @ plus),
            (-unit[0] - bound * c.sum() * m) / (c @ minus),
            *np.outer(-2 * bound / (plus + minus), m),
        ]
    )
    between = rows @ covariance @ rows.T
    values, vectors = np.linalg.eigh(between)
    kappa = alpha / 10
    c_lf = least_favourable(vectors[:, -2:] * np.sqrt(np.abs(values[-2:])), kappa)

    def accepts(thetas):
        v = rows @ estimates - np.outer(thetas, rows[:, 0])
        j, eta = v.argmax(axis=1), v.max(axis=1)
        with np.errstate(divide="ignore", invalid="ignore"):
            sd = np.sqrt(between[j, j])
            rho = between[j] / between[j, j, None]
            x = (v - rho * eta[:, None]) / (1 - rho)
            low = np.where(rho < 1 - 1e-9, x, -np.inf).max(axis=1)
            high = np.where(rho > 1 + 1e-9, x, c_lf).min(axis=1).clip(max=c_lf)
            above = (ndtr(-eta / sd) - ndtr(-high / sd)) / (ndtr(-low / sd) - ndtr(-high / sd))
        return (eta <= c_lf) & ~((eta > 0) & (above < (alpha - kappa) / (1 - kappa)))

    return accepts


def relative_interval(estimates, covariance, c, bound, level):
    a = np.eye(len(estimates))[1 : -len(c)]
    tests = [hybrid_test(estimates, covariance, c, m, bound, 1 - level) for m in [*a, *-a]]
    far = np.abs(estimates) + 10 * np.sqrt(np.diag(covariance))
    ends = []
    for side in (-1, 1):
        inside, outside = estimates[0], estimates[0] + side * (far[0] + bound * c.sum() * far[1:].max())
        for points in (1000, 100, 100):
            grid = np.linspace(inside, outside, points)
            last = np.flatnonzero(np.any([accepts(grid) for accepts in tests], axis=0))[-1]
            inside, outside = grid[last : last + 2]
        ends.append(inside)
    return ends


def smooth_interval(estimates, covariance, c, bound, level):
    k = len(estimates) - 1 - len(c)

    def interval(parts):
        """The sums ω_1 + … + ω_k are split into positive and negative parts, so that B has no kink."""
        sums = parts[: k - 1] - parts[k - 1 :]
        weights = np.r_[1, -np.diff(np.r_[0, sums, c.sum()]), 0 * c]
        sd = np.sqrt(weights @ covariance @ weights)
        shift = bound * (np.arange(1, len(c) + 1) @ c + parts.sum()) / sd
        quantile = optimize.brentq(
            lambda q: ndtr(q - shift) - ndtr(-q - shift) - level, 0, shift + 10, xtol=1e-14
        )
        return weights @ estimates, sd * quantile

    parts = np.zeros(2 * (k - 1))
    if k > 1:
        parts = optimize.minimize(
            lambda parts: np.log(interval(parts)[1]),
            parts,
            method="SLSQP",
            bounds=optimize.Bounds(0),
            tol=1e-14,
        ).x
    centre, margin = interval(parts)
    return [centre - margin, centre + margin]
