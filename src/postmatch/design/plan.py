"""Who is compared with whom, over which periods: all that can be settled before matching."""

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby

import numpy as np

from postmatch.design.covariates import matching_terms, read_terms, recent_periods
from postmatch.errors import StudyError
from postmatch.panel.model import Drop, Panel
from postmatch.study import Study


@dataclass(frozen=True, eq=False)
class MatchRequest:
    """A cohort's treated units and their pool, as positions in the panel, and where to read covariates."""

    cohort: int
    read_at: int
    treated: np.ndarray
    pool: np.ndarray

    @cached_property
    def key(self) -> str:
        digest = hashlib.sha256(f"{self.cohort} {self.read_at} {len(self.treated)} ".encode())
        for units in (self.treated, self.pool):
            digest.update(units.astype("<i4").data)
        return digest.hexdigest()[:20]

    @property
    def units(self) -> np.ndarray:
        return np.concatenate([self.treated, self.pool])


@dataclass(frozen=True, eq=False)
class Comparison:
    """One cohort against one pool. Periods are positions in the panel.

    A cohort's `first` comparison also gives its pre-period cells. Without a `request`, `obstacle`
    says why there can be no estimate, and `advice` what might help.
    """

    cohort: int
    pre: tuple[int, ...]
    anticipated: tuple[int, ...]
    post: tuple[int, ...]
    first: bool = True
    request: MatchRequest | None = None
    losses: tuple[Drop, ...] = ()
    obstacle: str | None = None
    advice: str = ""

    @property
    def periods(self) -> list[int]:
        return [*self.pre, *self.anticipated, *self.post]


@dataclass(frozen=True, eq=False)
class Plan:
    """An outcome's comparisons. `observed` are the periods in which anybody has it.

    `pooled` are the matches of the pooled regression, whose units are complete in all of those.
    """

    observed: tuple[int, ...]
    comparisons: tuple[Comparison, ...]
    pooled: tuple[MatchRequest, ...]

    @property
    def requests(self) -> tuple[MatchRequest, ...]:
        own = [comparison.request for comparison in self.comparisons if comparison.request]
        return tuple({request.key: request for request in (*own, *self.pooled)}.values())


OUTCOME_MISSING = "outcome missing"
COVARIATE_MISSING = "covariate missing"
NO_POOL = "no untreated unit is left to compare with"


def is_incomplete(reason: str) -> bool:
    """Whether a reason in the `sample` table is a lack of data. A colon sets off its detail."""
    return reason.partition(":")[0] in (OUTCOME_MISSING, COVARIATE_MISSING)


