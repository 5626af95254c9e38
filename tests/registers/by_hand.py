"""docs/registers.md by brute force. Each cohort's sample is built here for the dense oracle."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ..statistics.oracle import matcher, regression, weighting
from ..statistics.oracle.comparisons import Comparison, Design, Panel
from ..statistics.oracle.contrasts import Matched
from ..statistics.oracle.estimator import Average
from ..statistics.oracle.tables import Oracle

CONDITIONS = {
    "tenure >= 2": ("tenure", 0, 2),
    "hours >= 19": ("hours", 0, 19),
    "lag(tenure) >= 2": ("tenure", -1, 2),
    "lag(hours, -1) >= 19": ("hours", 1, 19),
}
"""Each one's column, the periods that it looks ahead, and the least value that passes."""


@dataclass(frozen=True)
class EventDesign(Design):
    eligible: str | None = None
    pool_eligible: str | None = None
    delay: dict | None = None
    differ: tuple = ()
    score_by: tuple = ()
    common_support: bool = False
    scaled: tuple = ()


def quantile_bins(column, asked):
    """As Stata's xtile."""
    shares = [k / asked for k in range(1, asked)] if isinstance(asked, int) else asked
    edges = [min(v for v in column if (column <= v).mean() >= share - 1e-12) for share in shares]
    return [sum(value > edge for edge in edges) for value in column]


def fit_logits(x, cell, in_cohort, weight):
    """(the units that it is fitted on, the units that it serves, the score) of each logit."""
    fits, left = [], np.ones(len(x), bool)
    for inside in (cell == each for each in set(cell)):
        if 0 < in_cohort[inside].sum() < inside.sum():
            score = np.zeros(len(x))
            with np.errstate(over="ignore"):
                score[inside] = matcher.logit_score(x[inside], in_cohort[inside], weight[inside])
            if score[inside & in_cohort].max() < 1 - 1e-9:
                fits.append((inside, inside, score))
                left &= ~inside
    return [(np.ones(len(x), bool), left, matcher.logit_score(x, in_cohort, weight)), *fits]


def match(covariates, exact, differ, in_cohort, weight, design):
    x, cut = matcher.indicators(covariates, design), covariates.copy()
    for name in covariates:
        if isinstance(bins := design.bins.get(name.split(" (lag")[0]), dict):
            cut[name] = [str(number) for number in quantile_bins(covariates[name], bins["quantiles"])]
    cell = matcher.cells(cut, exact, design)
    reach = in_cohort[:, None] & ~in_cohort & (cell[:, None] == cell)
    for values in differ.to_numpy().T:
        reach &= values[:, None] != values
    score, logits, outside = None, [], np.zeros(len(x), bool)
    if design.method == "propensity":
        by = matcher.cells(cut, exact[list(design.score_by)], design)
        logits = fit_logits(matcher.with_intercept(x), by, in_cohort, weight)
        score = sum(serves * p for _, serves, p in logits)
        for fitted, serves, p in logits if design.common_support else []:
            pool = p[fitted & ~in_cohort]
            outside |= serves & in_cohort & ((p < pool.min()) | (p > pool.max()))
    distance = matcher.squared_distances(x, score, design.method)
    choose = matcher.nearest if design.replace else matcher.closest_pairs_first
    w = matcher.shared(choose(distance, reach & ~outside[:, None], design.neighbors), weight)
    found = matcher.Match(covariates.index.to_numpy(), in_cohort, x, cell, distance, score, w, weight)
    found.logits, found.n_outside = logits, outside.sum()
    return found


class MatchedByLogit(Matched):
    @cached_property
    def first_step(self):
        match, total = self.match, np.zeros(len(self.change))
        near = match.sixteen_nearest | np.eye(len(total), dtype=bool)
        for fitted, serves, p in match.logits:
            x, w = matcher.with_intercept(match.x), match.weight
            a = np.zeros(x.shape[1])
            for j in np.flatnonzero(match.k * serves * (near.sum(axis=1) > 1)):
                a -= match.k[j] * np.cov(x[near[j]].T, self.adjusted[near[j]], aweights=w[near[j]])[-1, :-1]
            inverse = np.linalg.pinv(x.T * (fitted * w * p * (1 - p)) @ x, 1e-10)
            total += x @ inverse @ a * fitted * w * (match.in_cohort - p)
        return total


