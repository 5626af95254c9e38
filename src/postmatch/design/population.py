"""Who is in each cohort and who is in its pool, before anybody is lost for lack of data."""

from itertools import groupby
from typing import NamedTuple

import numpy as np

from postmatch.data.time.periods import NEVER
from postmatch.design.covariates import value_at
from postmatch.design.episodes import Episodes
from postmatch.design.plan import NOT_ELIGIBLE, NOT_ELIGIBLE_AS_CONTROL
from postmatch.panel.model import Column, Drop, Panel
from postmatch.study import Study


class Subgroup(NamedTuple):
    """The units with one `code` in a column. Without a pool of its own, it has the whole study's."""

    column: Column
    code: int
    has_own_pool: bool

    def at(self, read_at: int) -> np.ndarray:
        return np.asarray(value_at(self.column, max(read_at, 0)) == self.code)

    @property
    def ever(self) -> np.ndarray:
        return np.asarray((self.column.values == self.code).reshape(len(self.column.values), -1).any(axis=1))


class Pool(NamedTuple):
    """The controls for some `post` periods of a cohort, and the units that its conditions left out."""

    post: tuple[int, ...]
    units: np.ndarray
    excluded: tuple[Drop, ...]


class Population:
    """Masks over the panel's units. All is read in a cohort's last pre-period, for it and its pool alike."""

    def __init__(self, panel: Panel, study: Study, subgroup: Subgroup | None = None) -> None:
        self.panel, self.study, self.subgroup = panel, study, subgroup
        self.n_periods = len(panel.periods)
        self.anticipation = study.estimation.anticipation
        self.available = (
            np.ones(len(panel.units), bool) if panel.experimental is None else ~panel.experimental
        )
        if subgroup and subgroup.has_own_pool:
            self.available &= subgroup.ever
        self.starts = np.unique(panel.start[self.available])
        self.never_treated = self.available & (panel.start >= self.n_periods + self.anticipation)
        self.episodes = Episodes.of(panel)
        candidates = (
            range(1, self.n_periods) if self.episodes else self.starts[self.starts < self.n_periods].tolist()
        )
        self.cohorts = [start for start in candidates if self._starting(start).any()]

    def read_at(self, cohort: int) -> int:
        return cohort - self.anticipation - 1

    def fails(self, key: str, cohort: int) -> np.ndarray | np.bool_:
        """Where a condition is known to be false. Where it is missing, a unit counts as lost instead."""
        condition = self.panel.conditions.get(key)
        return np.False_ if condition is None else condition.values[:, max(self.read_at(cohort), 0)] == 0

    def members(self, cohort: int) -> np.ndarray:
        return np.asarray(self._starting(cohort) & ~self.fails("eligible", cohort))

    def _starting(self, cohort: int) -> np.ndarray:
        starting = self.episodes.members(cohort) if self.episodes else self.panel.start == cohort
        inside = self.subgroup.at(self.read_at(cohort)) if self.subgroup else True
        return np.asarray(self.available & starting & inside)

    def pools(self, cohort: int, post: tuple[int, ...]) -> list[Pool]:
        """Only under `not_yet` is there more than one."""

        def cohorts_gone(period: int) -> int:
            return int(np.searchsorted(self.starts, period + self.anticipation, side="right"))

        changes = self.study.matching.controls == "not_yet"
        spells = (
            [tuple(periods) for _, periods in groupby(post, cohorts_gone)] if changes and post else [post]
        )
        return [self.eligible_among(self._untreated(cohort, spell), cohort, spell) for spell in spells]

    def _untreated(self, cohort: int, post: tuple[int, ...]) -> np.ndarray:
        start, matching = self.panel.start, self.study.matching
        if self.episodes:
            return self.episodes.pool(cohort)
        if delay := matching.delay:
            last = cohort + delay.max if delay.max else NEVER - 1
            return (start >= cohort + delay.min) & (start <= last)
        until = {"never": self.n_periods - 1, "at_risk": cohort}.get(matching.controls, max((cohort, *post)))
        return start > until + self.anticipation

    def eligible_among(self, untreated: np.ndarray, cohort: int, post: tuple[int, ...]) -> Pool:
        units = self.available & untreated
        if self.subgroup and self.subgroup.has_own_pool:
            units &= self.subgroup.at(self.read_at(cohort))
        if not self.panel.conditions:
            return Pool(post, units, ())
        out, out_of_pool = self.fails("eligible", cohort), self.fails("pool_eligible", cohort)
        excluded = (
            Drop(NOT_ELIGIBLE, int((self._starting(cohort) & out).sum()), int((units & out).sum())),
            Drop(NOT_ELIGIBLE_AS_CONTROL, 0, int((units & ~out & out_of_pool).sum())),
        )
        return Pool(
            post, units & ~out & ~out_of_pool, tuple(d for d in excluded if d.n_treated or d.n_controls)
        )
