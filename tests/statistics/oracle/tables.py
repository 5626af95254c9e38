"""The result tables that postmatch should give for the outcome `y`."""

from collections import defaultdict
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import connected_components

from . import regression
from .comparisons import Design, Episodes, Panel
from .contrasts import Matched, Weighted
from .estimator import Average, Term, correlation, joint_test, lone_links

LOG_WEIGHT = "w (log weight)"


class Oracle:
    def __init__(self, frame, focus=None, **keywords):
        self.frame, self.design = frame, Design(**keywords)
        self.panel = (Episodes if self.design.history else Panel)(frame, self.design, focus)
        self.years = self.panel.years
        every = {cohort: self.panel.comparisons(cohort) for cohort in self.panel.cohorts}
        self.by_cohort = {self.years[cohort]: found for cohort, found in every.items() if found}
        self.comparisons = [c for found in self.by_cohort.values() for c in found]
        self.reported = {"kind": "corrected" if self.design.bias_correction else "uncorrected"}

    @cached_property
    def cluster(self):
        if self.design.cluster or self.design.history:
            return self.panel.cluster
        links = lone_links(
            [self.contrast(c, np.zeros(len(self.years)), "uncorrected") for c in self.comparisons]
        )
        return connected_components(links, directed=False)[1]

    def average(self, terms, **options):
        return Average(terms, self.design.cluster is not None, self.cluster, **options)

    def contrast(self, comparison, coefficients, kind):
        if not self.design.pairs:
            return Weighted(comparison, coefficients, plain=kind == "asymptotic")
        fit = comparison.chosen_fit if kind == "corrected" else None
        if kind == "published" and comparison.own_fit.has_controls(5):
            fit = comparison.own_fit
        return Matched(comparison, coefficients, fit)

    def terms(self, cohort, periods, baseline, kind):
        """One cohort's mean over `periods` less its mean over `baseline`, each against the former's pool."""
        found, unit = self.by_cohort[cohort], np.eye(len(self.years))
        last_pre = self.panel.pre_periods(found[0].cohort)[-1]
        pool_of = defaultdict(int, {t: c.pool_number for c in found for t in c.post})
        terms = []
        for number in sorted({pool_of[t] for t in periods}):
            served = [t for t in periods if pool_of[t] == number]
            share = len(served) / len(periods)
            known = {last_pre, *(t for c in found if c.pool_number == number for t in c.periods)}
            base = [t for t in baseline if t in known]
            # Each comparison's part in the periods of interest, and then in the baseline.
            sides = [
                (c, own, factor)
                for side, factor in ((served, 1 / len(periods)), (base, -share / len(base)))
                for c in found
                if c.pool_number == number and (own := [t for t in side if t in c.periods and t != last_pre])
            ]
            sides.sort(key=lambda side: (side[2] < 0, side[1]))
            if len({id(c) for c, *_ in sides}) == 1:
                coefficients = unit[served].mean(axis=0) - unit[base].mean(axis=0)
                terms.append(Term(share, self.contrast(sides[0][0], coefficients, kind)))
                continue
            for c, own, factor in sides:
                contrast = self.contrast(c, unit[own].mean(axis=0) - unit[last_pre], kind)
                terms.append(
                    Term(factor * len(own), contrast, only_baseline=factor < 0 and periods != [last_pre])
                )
        return terms

    def effect_terms(self, cohort=None, **options):
        """The terms of one cohort's effect, or of the overall effect."""
        if cohort is None:
            return [term for each in self.by_cohort for term in self.effect_terms(each, **options)]
        found = self.by_cohort[cohort]
        post = [t for c in found for t in c.post]
        return self.terms(cohort, post, self.panel.baseline(found[0].cohort), **options)

    def pre_periods(self, cohort):
        """Those that can be estimated."""
        last = self.panel.pre_periods(self.years.index(cohort))[-1]
        return sorted({last, *(t for c in self.by_cohort[cohort] if c.pool_number == 0 for t in c.pre)})

    def placebo_terms(self, cohort=None, **options):
        if cohort is None:
            return [term for each in self.by_cohort for term in self.placebo_terms(each, **options)]
        pre = self.pre_periods(cohort)
        return self.terms(cohort, pre[-1:], pre[:-1], **options) if len(pre) > 1 else []

    @cached_property
    def averages(self):
        """By (level, cohort, period, event time); None for a reference."""
        terms = defaultdict(list)
        for cohort, found in self.by_cohort.items():
            start = found[0].cohort
            terms["cohort", cohort, None, None] = self.effect_terms(cohort, **self.reported)
            terms["overall", None, None, None] += terms["cohort", cohort, None, None]
            earlier = self.pre_periods(cohort) if found[0].pool_number == 0 else []
            for t in {*earlier, *(t for c in found for t in [*c.anticipated, *c.post])}:
                cell = self.terms(cohort, [t], self.panel.baseline(start), **self.reported)
                terms["cell", cohort, self.years[t], t - start] += cell
                if not start - self.design.anticipation <= t < start:
                    terms["event", None, None, t - start] += cell
                if t >= start:
                    terms["calendar", None, self.years[t], None] += cell
        return {key: self.average(found) if found else None for key, found in terms.items()}

    @property
    def effects(self):
        rows = []
        for key, average in self.averages.items():
            row = dict(zip(["level", "cohort", "period", "event_time"], key, strict=True), estimate=0.0)
            if average:
                row |= average.inference(self.design.level)
                row |= {"n_treated": average.n_treated, "n_controls": average.n_controls}
                row |= {"treated_clusters": average.g1, "control_clusters": average.g0}
            rows.append(row)
        return pd.DataFrame(rows)

    def band_quantile(self):
        events = [a for key, a in self.averages.items() if key[0] == "event" and a and a.testable]
        draws = np.random.default_rng(1).multivariate_normal([0] * len(events), correlation(events), 100_000)
        return np.quantile(np.abs(draws).max(axis=1), self.design.level)

    @property
    def specifications(self):
        level, rows = self.design.level, []
        for cohort in self.by_cohort:
            for test, terms_of in {"effect": self.effect_terms, "placebo": self.placebo_terms}.items():
                if not (plain := terms_of(cohort, kind="uncorrected")):
                    continue
                found = {"reported": self.average(terms_of(cohort, **self.reported)).inference(level)}
                uncorrected = self.average(plain, published=True)
                regressions = ["unmatched", "matched_unweighted", "matched_naive"]
                if self.design.pairs:
                    corrected = terms_of(cohort, kind="published" if uncorrected.published else "corrected")
                    found["matched"] = uncorrected.inference(level)
                    found["matched_bc"] = self.average(corrected, published=True).inference(level)
                else:
                    unlinked = Average(terms_of(cohort, kind="asymptotic"), True, self.panel.cluster)
                    found["asymptotic"] = unlinked.asymptotic(level)
                    regressions.remove("matched_unweighted")
                found |= {
                    name: regression.contrast_regression(uncorrected, name, level) for name in regressions
                }
                rows += [{"cohort": cohort, "test": test, "specification": s} | v for s, v in found.items()]
        return pd.DataFrame(rows)

    @property
    def pretrends(self):
        rows = []
        for cohort in [None, *self.by_cohort]:
            if not (terms := self.placebo_terms(cohort, **self.reported)):
                continue
            leads = defaultdict(list)
            for each in [cohort] if cohort else self.by_cohort:
                *earlier, last = self.pre_periods(each)
                for t in earlier:
                    leads[last - t] += self.terms(each, [t], [last], **self.reported)
            joint = joint_test([self.average(leads[lead]) for lead in sorted(leads)])
            rows.append(
                {"cohort": cohort, "test": "placebo"} | self.average(terms).inference(self.design.level)
            )
            rows.append({"cohort": cohort, "test": "joint"} | joint)
        return pd.DataFrame(rows)

    @property
    def variance(self):
        rows = []
        for cohort in [None, *self.by_cohort]:
            terms = self.effect_terms(cohort, kind="uncorrected")
            average = self.average(terms, published=not terms[0].contrast.leans.any())
            naive = regression.contrast_regression(average, "matched_naive", self.design.level)["std_error"]
            row = {"cohort": cohort, "std_error_naive": naive, "std_error": average.std_error}
            row["ratio"] = naive / average.std_error
            row["std_error_reported"] = self.average(self.effect_terms(cohort, **self.reported)).std_error
            rows.append(
                row | (variance_parts(terms[0][1], naive) if average.published and average.testable else {})
            )
        return pd.DataFrame(rows)

    def bound(self, cohort, alpha):
        [(_, c, _)] = self.effect_terms(cohort, kind="corrected")
        k, k_prime = c.match.k, c.match.k_prime
        reuse = self.design.neighbors**2 / alpha * (k**2 - k_prime) @ c.sigma2
        return np.sqrt(((c.d - c.d.mean()) ** 2).sum() - k_prime @ c.sigma2 + reuse) / c.n

    @property
    def overall_balance(self):
        """Of the covariates that every comparison has."""
        parts = self.averages["overall", None, None, None].main
        stack = pd.concat(
            [shown_columns(c.match).assign(_cohort=c.comparison.cohort) for _, c in parts], join="inner"
        )
        weights = pd.DataFrame(
            np.vstack(
                [
                    np.column_stack([share * w / w.sum() for own in groups(c.match).values() for w in own])
                    for share, c in parts
                ]
            )
        )
        tables = []
        for name in stack.columns.drop("_cohort"):
            # A unit that serves several times is one observation, unless each cohort reads its own value.
            varies = stack[name].groupby(level=0).nunique().max() > 1
            keys = [stack.index.to_numpy(), stack._cohort.to_numpy() * varies]
            w = weights.groupby(keys).sum().to_numpy().T
            tables.append(compared(stack[[name]].groupby(keys).first(), {"before": w[:2], "after": w[2:]}))
        return pd.concat(tables) if tables else pd.DataFrame()

    @cached_property
    def pooled_comparisons(self):
        every = list(range(len(self.years)))
        unused = {"pre": [], "anticipated": [], "post": [], "pool_number": 0}
        cohorts = [
            s
            for s in self.panel.cohorts
            if s - self.design.anticipation >= max([1, *self.design.lags.values()])
            and (not self.design.same_cohorts or self.years[s] in self.by_cohort)
        ]
        found = [self.panel.compare(cohort, self.panel.never, every, **unused) for cohort in cohorts]
        return [c for c in found if c.match.treated.any()]

    @cached_property
    def pooled_weights(self):
        panel = self.panel
        matched = pd.Series(0.0, panel.y.index)
        for c in self.pooled_comparisons if panel.never.any() else []:
            matched[c.match.units] += c.match.treated_weight + c.match.k
        cohorts = [
            s for s in panel.cohorts if not self.design.same_cohorts or self.years[s] in self.by_cohort
        ]
        own = (sum(panel.weight(s).fillna(0) for s in cohorts) / len(cohorts)).where(
            panel.start >= len(self.years), 0
        )
        for s in cohorts:
            own = own.mask(panel.start == s, panel.weight(s).fillna(0))
        weights = {"unmatched": own * panel.y.notna().all(axis=1), "matched": matched}
        if self.design.pairs:
            weights["matched_unweighted"] = own * (matched > 0)
        return {name: weight.to_numpy(float) for name, weight in weights.items() if weight.any()}

    @property
    def pooled(self):
        panel, rows = self.panel, []
        treated = panel.start.to_numpy()[:, None] <= np.arange(len(self.years))
        for name, weight in self.pooled_weights.items():
            block = (1, panel.y.to_numpy(), treated, weight, panel.cluster)
            rows.append({"specification": name} | regression.stacked_regression([block], self.design.level))
        frame = self.frame[self.frame.year.isin(self.years) & self.frame.y.notna()]
        frame = frame[frame[self.design.weights] > 0] if self.design.weights else frame
        weight = frame[self.design.weights].to_numpy() if self.design.weights else np.ones(len(frame))
        cluster = frame[self.design.cluster or "unit"].to_numpy()
        every_row = regression.every_row_regression(frame, weight, cluster, self.design.level)
        return pd.DataFrame([*rows, {"specification": "all_units"} | every_row])

    @property
    def decomposition(self):
        parts = regression.five_parts(self.pooled_comparisons)
        return pd.DataFrame({"component": list(parts), "value": list(parts.values())})


