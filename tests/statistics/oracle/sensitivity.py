"""The one-period changes of the gap, and the intervals of `sensitivity` that rest on them.

The outcome must be there in every period.
"""

import numpy as np
from scipy import stats

from .departures import relative_interval, smooth_interval
from .estimator import Term, correlation


def change_terms(oracle, cohort, t):
    """One cohort's change from t - 1 to t."""
    found, unit = oracle.by_cohort[cohort], np.eye(len(oracle.years))
    pool_of = {period: c.pool_number for c in found for period in c.post}
    if pool_of.get(t, 0) == pool_of.get(t - 1, 0):
        return oracle.terms(cohort, [t], [t - 1], **oracle.reported)
    holder = next(c for c in found if t in c.post)
    if not np.isnan(holder.y[:, t - 1]).any():
        return [Term(1, oracle.contrast(holder, unit[t] - unit[t - 1], **oracle.reported))]
    last_pre = oracle.pre_periods(cohort)[-1:]
    later, earlier = (oracle.terms(cohort, [each], last_pre, **oracle.reported) for each in (t, t - 1))
    return [*later, *(Term(-f, contrast, only_baseline=True) for f, contrast, _ in earlier)]


def target_terms(oracle, cohort, periods, c):
    """One cohort's Σ c_t (the change into t). Against one pool the changes telescope."""
    if all(each.pool_number == 0 for each in oracle.by_cohort[cohort] if set(each.post) & set(periods)):
        return oracle.terms(cohort, periods, oracle.pre_periods(cohort)[-1:], **oracle.reported)
    return [term._replace(f=c[t] * term.f) for t in c for term in change_terms(oracle, cohort, t)]


class Sensitivity:
    """One target's θ, a_k and b_e, each an `Average`, and its weights c_e."""

    def __init__(self, oracle, target):
        self.level = oracle.design.level
        pre = {s: oracle.pre_periods(s) for s in oracle.by_cohort}
        c_s, terms = {}, []
        for s, found in oracle.by_cohort.items():
            periods = np.sort([t for c in found for t in c.post])[: 1 if target == "first" else None]
            c_s[s] = {t: np.mean(periods >= t) for t in range(pre[s][-1] + 1, periods[-1] + 1)}
            terms += target_terms(oracle, s, list(periods), c_s[s])

        def mean_change(periods, factors):
            """Each cohort's change into its period, averaged with the weights N_s times its factor."""
            terms = [term for s, t in periods.items() for term in change_terms(oracle, s, t)]
            return oracle.average(terms, scale={oracle.years.index(s): factors[s] for s in periods})

        self.theta = oracle.average(terms)
        n = {oracle.years[s]: weight.sum() for s, weight in self.theta.weight.items()}
        self.b, c = [], []
        for e in range(max(map(len, c_s.values()))):
            periods = {s: pre[s][-1] + 1 + e for s in c_s if e < len(c_s[s])}
            c_se = {s: c_s[s][t] for s, t in periods.items()}
            self.b.append(mean_change(periods, c_se))
            c.append(sum(n[s] * c_se[s] for s in c_se) / sum(n.values()))
        self.c = np.array(c)

        known = [s for s in pre if len(pre[s]) > 1]
        k = min(oracle.design.pre_changes, *(len(pre[s]) - 1 for s in known))
        totals = {s: sum(c_s[s].values()) for s in known}
        self.a = [mean_change({s: pre[s][back] for s in known}, totals) for back in range(-k, 0)]

    def t(self, df):
        return stats.t.ppf((1 + self.level) / 2, df)

    def evidence(self, a):
        """The estimates θ̂, a and b, and their covariance."""
        averages = [self.theta, *a, *self.b]
        std_errors = np.array([each.std_error for each in averages])
        std_errors[np.isnan(std_errors)] = np.nanmax(std_errors)
        own = np.flatnonzero([each.testable for each in averages])
        correlations = np.eye(len(averages))
        correlations[np.ix_(own, own)] = correlation([averages[i] for i in own])
        if not np.isnan(self.theta.df):
            std_errors *= self.t(self.theta.df) / self.t(np.inf)
        return np.array([each.estimate for each in averages]), correlations * np.outer(std_errors, std_errors)

    @property
    def smooth_changes(self):
        return self.a[-1 - min(len(self.a) - 1, int(self.theta.small_sample_df / 3 + 1e-9)) :]

    def interval(self, restriction, bound):
        if restriction == "relative":
            return relative_interval(*self.evidence(self.a), self.c, bound, self.level)
        estimates, covariance = self.evidence(self.smooth_changes)
        nu, p = self.theta.small_sample_df, len(self.smooth_changes) - 1
        if p:
            covariance *= (self.t(nu - p) / self.t(nu)) ** 2 * nu * (nu - 1) / ((nu - p) * (nu - p - 1))
        return smooth_interval(estimates, covariance, self.c, bound, self.level)

    def described(self, restriction):
        """The columns of `breakdown` that need no search."""
        a, is_smooth = [each.estimate for each in self.a], restriction == "smooth"
        return {
            "estimate": self.theta.estimate,
            "n_changes": len(self.smooth_changes if is_smooth else a),
            "largest_before": max(np.abs(np.diff(a) if is_smooth else a), default=np.nan),
        }
