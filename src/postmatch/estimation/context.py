"""What every stage works from: the panel and study, and each outcome's matched comparisons."""

from collections import Counter
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from postmatch._helpers.groups import connected
from postmatch._helpers.holding import hold, make_room, recall
from postmatch.design.contrasts import Contrast, baseline_level, differences
from postmatch.design.covariates import Covariates, request_covariates
from postmatch.design.match import Match
from postmatch.design.plan import Comparison, MatchRequest, Plan
from postmatch.design.planner import Planner
from postmatch.design.population import Subgroup
from postmatch.estimation.estimator import Changes, Estimator, Fit
from postmatch.estimation.proportional import in_proportion
from postmatch.estimation.registry import method_named
from postmatch.estimation.targets import Cohort, CohortTarget, Target, by_event_time
from postmatch.panel.model import ON, Panel
from postmatch.study import Study

T = TypeVar("T")

SKEWED = 1.5
_MOST_VALUES = 20_000
_HELD_PER_UNIT = 700
"""Bytes: enough that a large panel with a few cohorts makes nothing twice."""


class Context:
    """A panel and a study. Matches come from `load_match`, or else are made once and kept."""

    def __init__(
        self,
        panel: Panel,
        study: Study,
        threads: int = 1,
        load_match: Callable[[MatchRequest], Match] | None = None,
        subgroup: Subgroup | None = None,
    ) -> None:
        self.panel, self.study, self.threads = panel, study, threads
        self.planner = Planner(panel, study, subgroup)
        self.method, self._load_match = method_named(study.matching.method), load_match
        self._matches: dict[str, Match] = {}
        self._design: Design | None = None
        make_room(self, _HELD_PER_UNIT * len(panel.units))

    def match(self, request: MatchRequest, covariates: Covariates | None = None) -> Match:
        if self._load_match:
            return self._load_match(request)
        if request.key not in self._matches:
            task = self.panel, self.study.matching, request
            self._matches[request.key] = self.method.match(
                *task, covariates or request_covariates(*task), self.threads
            )
        return self._matches[request.key]

    def outcome(self, name: str, plan: Plan) -> "Outcome":
        # Only the latest design is kept: hundreds of outcomes may each have their own.
        if self._design is None or self._design.plan is not plan:
            self._design = Design(self, plan)
        return Outcome(name, self.panel.outcomes[name], self._design)

    def release(self) -> None:
        """The design points back here, so both would stay in memory until the collector's next full pass."""
        self._design = None


class Design:
    """A plan with its matches: all that the outcomes of one plan have in common."""

    def __init__(self, context: Context, plan: Plan) -> None:
        self.context, self.plan = context, plan
        self.panel, self.study, self.method = context.panel, context.study, context.method
        self._matches: dict[str, Match] = {}
        self._covariates: dict[str, Covariates] = {}
        self._estimators: dict[str, Estimator] = {}
        self._made: dict[tuple[Hashable, ...], Any] = {}

    def once(self, make: Callable[..., T], *arguments: Hashable) -> T:
        """`make(self, *arguments)`, worked out for the first outcome and kept for the others."""
        # A key that held this design would be a cycle.
        key = (make, *("self" if argument is self else argument for argument in arguments))
        if key not in self._made:
            self._made[key] = make(self, *arguments)
        made: T = self._made[key]
        return made

    def match(self, request: MatchRequest) -> Match:
        if request.key not in self._matches:
            self._matches[request.key] = self.context.match(request, self.covariates(request))
        return self._matches[request.key]

    def covariates(self, request: MatchRequest) -> Covariates:
        if request.key not in self._covariates:
            self._covariates[request.key] = request_covariates(self.panel, self.study.matching, request)
        return self._covariates[request.key]

    def estimator(self, request: MatchRequest) -> Estimator:
        if request.key not in self._estimators:
            self._estimators[request.key] = self._make_estimator(self.match(request))
        return self._estimators[request.key]

    def _make_estimator(self, match: Match) -> Estimator:
        return self.method.estimator(self, match)

    def is_estimable(self, request: MatchRequest) -> bool:
        return bool(self.match(request).matched.any())

    @cached_property
    def cohorts(self) -> dict[int, Cohort]:
        """The cohorts that can be estimated, in order of start."""
        usable: dict[int, dict[Comparison, Estimator]] = {}
        for comparison in self.plan.comparisons:
            if (request := comparison.request) and self.is_estimable(request):
                usable.setdefault(comparison.cohort, {})[comparison] = self.estimator(request)
        settings, asked = self.study.estimation, Counter(c.cohort for c in self.plan.comparisons)
        return {
            start: Cohort(estimators)
            for start, estimators in usable.items()
            if any(c.post for c in estimators)
            and (len(estimators) == asked[start] or not settings.same_cohorts)
        }

    @cached_property
    def overall(self) -> Target:
        return [cohort.effect() for cohort in self.cohorts.values()]

    @cached_property
    def cells(self) -> dict[int, dict[int, CohortTarget]]:
        """ATT(s, t), by cohort and period."""
        return {start: cohort.cells() for start, cohort in self.cohorts.items()}

    @cached_property
    def event_study(self) -> dict[int, Target]:
        """By event time, without the periods of anticipation."""
        anticipated = range(-self.study.estimation.anticipation, 0)
        rows = by_event_time(self.cells).items()
        return {time: list(cells.values()) for time, cells in rows if time not in anticipated}

    @cached_property
    def cluster(self) -> np.ndarray | None:
        """The study's clusters. Without any, units that share a lone control's noise form one with it."""
        if self.panel.cluster is not None:
            return self.panel.cluster
        comparisons = {e.weights for cohort in self.cohorts.values() for e in cohort.estimators.values()}
        links = [
            np.array([weights.treated.units, weights.tied_to])[:, weights.tied_to >= 0]
            for weights in comparisons
            if weights.tied_to is not None
        ]
        if links and self.panel.history:
            # Over many episodes such links would chain most units together, so each stays a cluster.
            return np.arange(len(self.panel.units))
        return connected(np.hstack(links), len(self.panel.units)) if links else None


