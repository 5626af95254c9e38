"""Making plans: who is compared with whom, over which periods, as far as that is settled before matching."""

import hashlib
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from postmatch._helpers.wording import show
from postmatch.design.contrasts import baseline_level
from postmatch.design.covariates import matching_terms, read_terms, recent_periods, value_at
from postmatch.design.plan import (
    BASELINE_NOT_POSITIVE,
    CLUSTER_MISSING,
    COVARIATE_MISSING,
    ELIGIBILITY_MISSING,
    HISTORY_MISSING,
    HISTORY_UNSHARED,
    NO_POOL,
    NOBODY_ELIGIBLE,
    NOBODY_LATER,
    NOT_THROUGHOUT,
    OUTCOME_MISSING,
    SHORT_HISTORY,
    WEIGHT_MISSING,
    WEIGHT_ZERO,
    Comparison,
    MatchRequest,
    Plan,
)
from postmatch.design.population import Population, Subgroup
from postmatch.errors import StudyError
from postmatch.panel.model import Drop, Panel
from postmatch.study import Study

Gaps = Sequence[tuple[str, np.ndarray]]
"""Reasons, each with the mask of the units that it costs."""


class Planner(Population):
    """Makes each outcome's plan. Outcomes that are missing in the same places may share one."""

    def __init__(self, panel: Panel, study: Study, subgroup: Subgroup | None = None) -> None:
        super().__init__(panel, study, subgroup)
        self._plans: dict[tuple[bytes, str | None], Plan] = {}
        self._pools: dict[bytes, np.ndarray] = {}
        self._gaps: dict[int, list[tuple[str, np.ndarray]]] = {}
        self._require_both_groups()

    def plan(self, outcome: str) -> Plan:
        missing = np.isnan(self.panel.outcomes[outcome])
        gaps = missing if missing.any() else None
        pattern = b"" if gaps is None else hashlib.sha256(np.packbits(gaps).data).digest()
        scaled = self.panel.outcomes[outcome] if self.study.estimation.is_scaled(outcome) else None
        is_fitted = self.study.matching.fits_outcome
        key = pattern, outcome if is_fitted or scaled is not None else None
        if key not in self._plans:
            plan = self._make_plan(gaps, scaled)
            self._plans[key] = plan.fitted_to(outcome) if is_fitted else plan
        return self._plans[key]

    def require_estimable(self, outcomes: Collection[str]) -> None:
        obstacles = []
        for outcome in outcomes:
            for comparison in self.plan(outcome).comparisons:
                if comparison.request and not comparison.post:
                    continue
                if comparison.request:
                    return self._require_summarised_times(outcomes)
                cohort = self.panel.periods[comparison.cohort]
                obstacles.append(f"{outcome}, cohort {cohort}: {comparison.obstacle}. {comparison.advice}")
        raise nothing_estimable(self.panel, list(dict.fromkeys(obstacles)))

    def _require_summarised_times(self, outcomes: Collection[str]) -> None:
        """A row that only some outcomes lack is a finding of theirs."""
        for name, summary in self.study.estimation.summaries.items():
            comparisons = {c for outcome in outcomes for c in self.plan(outcome).comparisons if c.request}
            times = {period - c.cohort for c in comparisons for period in (*c.pre, *c.post)}
            if lacking := [time for time in summary.coefficients(max(times)) if time not in times]:
                raise StudyError(
                    f"The summary {show(name)} needs event time {lacking[0]}, at which no cohort has an "
                    f"effect. They run from {min(times)} to {max(times)}, without any periods of "
                    "anticipation. Narrow its from and to, or give weights to the event times that exist."
                )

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
        if (
            self.episodes
            or self.never_treated.any()
            or self.study.matching.controls not in ("never", "not_yet")
        ):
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

    def _make_plan(self, missing: np.ndarray | None, scaled: np.ndarray | None) -> Plan:
        everything = np.arange(self.n_periods)
        if missing is not None:
            everything = everything[~(missing[self.available] if self.subgroup else missing).all(axis=0)]
        observed = tuple(everything.tolist())
        by_cohort = {cohort: self._comparisons(cohort, observed, missing, scaled) for cohort in self.cohorts}
        comparisons = [comparison for own in by_cohort.values() for comparison in own]
        pooled = []
        for cohort in (
            self.cohorts
            if self.never_treated.any() and not (self.episodes or self.subgroup) and scaled is None
            else ()
        ):
            if self.study.estimation.same_cohorts and not by_cohort[cohort][0].request:
                continue
            pre = tuple(t for t in observed if t < cohort - self.anticipation)
            between = tuple(t for t in observed if cohort - self.anticipation <= t < cohort)
            post = tuple(t for t in observed if t >= cohort)
            pool = self.eligible_among(self.never_treated, cohort, post).units
            request = self._fill(Comparison(cohort, pre, between, post), pool, missing).request
            if request:
                pooled.append(request)
        own = {c.request.key: c.request for c in comparisons if c.request}
        return Plan(observed, tuple(comparisons), tuple(own.get(request.key, request) for request in pooled))

    def _comparisons(
        self, cohort: int, observed: tuple[int, ...], missing: np.ndarray | None, scaled: np.ndarray | None
    ) -> list[Comparison]:
        outlines = self._outline(cohort, observed)
        gaps: Gaps = ()
        if (
            scaled is not None
            and (first := outlines[0][0]).baseline
            and set(first.baseline) <= set(first.pre)
        ):
            gaps = [(BASELINE_NOT_POSITIVE, ~(baseline_level(scaled, first.baseline) > 0))]
        if missing is None or self.study.estimation.incomplete == "drop":
            found = [self._fill(outline, pool, missing, gaps) for outline, pool in outlines]
        else:
            found = [
                own for outline, pool in outlines for own in self._by_period(outline, pool, missing, gaps)
            ]
        if self.study.estimation.same_cohorts and (lack := self._lack(outlines, found)):
            return [self._not_throughout(found[0], outlines[0], lack)]
        may_keep = self.study.estimation.incomplete == "drop" and not self.study.matching.fits_outcome
        if missing is not None and may_keep and found[0].pre:
            post = [period for outline, pool in outlines if pool.any() for period in outline.post]
            found[0] = replace(found[0], could_keep=self._could_keep(found[0], post, missing))
        return found

    def _by_period(
        self, outline: Comparison, in_pool: np.ndarray, missing: np.ndarray, gaps: Gaps
    ) -> list[Comparison]:
        """Each period on the units that have it and the last pre-period. Equal units share a comparison."""
        if self._period_obstacle(outline, int(in_pool.sum())):
            return [self._fill(outline, in_pool, missing)]
        reference, needs_pre = outline.pre[-1], outline.spell == 0 or self.study.estimation.baseline != "last"

        def part(periods: list[int]) -> Comparison:
            return replace(
                outline,
                pre=tuple(t for t in outline.pre if t in periods or t == reference),
                anticipated=tuple(t for t in outline.anticipated if t in periods),
                post=tuple(t for t in outline.post if t in periods),
            )

        in_reach = (in_pool | self.members(outline.cohort)) & ~missing[:, reference]
        for _, gap in self._covariate_gaps(self.read_at(outline.cohort)):
            in_reach &= ~gap
        alike: dict[bytes, list[int]] = {}
        for period in (*outline.post, *outline.anticipated, *(outline.pre[:-1] if needs_pre else ())):
            alike.setdefault(np.packbits(missing[:, period] & in_reach).tobytes(), []).append(period)
        return [self._fill(part(periods), in_pool, missing, gaps, reference) for periods in alike.values()]

    def _could_keep(self, first: Comparison, post: list[int], missing: np.ndarray) -> int:
        known = ~missing[:, first.pre[-1]]
        for _, gap in self._covariate_gaps(self.read_at(first.cohort)):
            known &= ~gap
        treated = np.flatnonzero(self.members(first.cohort) & known)
        if self.episodes:
            history, pool = self.episodes.histories(first.cohort), self.episodes.pool(first.cohort) & known
            shared = np.isin(history[treated], history[pool & ~missing[:, post].all(axis=1)])
            treated = treated[shared & (first.cohort >= self.episodes.length)]
        return int((~missing[treated][:, post]).any(axis=1).sum())

    def _lack(self, outlines: list[tuple[Comparison, np.ndarray]], found: list[Comparison]) -> str | None:
        """Why a cohort would be absent from some row of the event study, if it would."""
        window = self.study.estimation.window
        first, n_post = outlines[0][0], sum(len(outline.post) for outline, _ in outlines)
        n_pre = sum(t <= self.read_at(first.cohort) for t in (*first.pre, *first.anticipated))
        if (n_pre, n_post) != (window.pre, window.post):
            return f"it has {n_pre} of the {window.pre} pre-periods and {n_post} of the {window.post} after"
        blocked = next((comparison for comparison in found if not comparison.request), None)
        return f"in {self.panel.periods[blocked.own_periods[0]]}, {blocked.obstacle}" if blocked else None

    def _not_throughout(self, first: Comparison, own: tuple[Comparison, np.ndarray], lack: str) -> Comparison:
        outline, in_pool = own
        return replace(
            outline,
            losses=(
                *outline.losses,
                Drop(NOT_THROUGHOUT, int(self.members(first.cohort).sum()), int(in_pool.sum())),
            ),
            obstacle=f"estimation.same_cohorts needs the whole window, and {lack}",
            advice="A shorter estimation.window keeps more cohorts.",
        )

    def _outline(self, cohort: int, observed: tuple[int, ...]) -> list[tuple[Comparison, np.ndarray]]:
        """A cohort's comparisons with their periods alone, each with the mask of its pool."""
        settings = self.study.estimation
        first = cohort - self.anticipation - (settings.window.pre or self.panel.history or self.n_periods)
        pre = tuple(t for t in observed if first <= t <= cohort + settings.reference)
        anticipated = tuple(t for t in observed if cohort + settings.reference < t < cohort)
        post = tuple(t for t in observed if cohort <= t < cohort + (self.study.horizon or self.n_periods))
        baseline = pre if settings.baseline == "mean" else pre[-1:]
        if isinstance(settings.baseline, list):
            baseline = tuple(sorted(cohort + time for time in settings.baseline))
        return [
            (
                Comparison(
                    cohort,
                    pre,
                    () if order else anticipated,
                    pool.post,
                    order,
                    losses=pool.excluded,
                    baseline=baseline,
                ),
                pool.units,
            )
            for order, pool in enumerate(self.pools(cohort, post))
        ]

    def _fill(
        self,
        outline: Comparison,
        in_pool: np.ndarray,
        missing: np.ndarray | None,
        more_gaps: Gaps = (),
        reference: int | None = None,
    ) -> Comparison:
        """Units that lack the `reference` are counted apart, since no other comparison can use them."""
        treated, pool = np.flatnonzero(self.members(outline.cohort)), np.flatnonzero(in_pool)
        read_at = self.read_at(outline.cohort)
        if blocked := self._period_obstacle(outline, len(pool)) if reference is None else None:
            reason, obstacle, advice = blocked
            losses = (*outline.losses, Drop(reason, len(treated), len(pool)))
            return replace(outline, losses=losses, obstacle=obstacle, advice=advice)

        gaps = [*self._covariate_gaps(read_at), *more_gaps]
        if (condition := self.panel.conditions.get("pool_eligible")) is not None:
            gaps.append(
                (f"{ELIGIBILITY_MISSING}: as a control", np.isnan(condition.values[:, read_at]) & in_pool)
            )
        if missing is not None:
            gaps = [(OUTCOME_MISSING, np.asarray(missing[:, outline.periods].any(axis=1))), *gaps]
            if reference is not None:
                gaps = [(f"{OUTCOME_MISSING}: in the last pre-period", missing[:, reference]), *gaps]
        lost, all_treated, all_pool = list(outline.losses), treated, pool
        for reason, gap in gaps:
            drop = Drop(reason, int(gap[treated].sum()), int(gap[pool].sum()))
            if drop.n_treated or drop.n_controls:
                lost.append(drop)
                treated, pool = treated[~gap[treated]], pool[~gap[pool]]
        if self.episodes and len(treated) and len(pool):
            history = self.episodes.histories(outline.cohort)
            if (alone := ~np.isin(history[treated], history[pool])).any():
                lost.append(Drop(HISTORY_UNSHARED, int(alone.sum())))
                treated = treated[~alone]
            if not len(treated):
                lost.append(Drop("nobody left to compare with", 0, len(pool)))
                obstacle, advice = f"it has {HISTORY_UNSHARED}", "A shorter data.history is easier to share."
                return replace(outline, losses=tuple(lost), obstacle=obstacle, advice=advice)
        if len(treated) and len(pool):
            request = MatchRequest(outline.cohort, read_at, treated, self._one_copy(pool))
            return replace(outline, request=request, losses=tuple(lost))

        side, entrants = ("control", all_pool) if len(treated) else ("treated unit", all_treated)
        causes = [
            drop.reason
            for drop in lost[len(outline.losses) :]
            if (drop.n_controls if len(treated) else drop.n_treated)
        ]
        obstacle, fixes = f"no {side} has complete data ({'; '.join(causes)})", []
        others = [cause for cause in causes if not cause.startswith(OUTCOME_MISSING)]
        if missing is not None and others != causes:
            having = (~missing[entrants][:, outline.periods]).sum(axis=0)
            worst = [
                self.panel.periods[t]
                for t, n in zip(outline.periods, having, strict=True)
                if n == having.min()
            ]
            more = f" or in {len(worst) - 1} other period(s)" if len(worst) > 1 else ""
            obstacle += f"; {having.min():,} of {len(entrants):,} have the outcome in {worst[0]}{more}"
            fixes.append(
                "Leave such periods out with estimation.periods or estimation.window. If units are seen on "
                "different dates, give data.time a year or month that they share."
            )
            if reference is None and len(outline.periods) > 2 and not self.study.matching.fits_outcome:
                fixes.append("estimation.incomplete: keep uses each unit in the periods that it has.")
        if any(cause.startswith(COVARIATE_MISSING) for cause in others):
            fixes.append("Fill in or leave out the covariate that is missing.")
        if BASELINE_NOT_POSITIVE in others:
            fixes.append("A scaled outcome needs a baseline above zero.")
        if HISTORY_MISSING in others:
            fixes.append("Fill in the treatment column, or shorten data.history.")
        if {WEIGHT_MISSING, WEIGHT_ZERO} & set(others):
            fixes.append("Give the units a weight above zero in the last pre-period.")
        if len(treated) or len(pool):
            lost.append(Drop("nobody left to compare with", len(treated), len(pool)))
        return replace(outline, losses=tuple(lost), obstacle=obstacle, advice=" ".join(fixes))

    def _one_copy(self, pool: np.ndarray) -> np.ndarray:
        """Many comparisons have the same pool."""
        mask = np.zeros(len(self.available), bool)
        mask[pool] = True
        return self._pools.setdefault(np.packbits(mask).tobytes(), pool)

    def _period_obstacle(self, outline: Comparison, n_pool: int) -> tuple[str, str, str] | None:
        if self.panel.conditions and not self.members(outline.cohort).any():
            return (
                "nobody left to compare with",
                NOBODY_ELIGIBLE,
                "Check matching.eligible if that is unexpected.",
            )
        if not n_pool and any(drop.n_controls for drop in outline.losses):
            return (
                "no pool of controls",
                "no control is eligible",
                "Check matching.eligible and pool_eligible.",
            )
        if not n_pool and self.study.matching.delay:
            return NOBODY_LATER, NOBODY_LATER, "A shorter or wider matching.delay serves more cohorts."
        if not n_pool:
            who = "units that stay untreated in that period" if self.episodes else "never-treated units"
            return "no pool of controls", NO_POOL, f"Only {who} could serve as controls here."
        if outline.cohort < (asked := self.panel.history or 0):
            obstacle = f"it has {outline.cohort} earlier period(s), and data.history asks for {asked}"
            return (
                SHORT_HISTORY,
                obstacle,
                "Shorten data.history, or add earlier periods.",
            )
        if not outline.pre:
            advice = "Lower estimation.anticipation, or add" if self.anticipation else "Add"
            advice += " earlier periods (see estimation.periods and estimation.window)."
            return "no pre-period", "it has no pre-period with the outcome", advice
        if self.study.matching.fits_outcome and len(outline.pre) < 2:
            obstacle = f"it has one pre-period, and method {self.study.matching.method} needs two"
            return "too few pre-periods to fit", obstacle, "Add earlier periods, or choose another method."
        if lacking := [period - outline.cohort for period in outline.baseline if period not in outline.pre]:
            obstacle = f"it has no outcome at event time {lacking[0]}, which estimation.baseline lists"
            return "too few pre-periods for the baseline", obstacle, "List later event times."
        if not outline.post:
            advice = "Add later periods (see estimation.periods and estimation.window)."
            return "no post-period", "it has no period with the outcome from its start on", advice
        for name in self.study.matching.lags:
            count = max(self.study.matching.lags_of(name))
            if (found := len(recent_periods(self.panel, name, self.read_at(outline.cohort), count))) < count:
                obstacle = f"it has {found} pre-period(s) of '{name}', and matching.lags asks for {count}"
                return "too few pre-periods for the lags", obstacle, "Ask for fewer lags."
        return None

    def _covariate_gaps(self, read_at: int) -> list[tuple[str, np.ndarray]]:
        if read_at not in self._gaps:
            matching, correction = self.study.matching, self.study.estimation.bias_correction
            others = [
                *matching.exact,
                *matching.differ,
                *matching.max_gap,
                *(correction if isinstance(correction, list) else []),
            ]
            terms = matching_terms(self.panel, matching, read_at) + read_terms(self.panel, others, read_at)
            gaps = [(f"{COVARIATE_MISSING}: {term.label}", np.isnan(term.values)) for term in terms]
            if self.episodes:
                gaps.insert(0, (HISTORY_MISSING, np.isnan(self.episodes.histories(read_at + 1))))
            if (condition := self.panel.conditions.get("eligible")) is not None:
                gaps.insert(0, (ELIGIBILITY_MISSING, np.isnan(condition.values[:, read_at])))
            if self.panel.cluster_by_period is not None:
                gaps.append((CLUSTER_MISSING, np.isnan(value_at(self.panel.cluster_by_period, read_at))))
            if self.panel.weights is not None:
                weight = value_at(self.panel.weights, read_at)
                gaps += [(WEIGHT_MISSING, np.isnan(weight)), (WEIGHT_ZERO, weight == 0)]
            self._gaps[read_at] = [(reason, gap) for reason, gap in gaps if gap.any()]
        return self._gaps[read_at]


def nothing_estimable(panel: Panel, reasons: list[str]) -> StudyError:
    shown = [f"\n  - {reason.strip()}" for reason in reasons[:8]]
    more = f"\n  - and {len(reasons) - 8} more" if len(reasons) > 8 else ""
    return StudyError(f"{_file_prefix(panel)}No cohort can be estimated:{''.join(shown)}{more}")


def _file_prefix(panel: Panel) -> str:
    return f"{panel.source.name}: " if panel.source.name else ""