class EventPanel(Panel):
    """Where the cluster changes, a unit has a row for each period in which that can be read."""

    def __init__(self, frame, design):
        super().__init__(frame, design)
        self.unit = np.arange(len(self.y))
        self.moves = design.cluster == "employer"
        if self.moves:
            self.cluster = self.wide["employer"].fillna(0).to_numpy(int).T.ravel()
            self.unit = np.tile(self.unit, len(self.years))
        is_list = isinstance(design.baseline, list)
        self.latest = max(design.baseline) if is_list else -design.anticipation - 1

    def position(self, year):
        return np.inf if year == 9999 else super().position(year)

    def post_periods(self, cohort):
        post = list(range(cohort, len(self.years)))[: self.design.window.get("post")]
        return [
            t for t in post if not self.design.delay or t - cohort <= self.design.delay["min"] + self.latest
        ]

    def pre_periods(self, cohort):
        return [t for t in super().pre_periods(cohort) if t <= cohort + self.latest]

    def baseline(self, cohort):
        chosen = self.design.baseline
        return sorted(cohort + e for e in chosen) if isinstance(chosen, list) else super().baseline(cohort)

    def pool(self, cohort, period):
        design, start = self.design, self.start
        if design.controls == "clean":
            return start - design.anticipation > self.post_periods(cohort)[-1]
        if design.controls == "at_risk":
            return start - design.anticipation > cohort
        if design.controls == "later":
            return np.isfinite(start) & (start - cohort).between(
                design.delay["min"], design.delay.get("max", 99)
            )
        return super().pool(cohort, period)

    def truth(self, text, r):
        if text is None:
            return pd.Series(1.0, self.y.index)
        name, ahead, least = CONDITIONS[text]
        values = self.wide[name].shift(-ahead, axis=1).iloc[:, r]
        return (values >= least).astype(float).mask(values.isna())

    def compare(self, cohort, pool, needed, **periods):
        design, ids = self.design, self.y.index
        r, members, weight = cohort - design.anticipation - 1, self.members(cohort), self.weight(cohort)
        covariates = self.read(design.covariates, r)
        for name, lags in design.lags.items():
            for lag in lags:
                covariates[f"{name} (lag {lag})"] = self.wide[name].iloc[:, r + 1 - lag]
        exact, differ = self.read(design.exact, r), self.read(design.differ, r)
        eligible, as_control = self.truth(design.eligible, r), self.truth(design.pool_eligible, r)
        level = self.y.iloc[:, self.baseline(cohort)].mean(axis=1) if design.scaled else pd.Series(1.0, ids)
        reasons = {
            "not eligible": eligible == 0,
            "not eligible as a control": pool & (as_control == 0),
            "outcome missing": self.y.iloc[:, needed].isna().any(axis=1),
            "eligibility missing": eligible.isna() | (pool & as_control.isna()),
            "covariate missing": pd.concat([covariates, exact, differ], axis=1).isna().any(axis=1),
            "cluster missing": self.wide["employer"].iloc[:, r].isna() & self.moves,
            "baseline not above zero": ~(level > 0),
        }
        left, lost = members | pool, Counter()
        for reason, is_out in reasons.items():
            lost[reason, "n_treated"] = (left & is_out & members).sum()
            lost[reason, "n_controls"] = (left & is_out & pool).sum()
            left &= ~is_out
        units = [*ids[left & members], *ids[left & pool]]
        arms = members[units].to_numpy(), weight[units].to_numpy(), design
        if design.pairs:
            found = match(covariates.loc[units], exact.loc[units], differ.loc[units], *arms)
            lost["outside the common support", "n_treated"] = found.n_outside
        else:
            found = weighting.weigh(covariates.loc[units], exact.loc[units], *arms)
        comparison = Comparison(
            cohort=cohort,
            match=found,
            y=self.y.div(level, axis=0).loc[units].to_numpy(),
            rows=ids.get_indexer(units) + self.moves * r * len(ids),
            panel_cluster=self.cluster,
            adjusters=matcher.indicators(covariates.loc[units], design),
            named_adjusters=False,
            **periods,
        )
        comparison.lost = +lost
        return comparison

    def comparisons(self, cohort):
        design, pre = self.design, self.pre_periods(cohort)
        deepest = max([1, *(lag for lags in design.lags.values() for lag in lags)])
        if cohort - design.anticipation < deepest or not pre or min(self.baseline(cohort)) < 0:
            return []
        by_pool, found = {}, []
        for period in self.post_periods(cohort):
            if (pool := self.pool(cohort, period)).any():
                by_pool.setdefault(tuple(pool), []).append(period)
        for number, later in enumerate(by_pool.values()):
            pool = self.pool(cohort, later[0])
            groups = [[*pre, *(() if number else range(pre[-1] + 1, cohort)), *later]]
            if design.incomplete == "keep":
                periods = [*self.baseline(cohort), *later] if number else groups[0]
                usable = self.compare(cohort, pool, pre[-1:], pre=[], anticipated=[], post=[], pool_number=0)
                groups = self.same_units(periods, pre[-1], self.y.index.isin(usable.match.units))
            for periods in groups:
                spans = {
                    "pre": [t for t in periods if t <= pre[-1]],
                    "anticipated": [t for t in periods if pre[-1] < t < cohort],
                    "post": [t for t in periods if t >= cohort],
                }
                found.append(self.compare(cohort, pool, [pre[-1], *periods], pool_number=number, **spans))
        return [comparison for comparison in found if comparison.match.treated.any()]