class Planner:
    """Makes each outcome's plan. Outcomes that are missing in the same places share one."""

    def __init__(self, panel: Panel, study: Study) -> None:
        self.panel, self.study = panel, study
        self.n_periods = len(panel.periods)
        self.anticipation = study.estimation.anticipation
        self.eligible = np.ones(len(panel.units), bool) if panel.experimental is None else ~panel.experimental
        self.starts = np.unique(panel.start[self.eligible])
        self.cohorts = [int(start) for start in self.starts if start < self.n_periods]
        self.never_treated = self.eligible & (panel.start >= self.n_periods + self.anticipation)
        self._plans: dict[bytes, Plan] = {}
        self._gaps: dict[int, list[tuple[str, np.ndarray]]] = {}
        self._require_both_groups()

    def plan(self, outcome: str) -> Plan:
        missing = np.isnan(self.panel.outcomes[outcome])
        gaps = missing if missing.any() else None
        pattern = b"" if gaps is None else hashlib.sha256(np.packbits(gaps).data).digest()
        if pattern not in self._plans:
            self._plans[pattern] = self._make_plan(gaps)
        return self._plans[pattern]

    def require_estimable(self, outcomes: Iterable[str]) -> None:
        obstacles = []
        for outcome in outcomes:
            for comparison in self.plan(outcome).comparisons:
                if comparison.request:
                    return
                cohort = self.panel.periods[comparison.cohort]
                obstacles.append(f"{outcome}, cohort {cohort}: {comparison.obstacle}. {comparison.advice}")
        raise nothing_estimable(self.panel, obstacles)

    def _require_both_groups(self) -> None:
        data = self.study.data
        where = f"{_file_prefix(self.panel)}Column '{data.cohort or data.treatment}'"
        dropped = "".join(
            f" {drop.n_treated + drop.n_controls:,} dropped: {drop.reason}." for drop in self.panel.drops
        )
        if not self.cohorts:
            raise StudyError(
                f"{where} shows no treated unit with a period before its start, so there is no effect to "
                f"estimate.{dropped} Check that the column says when treatment starts, and that "
                "estimation.periods keeps periods on both sides of a start."
            )
        if self.never_treated.any():
            return
        starts = ", ".join(str(self.panel.periods[cohort]) for cohort in self.cohorts[:6])
        starts += ", ..." if len(self.cohorts) > 6 else ""
        can_use_later = self.starts[-1] > self.cohorts[0] + self.anticipation
        if can_use_later and self.study.matching.controls == "not_yet":
            return
        fixes = ["add units that are never treated"]
        if data.cohort:
            fixes.append("set data.never_treated to the value that marks them")
        if can_use_later:
            fixes.append("set matching.controls: not_yet to compare with units treated later")
        raise StudyError(
            f"{where} shows no never-treated unit (starts: {starts}), so there are no controls.{dropped} "
            f"To fix this, {', or '.join(fixes)}."
        )

    def _make_plan(self, missing: np.ndarray | None) -> Plan:
        everything = np.arange(self.n_periods)
        observed = tuple((everything if missing is None else everything[~missing.all(axis=0)]).tolist())
        comparisons = [
            self._fill(outline, pool, missing)
            for cohort in self.cohorts
            for outline, pool in self._outline(cohort, observed)
        ]
        pooled = []
        for cohort in self.cohorts if self.never_treated.any() else ():
            pre = tuple(t for t in observed if t < cohort - self.anticipation)
            between = tuple(t for t in observed if cohort - self.anticipation <= t < cohort)
            post = tuple(t for t in observed if t >= cohort)
            request = self._fill(Comparison(cohort, pre, between, post), self.never_treated, missing).request
            if request:
                pooled.append(request)
        own = {c.request.key: c.request for c in comparisons if c.request}
        return Plan(observed, tuple(comparisons), tuple(own.get(request.key, request) for request in pooled))

    def _outline(self, cohort: int, observed: tuple[int, ...]) -> list[tuple[Comparison, np.ndarray]]:
        """A cohort's comparisons with their periods alone, each with the mask of its pool."""
        window = self.study.estimation.window
        pre_end = cohort - self.anticipation
        pre = tuple(t for t in observed if pre_end - (window.pre or self.n_periods) <= t < pre_end)
        anticipated = tuple(t for t in observed if pre_end <= t < cohort)
        post = tuple(t for t in observed if cohort <= t < cohort + (window.post or self.n_periods))
        if self.study.matching.controls == "never":
            return [(Comparison(cohort, pre, anticipated, post), self.never_treated)]

        def cohorts_gone(period: int) -> int:
            return int(np.searchsorted(self.starts, period + self.anticipation, side="right"))

        spells = [tuple(periods) for _, periods in groupby(post, cohorts_gone)] or [()]
        return [
            (
                Comparison(cohort, pre, anticipated if order == 0 else (), spell, first=order == 0),
                self.eligible & (self.panel.start > max((cohort, *spell)) + self.anticipation),
            )
            for order, spell in enumerate(spells)
        ]

    def _fill(self, outline: Comparison, in_pool: np.ndarray, missing: np.ndarray | None) -> Comparison:
        treated = np.flatnonzero(self.eligible & (self.panel.start == outline.cohort))
        pool = np.flatnonzero(in_pool)
        read_at = outline.cohort - self.anticipation - 1
        if blocked := self._period_obstacle(outline, read_at, len(pool)):
            reason, obstacle, advice = blocked
            losses = (Drop(reason, len(treated), len(pool)),)
            return replace(outline, losses=losses, obstacle=obstacle, advice=advice)

        gaps = self._covariate_gaps(read_at)
        if missing is not None:
            gaps = [(OUTCOME_MISSING, np.asarray(missing[:, outline.periods].any(axis=1))), *gaps]
        lost, all_treated, all_pool = [], treated, pool
        for reason, gap in gaps:
            drop = Drop(reason, int(gap[treated].sum()), int(gap[pool].sum()))
            if drop.n_treated or drop.n_controls:
                lost.append(drop)
                treated, pool = treated[~gap[treated]], pool[~gap[pool]]
        if len(treated) and len(pool):
            request = MatchRequest(outline.cohort, read_at, treated, pool)
            return replace(outline, request=request, losses=tuple(lost))

        side, entrants = ("control", all_pool) if len(treated) else ("treated unit", all_treated)
        causes = [drop.reason for drop in lost if (drop.n_controls if len(treated) else drop.n_treated)]
        obstacle, fixes = f"no {side} has complete data ({'; '.join(causes)})", []
        if missing is not None and OUTCOME_MISSING in causes:
            having = (~missing[entrants][:, outline.periods]).sum(axis=0)
            worst = [
                self.panel.periods[t]
                for t, n in zip(outline.periods, having, strict=True)
                if n == having.min()
            ]
            others = f" or in {len(worst) - 1} other period(s)" if len(worst) > 1 else ""
            obstacle += f"; {having.min():,} of {len(entrants):,} have the outcome in {worst[0]}{others}"
            fixes.append(
                "Leave such periods out with estimation.periods or estimation.window. If units are seen on "
                "different dates, give data.time a year or month that they share."
            )
        if set(causes) - {OUTCOME_MISSING}:
            fixes.append("Fill in or leave out the covariate that is missing.")
        if len(treated) or len(pool):
            lost.append(Drop("nobody left to compare with", len(treated), len(pool)))
        return replace(outline, losses=tuple(lost), obstacle=obstacle, advice=" ".join(fixes))

    def _period_obstacle(self, outline: Comparison, read_at: int, n_pool: int) -> tuple[str, str, str] | None:
        if not n_pool:
            return "no pool of controls", NO_POOL, "Only never-treated units could serve as controls here."
        if not outline.pre:
            advice = "Lower estimation.anticipation, or add" if self.anticipation else "Add"
            advice += " earlier periods (see estimation.periods and estimation.window)."
            return "no pre-period", "it has no pre-period with the outcome", advice
        if not outline.post:
            advice = "Add later periods (see estimation.periods and estimation.window)."
            return "no post-period", "it has no period with the outcome from its start on", advice
        for name, count in self.study.matching.lags.items():
            if (found := len(recent_periods(self.panel, name, read_at, count))) < count:
                obstacle = f"it has {found} pre-period(s) of '{name}', and matching.lags asks for {count}"
                return "too few pre-periods for the lags", obstacle, "Ask for fewer lags."
        return None

    def _covariate_gaps(self, read_at: int) -> list[tuple[str, np.ndarray]]:
        if read_at not in self._gaps:
            matching, correction = self.study.matching, self.study.estimation.bias_correction
            others = [*matching.exact, *(correction if isinstance(correction, list) else [])]
            terms = matching_terms(self.panel, matching, read_at) + read_terms(self.panel, others, read_at)
            gaps = ((f"{COVARIATE_MISSING}: {term.label}", np.isnan(term.values)) for term in terms)
            self._gaps[read_at] = [(reason, gap) for reason, gap in gaps if gap.any()]
        return self._gaps[read_at]


def nothing_estimable(panel: Panel, reasons: list[str]) -> StudyError:
    shown = [f"\n  - {reason.strip()}" for reason in reasons[:8]]
    more = f"\n  - and {len(reasons) - 8} more" if len(reasons) > 8 else ""
    return StudyError(f"{_file_prefix(panel)}No cohort can be estimated:{''.join(shown)}{more}")


def _file_prefix(panel: Panel) -> str:
    return f"{panel.source.name}: " if panel.source.name else ""
