"""Who is compared with whom, over which periods."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from . import correction, matcher, weighting


@dataclass(frozen=True)
class Design:
    """The keywords of `postmatch.analyze` that shape the numbers."""

    covariates: tuple = ()
    categorical: tuple = ()
    exact: tuple = ()
    lags: dict = field(default_factory=dict)
    method: str = "mahalanobis"
    neighbors: int = 1
    replace: bool = True
    caliper: float | None = None
    bins: dict = field(default_factory=dict)
    controls: str = "never"
    baseline: str = "mean"
    periods: tuple | None = None
    window: dict = field(default_factory=dict)
    anticipation: int = 0
    bias_correction: bool | list = True
    level: float = 0.95
    cluster: str | None = None
    weights: str | None = None
    incomplete: str = "drop"
    same_cohorts: bool = False
    pre_changes: int = 5
    history: int | None = None  # With it, treatment comes in episodes.

    @property
    def pairs(self):
        return self.method not in ("entropy", "doubly_robust")


@dataclass
class Comparison:
    """Periods are positions in the panel. `rows`, `y` and `cluster` run over `match.units`."""

    cohort: int
    pre: list
    anticipated: list
    post: list
    pool_number: int
    match: matcher.Match | weighting.Weighting
    rows: np.ndarray
    y: np.ndarray
    panel_cluster: np.ndarray
    adjusters: pd.DataFrame
    named_adjusters: bool

    @property
    def periods(self):
        return [*self.pre, *self.anticipated, *self.post]

    @cached_property
    def cluster(self):
        return self.panel_cluster[self.rows]

    @cached_property
    def adjuster_cell(self):
        return np.zeros(len(self.rows)) if self.named_adjusters else self.match.cell

    @cached_property
    def own_fit(self):
        return correction.Fit(self, self.match.k)

    @cached_property
    def pool_fit(self):
        return correction.Fit(self, self.match.weight * self.match.pool, self.match.pool.sum())

    @cached_property
    def chosen_fit(self):
        return correction.chosen_fit(self)

    @cached_property
    def peers(self):
        return self.match.neighbors(16, self.cluster[:, None] != self.cluster)

    @cached_property
    def lone(self):
        """The units of the exact cells whose pool lies in one cluster."""
        cell, pool = self.match.cell, self.match.pool
        return np.isin(
            cell, [each for each in set(cell) if len(set(self.cluster[pool & (cell == each)])) == 1]
        )


class Panel:
    """With `focus`, only those units are in a cohort. The others may still be controls."""

    def __init__(self, frame, design, focus=None):
        if design.periods:
            frame = frame[frame.year.isin(design.periods)]
        self.design = design
        self.years = sorted(set(frame.year))
        self.wide = {name: column.unstack() for name, column in frame.set_index(["unit", "year"]).items()}
        self.y = self.wide["y"]
        units = frame.groupby("unit").first()
        self.cluster = pd.factorize(units[design.cluster] if design.cluster else units.index)[0]
        self.start = units.first_treated.map(self.position)
        self.never = self.start > len(self.years) - 1 + design.anticipation
        self.focus = True if focus is None else units.index.isin(focus)
        self.cohorts = [start for start in range(1, len(self.years)) if self.members(start).any()]

    def members(self, cohort):
        return (self.start == cohort) & self.focus

    def exact(self, last_pre):
        return self.read(self.design.exact, last_pre)

    def position(self, year):
        if year == 0:
            return np.inf
        return np.searchsorted(self.years, year) + max(0, year - self.years[-1] - 1)

    def read(self, names, period):
        """The columns in one period; one that never varies is read wherever the unit has it."""
        columns = {}
        for name in names:
            values = self.wide[name]
            varies = (values.max(axis=1) != values.min(axis=1))[values.notna().any(axis=1)].any()
            columns[name] = values.iloc[:, period] if varies else values.bfill(axis=1).iloc[:, 0]
        return pd.DataFrame(columns, index=self.y.index)

    def weight(self, cohort):
        if not self.design.weights:
            return pd.Series(1.0, self.y.index)
        return (
            self.read([self.design.weights], cohort - self.design.anticipation - 1).iloc[:, 0].astype(float)
        )

    def pool(self, cohort, period):
        if self.design.controls == "never":
            return self.never
        return self.start > max(period, cohort) + self.design.anticipation

    def compare(self, cohort, pool, needed, **periods):
        """Match those of the cohort and pool who have every covariate, and the outcome when `needed`."""
        design = self.design
        last_pre = cohort - design.anticipation - 1
        covariates = self.read([name for name in design.covariates if name not in design.lags], last_pre)
        for name, count in design.lags.items():
            for lag in range(count):
                covariates[f"{name} (lag {lag + 1})"] = self.wide[name].iloc[:, last_pre - lag]
        exact = self.exact(last_pre)
        named = isinstance(design.bias_correction, list)
        adjusters = self.read(design.bias_correction, last_pre) if named else covariates

        complete = pd.concat([covariates, exact, self.y.iloc[:, needed]], axis=1).notna().all(axis=1)
        ids, weight = self.y.index, self.weight(cohort)
        complete &= weight > 0
        units = [*ids[complete & self.members(cohort)], *ids[complete & pool]]
        in_cohort = self.members(cohort)[units].to_numpy()
        method = matcher.match if design.pairs else weighting.weigh
        match = method(covariates.loc[units], exact.loc[units], in_cohort, weight[units].to_numpy(), design)
        return Comparison(
            cohort=cohort,
            match=match,
            y=self.y.loc[units].to_numpy(),
            rows=ids.get_indexer(units),
            panel_cluster=self.cluster,
            adjusters=matcher.indicators(adjusters.loc[units], design),
            named_adjusters=named,
            **periods,
        )

    def pre_periods(self, cohort):
        return list(range(cohort - self.design.anticipation))[
            -self.design.window.get("pre", len(self.years)) :
        ]

    def baseline(self, cohort):
        return self.pre_periods(cohort)[0 if self.design.baseline == "mean" else -1 :]

    def comparisons(self, cohort):
        """One for each distinct pool; under `keep`, for each distinct set of units within it."""
        design = self.design
        end_of_pre = cohort - design.anticipation
        if end_of_pre < max([1, *design.lags.values()]):
            return []
        pre = self.pre_periods(cohort)
        post = list(range(cohort, len(self.years)))[: design.window.get("post")]

        by_pool = {}
        for period in post:
            if (pool := self.pool(cohort, period)).any():
                by_pool.setdefault(tuple(pool), []).append(period)
        covered = {"pre": len(pre), "post": sum(map(len, by_pool.values()))}
        if design.same_cohorts and covered != design.window:
            return []

        found = []
        for number, later in enumerate(by_pool.values()):
            pool = self.pool(cohort, later[0])
            earlier = [*pre, *range(end_of_pre, cohort)] if cohort in later else pre
            groups = [[*earlier, *later]]
            if design.incomplete == "keep":
                earlier = earlier if cohort in later else self.baseline(cohort)
                groups = self.same_units([*earlier, *later], pre[-1], pool | self.members(cohort))
            for periods in groups:
                spans = {
                    "pre": [t for t in periods if t < end_of_pre],
                    "anticipated": [t for t in periods if end_of_pre <= t < cohort],
                    "post": [t for t in periods if t >= cohort],
                }
                found.append(self.compare(cohort, pool, [pre[-1], *periods], pool_number=number, **spans))
        return [comparison for comparison in found if comparison.match.treated.any()]

    def same_units(self, periods, last_pre, among):
        """The periods but the last pre-period, grouped by who has the outcome in them and in that one."""
        seen, groups = self.y[among].notna().to_numpy(), {}
        for period in periods:
            if period != last_pre:
                groups.setdefault(tuple(seen[:, period] & seen[:, last_pre]), []).append(period)
        return list(groups.values())


class Episodes(Panel):
    """Treatment is the column `treated`, which goes on and off and has no blanks."""

    def __init__(self, frame, design, focus=None):
        super().__init__(frame.assign(first_treated=0), design, focus)

    def is_on(self, period):
        return self.wide["treated"].iloc[:, period] == 1

    def members(self, cohort):
        return ~self.is_on(cohort - 1) & self.is_on(cohort) & self.focus & (cohort >= self.design.history)

    def pool(self, cohort, period):
        return ~self.is_on(cohort - 1) & ~self.is_on(cohort)

    def exact(self, last_pre):
        history = {f"on {lag}": self.is_on(last_pre - lag) for lag in range(self.design.history)}
        return super().exact(last_pre).assign(**history)

    def pre_periods(self, cohort):
        return super().pre_periods(cohort)[-self.design.history :]