class ByHand(Oracle):
    def __init__(self, frame, **keywords):
        self.frame, self.design = frame, EventDesign(**keywords)
        self.panel = EventPanel(frame, self.design)
        self.years = self.panel.years
        every = {self.years[cohort]: self.panel.comparisons(cohort) for cohort in self.panel.cohorts}
        self.by_cohort = {cohort: found for cohort, found in every.items() if found}
        self.comparisons = [c for found in self.by_cohort.values() for c in found]
        self.reported = {"kind": "corrected" if self.design.bias_correction else "uncorrected"}
        self.n_floored = 0

    def contrast(self, comparison, coefficients, kind):
        found = super().contrast(comparison, coefficients, kind)
        return MatchedByLogit(comparison, coefficients, found.fit) if self.design.pairs else found

    def average(self, terms, **options):
        found = super().average(terms, **options)
        if self.panel.moves:
            by_unit = Average(terms, True, self.panel.unit, **options).std_error
            self.n_floored += by_unit > found.std_error
            found.std_error = max(found.std_error, by_unit)
        return found

    @property
    def stacked(self):
        """Least squares with a dummy for each comparison × unit and each comparison × period."""
        stacks = [
            pd.DataFrame(
                {
                    "y": c.y[:, t],
                    "on": c.match.in_cohort & (t >= c.cohort),
                    "weight": c.match.treated_weight + c.match.k,
                    "cluster": c.cluster,
                    "unit": [f"{number} {unit}" for unit in c.match.units],
                    "period": f"{number} {t}",
                }
            )
            for number, c in enumerate(self.comparisons)
            if c.post
            for t in {*c.periods, self.panel.pre_periods(c.cohort)[-1]}
        ]
        long = pd.concat(stacks).query("weight > 0")
        x = pd.get_dummies(long[["on", "unit", "period"]]).to_numpy(float)
        weighted = x.T * long.weight.to_numpy()
        solver = np.linalg.pinv(weighted @ x, 1e-11, hermitian=True) @ weighted
        beta = solver @ long.y.to_numpy()
        influence = solver[0] * (long.y.to_numpy() - x @ beta)
        return regression.clustered(
            beta[0], influence, long.cluster, len(long), len(stacks), self.design.level
        )