@dataclass(frozen=True, eq=False)
class Outcome:
    name: str
    values: np.ndarray
    design: Design

    @property
    def study(self) -> Study:
        return self.design.study

    def changes(self, request: MatchRequest, contrasts: Sequence[Contrast]) -> Changes:
        """Diagnostics estimate one contrast in several ways, so the latest single one is kept."""
        asked, changes = recall(self, "_latest") or (None, None)
        if changes is None or asked != (request, *contrasts):
            arms = (differences(self.values, arm, contrasts) for arm in (request.treated, request.pool))
            changes = in_proportion(self, request, contrasts) if self.is_proportional else Changes(*arms)
            if (divisor := self.divisor(request.cohort)) is not None:
                changes = Changes(
                    changes.treated / divisor[request.treated, None],
                    changes.pool / divisor[request.pool, None],
                )
            if len(contrasts) == 1:
                hold(self, "_latest", ((request, *contrasts), changes), changes.pool.nbytes)
        return changes

    @cached_property
    def is_scaled(self) -> bool:
        return self.study.estimation.is_scaled(self.name)

    @cached_property
    def is_proportional(self) -> bool:
        return self.study.estimation.is_proportional(self.name)

    def divisor(self, cohort: int) -> np.ndarray | None:
        """For a scaled outcome, every unit's own baseline in that cohort."""
        if not self.is_scaled:
            return None
        if (level := recall(self, f"_level_{cohort}")) is None:
            periods = next(c.baseline for c in self.design.plan.comparisons if c.cohort == cohort)
            level = baseline_level(self.values, periods)
            hold(self, f"_level_{cohort}", level, level.nbytes)
        return np.asarray(level)

    def fit(self, estimator: Estimator, contrasts: Sequence[Contrast]) -> Fit:
        return estimator.fit(self.changes(estimator.match.request, contrasts))

    @cached_property
    def resolution(self) -> float:
        """The size below which a difference of these outcomes is only rounding."""
        extremes = np.fmax.reduce(self.values, axis=None), np.fmin.reduce(self.values, axis=None)
        return 1e-14 * (100.0 if self.is_scaled else float(max(map(abs, extremes))))

    @cached_property
    def is_skewed(self) -> bool:
        """Whether untreated values have a long tail on one side of their unit's own level.

        One row's residuals cannot tell: with heavy tails on both sides, whichever outlier they hold looks
        like skew.
        """
        if self.is_scaled:  # Small baselines make large ratios.
            return True
        panel = self.design.panel
        step = -(-self.values.size // _MOST_VALUES)
        values, treatment = self.values[::step], panel.treatment
        is_on = (
            np.arange(values.shape[1]) >= panel.start[::step, None]
            if treatment is None
            else treatment[::step] == ON
        )
        seen = ~(np.isnan(values) | is_on)
        left = np.where(seen, values, 0.0)
        # Two periods lie alike on both sides of their mean, so there the levels must do.
        for axis in (0, 1, 0) if seen.sum(axis=1).max() > 2 else (0,):
            left -= seen * left.sum(axis, keepdims=True) / np.maximum(seen.sum(axis, keepdims=True), 1)
        left /= np.abs(left).max() or 1.0
        squares = np.square(left)
        return bool(abs(np.vdot(squares, left)) * seen.sum() ** 0.5 > SKEWED * squares.sum() ** 1.5)

    @cached_property
    def filled(self) -> np.ndarray:
        """The values with zeros where they are missing, for sums that give those no weight."""
        missing = np.isnan(self.values)
        return np.where(missing, 0.0, self.values) if missing.any() else self.values