def variance_parts(contrast, naive):
    match, n, k = contrast.match, contrast.n, contrast.match.k
    m = (match.w @ contrast.change)[match.treated]
    own = contrast.change[match.treated]
    s = match.k_prime @ contrast.sigma2
    controls = k**2 @ (contrast.change - m.mean()) ** 2
    return {
        "trend_spread": (n * m.var() - s) / n**2,
        "covariance": 2 * ((contrast.d - contrast.d.mean()) @ (m - m.mean()) + s) / n**2,
        "reuse": (controls - k**2 @ contrast.sigma2) / n**2,
        "small_sample": naive**2 - (n * own.var() + controls) / n**2,
    }


def groups(match):
    return {
        "before": (match.in_cohort * match.weight, match.pool * match.weight),
        "after": (match.treated_weight, match.k),
    }


def shown_columns(match):
    return match.x.assign(**{LOG_WEIGHT: np.log(match.weight)}) if np.ptp(match.weight) else match.x


def balance(match):
    return compared(shown_columns(match), groups(match))


def compared(columns, samples):
    rows = []
    for name, column in columns.items():
        x = column.to_numpy()
        ddof = 0 if set(x) == {0, 1} else 1
        cohort, pool = (
            np.sqrt(np.cov(x, aweights=w, ddof=ddof)) if np.ptp(x[w > 0]) else 0 for w in samples["before"]
        )
        scale = cohort or pool
        for sample, weights in samples.items():
            means = [np.average(x, weights=w) for w in weights]
            variances = [np.cov(x, aweights=w, ddof=ddof) if (w > 0).sum() > 1 else 0 for w in weights]
            below = [(x <= x[:, None]) @ (w / w.sum()) for w in weights]
            row = {"covariate": name, "sample": sample, "mean_treated": means[0], "mean_control": means[1]}
            row["smd"] = (means[0] - means[1]) / scale
            row["variance_ratio"] = variances[0] / variances[1] if variances[1] > 1e-20 else np.nan
            rows.append(row | {"ks": np.abs(below[0] - below[1]).max()})
    return pd.DataFrame(rows)
