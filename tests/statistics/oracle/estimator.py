"""Averages of contrasts, their variances and their intervals."""

from collections import defaultdict
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import stats

from .borrowing import PoolClusters, effective
from .contrasts import Contrast, Matched


class Term(NamedTuple):
    f: float
    contrast: Contrast
    only_baseline: bool = False


def without_largest(shares):
    rest = np.sort(shares[shares > 0])[:-1]
    return effective(rest) if len(rest) else 0


def shrinkage(weights):
    """√(1 - 2s + Σs²) for each cluster with a share s."""
    s = weights / weights.sum()
    return np.sqrt(np.where(s > 0, 1 - 2 * s + s @ s, 1))


class Size(NamedTuple):
    """An arm's g, g′ and Σs²."""

    g: float
    without_largest: float
    squares: float


class Average:
    """The cohorts' sums of `terms`, averaged. Arrays run over the panel's units, or over its clusters.

    A cohort counts with N_s, times its entry in `scale` if there is one.
    """

    def __init__(self, terms, clustered, cluster, published=False, scale=None):
        self.terms, self.cluster = terms, cluster
        self.by_cohort = {}
        for term in terms:
            self.by_cohort.setdefault(term.contrast.comparison.cohort, []).append(term)
        self.weight = {
            s: np.max([self.spread(c, c.match.treated_weight) for _, c, only in own if not only], axis=0)
            for s, own in self.by_cohort.items()
        }
        self.treated_weight = sum(self.weight.values()).sum()
        if scale:
            self.weight = {s: scale[s] * weight for s, weight in self.weight.items()}
        self.theta = {s: sum(f * c.estimate for f, c, _ in own) for s, own in self.by_cohort.items()}
        self.n = sum(w.sum() for w in self.weight.values())
        self.estimate = sum(self.weight[s].sum() * self.theta[s] for s in self.theta) / self.n
        # f_c N_s / N, with its contrast.
        self.parts = [(f * self.weight[c.comparison.cohort].sum() / self.n, c) for f, c, _ in terms]
        # Whom the estimate describes: each cohort's shares add up to its N_s / N.
        whole = {s: sum(abs(f) for f, _, only in own if not only) for s, own in self.by_cohort.items()}
        self.main = [
            (abs(share) / whole[c.comparison.cohort], c)
            for (share, c), term in zip(self.parts, terms, strict=True)
            if not term.only_baseline
        ]

        first = terms[0].contrast
        self.classic = (
            len(terms) == 1
            and isinstance(first, Matched)
            and not clustered
            and first.match.score is None
            and np.ptp(first.match.weight) == 0
        )
        self.published = published and self.classic
        self.simple = self.published or (
            self.classic
            and len(first.d) > 1
            and (first.fit is None or first.fit.neighbors is None)
            and not first.leans.any()
        )

        self.n_treated = sum((weight > 0).sum() for weight in self.weight.values())
        self.n_controls = (self.total(lambda c: c.match.k, self.main) > 0).sum()
        self.treated_share = self.by_cluster(self.total(lambda c: c.match.treated_weight, self.main))
        self.control_share = self.by_cluster(self.total(lambda c: c.match.k, self.main))
        self.borrowed = (self.treated_share > 0).sum() == 1
        self.thin = [self.is_thin(c) for _, c in self.parts]
        self.sizes = (
            self.size(self.treated_share, lambda c: c.match.treated_weight),
            self.size(self.control_share, lambda c: c.match.k),
        )
        self.g1, self.g0 = (size.g for size in self.sizes)

    def own_treated_shares(self, c):
        return self.by_cluster(self.spread(c, c.match.treated_weight)) / c.n

    def is_thin(self, c):
        own, cohort = self.own_treated_shares(c), self.by_cluster(self.weight[c.comparison.cohort])
        return (own > 0).sum() > 1 and effective(own) < min(20, effective(cohort) / 2) - 1e-9

    def size(self, shares, weight_of):
        g, rest, squares = effective(shares), without_largest(shares), 1 / effective(shares)
        if any(self.thin) and not self.borrowed:
            others, own = np.zeros(len(self.cluster)), {}
            for share, c in self.main:
                if not self.is_thin(c):
                    others += self.by_cluster(self.total(weight_of, [(share, c)]))
            for part, thin in zip(self.parts, self.thin, strict=True):
                if thin:
                    # A comparison with a term on each side of the contrast counts once, with the larger.
                    square, key = self.by_cluster(self.total(weight_of, [part])) ** 2, id(part[1].comparison)
                    own[key] = np.maximum(square, own.get(key, 0))
            v = others**2 + sum(own.values())
            g, rest, squares = min(g, effective(v)), min(rest, without_largest(v)), max(squares, v.sum())
        return Size(max(g, min(2, (shares > 0).sum())), rest, squares)

    def spread(self, contrast, values):
        return np.bincount(contrast.comparison.rows, values, len(self.cluster))

    def total(self, values_of, parts=None):
        """Σ_c ω_c values / N."""
        return sum(share / c.n * self.spread(c, values_of(c)) for share, c in parts or self.parts)

    def by_cluster(self, values):
        return np.bincount(self.cluster, values, len(self.cluster))

    @cached_property
    def values(self):
        """Each unit's ψ as a treated unit and as a control, first steps included."""
        return (
            sum(self.treated_by_term) + self.total(lambda c: c.first_step * c.match.in_cohort),
            self.total(lambda c: c.control_values + c.first_step * c.match.pool),
        )

    @cached_property
    def treated_by_term(self):
        """The treated's ψ without first steps. A unit's θ̂_s - θ̂ goes with its first comparison."""
        if self.borrowed:
            return np.zeros((len(self.terms), len(self.cluster)))
        values, waiting = [], {s: weight.copy() for s, weight in self.weight.items()}
        root = shrinkage(self.treated_share)[self.cluster]
        for (share, c), term, thin in zip(self.parts, self.terms, self.thin, strict=True):
            s = c.comparison.cohort
            first = waiting[s] * self.spread(c, c.match.treated) * (not term.only_baseline)
            waiting[s] -= first
            between = first * (self.theta[s] - self.estimate) / self.n
            own_root = shrinkage(self.own_treated_shares(c))[self.cluster] if thin else root
            values.append(share / c.n * self.spread(c, c.treated_values) / own_root + between / root)
        return np.array(values)

    @property
    def scores(self):
        return self.by_cluster(sum(self.values))

    @cached_property
    def n_clusters(self):
        return len({each for _, c in self.parts for each in self.cluster[c.comparison.rows[c.scored]]})

    @cached_property
    def absorbed(self):
        """The noise that the treated's mean takes up, and that the pool's does."""
        treated, by_pool = 0, defaultdict(float)
        for (share, c), term in zip(self.parts, self.terms, strict=True):
            cluster = self.cluster[c.comparison.rows]
            own = np.unique(cluster[c.match.treated])
            if len(own) == 1 and len(set(self.cluster[self.weight[c.comparison.cohort] > 0])) > 1:
                means = PoolClusters([(1, c)], self.cluster).mean
                treated += share**2 * (means**2).mean() if len(means) else 0
            if c.only_pool is not None and not term.only_baseline:
                means = [np.average(c.r, weights=c.match.treated_weight * (cluster == each)) for each in own]
                by_pool[c.only_pool] += abs(share) * (
                    np.std(means, ddof=1) if len(own) > 1 else self.between_cohorts
                )
        return treated, sum(deviation**2 for deviation in by_pool.values())

    @property
    def between_cohorts(self):
        squares = sum(self.weight[s].sum() * (self.theta[s] - self.estimate) ** 2 for s in self.theta)
        return np.sqrt(squares / self.n)

    @cached_property
    def loan(self):
        """The variance of the one treated cluster and of any lone controls, and the degrees of freedom."""
        if self.published:
            return np.nan, np.nan
        cluster = self.cluster
        treated = self.total(lambda c: c.match.treated_weight, self.main)
        lenders = PoolClusters(self.parts, cluster, cluster[treated > 0][0])
        variance, df = lenders.lend_to_treated(effective(treated), self.treated_weight)
        lone = self.total(lambda c: c.match.k * c.lone, self.main)
        for shares in (lone[cluster == each] for each in set(cluster[lone > 0])):
            variance += shares.sum() ** 2 * lenders.lend(effective(shares))[0]
        return variance, df

    def influence_variance(self):
        ordinary = (self.scores**2).sum()
        if not any(c.leans.any() for _, c in self.parts):
            return ordinary
        own = self.cluster[:, None] == np.unique(self.cluster)
        members, values = [own], [self.total(lambda c: c.control_values + c.first_step * c.match.pool)]
        for (share, c), treated in zip(self.parts, self.treated_by_term, strict=True):
            rows = c.comparison.rows[c.match.in_cohort]
            members.append((own | lone_links([c]) @ own)[rows])
            values.append((treated + share / c.n * self.spread(c, c.first_step))[rows])
        member, values = np.vstack(members), np.concatenate(values)
        return max(ordinary, values @ (member @ member.T) @ values)

    @cached_property
    def std_error(self):
        if self.borrowed:
            return np.sqrt(self.loan[0] + (self.scores**2).sum())
        if self.g0 == 1:
            return np.nan
        if self.simple:
            return np.sqrt(self.terms[0].contrast.variance(self.published))
        return np.sqrt(self.influence_variance() + sum(self.absorbed))

    @property
    def testable(self):
        return not self.borrowed and not np.isnan(self.std_error)

    def satterthwaite(self, a, b):
        return (a + b) ** 2 / (a**2 / (self.g1 - 1) + b**2 / (self.g0 - 1))

    @property
    def arms(self):
        return np.array([(self.by_cluster(values) ** 2).sum() for values in self.values])

    @property
    def df(self):
        if self.borrowed:
            return self.loan[1]
        if not self.testable or min(self.g1, self.g0) > 50 - 1e-9:
            return np.nan
        return self.small_sample_df

    @property
    def small_sample_df(self):
        by_shares = self.satterthwaite(*(size.squares for size in self.sizes))
        df = min(by_shares, self.satterthwaite(*self.arms + self.absorbed))
        return min(max(df, min(3, *(size.without_largest for size in self.sizes))), self.n_clusters - 1)

    def inference(self, level):
        return inference(self.estimate, self.std_error, self.df, level)

    def asymptotic(self, level):
        """For contrasts that are `plain`."""
        values = self.total(lambda c: c.treated_values + c.control_values + c.first_step)
        std_error = np.linalg.norm(self.by_cluster(values)) if min(self.g1, self.g0) > 1 else np.nan
        return inference(self.estimate, std_error, np.nan, level)

    def welch_size(self):
        return min(self.n_clusters, 1 + self.satterthwaite(*self.arms))


def lone_links(contrasts):
    """Units by units: the treated and their lone controls, unless all of them share one cluster's noise."""
    links = np.zeros((len(contrasts[0].comparison.panel_cluster),) * 2, dtype=bool)
    for c in contrasts:
        if c.only_pool is None:
            links[np.ix_(c.comparison.rows, c.comparison.rows)] |= c.leans
    return links


def inference(estimate, std_error, df, level):
    """The inference columns. A missing `df` means normal quantiles."""
    law, shape = (stats.norm, ()) if np.isnan(df) else (stats.t, (df,))
    margin = law.ppf((1 + level) / 2, *shape) * std_error
    return {
        "estimate": estimate,
        "std_error": std_error,
        "df": np.nan if np.isnan(std_error) else df,
        "p_value": 2 * law.sf(abs(estimate / std_error), *shape),
        "conf_low": estimate - margin,
        "conf_high": estimate + margin,
    }


def correlation(averages, centered=False):
    scores = np.column_stack([average.scores for average in averages])
    if centered:
        scores -= np.column_stack(
            [a.values[1].sum() * a.control_share / a.control_share.sum() for a in averages]
        )
    scores = scores / np.linalg.norm(scores, axis=0)
    return scores.T @ scores


def joint_test(averages):
    """That all of `averages`, nearest to the start first, are zero."""
    sizes = [average.welch_size() if average.testable else 0 for average in averages]
    k = max((k for k in range(1, len(sizes) + 1) if min(sizes[:k]) >= 2 * k), default=0)
    if k == 0:
        return {}
    h = min(sizes[:k])
    t = np.array([average.estimate / average.std_error for average in averages[:k]])
    statistic = t @ np.linalg.pinv(correlation(averages[:k], centered=True)) @ t * (h - k) / (k * (h - 1))
    return {"statistic": statistic, "n_periods": k, "df": h - k, "p_value": stats.f.sf(statistic, k, h - k)}
