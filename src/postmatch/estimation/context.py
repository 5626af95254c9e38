"""What every stage works from: the panel and study, and each outcome's matched comparisons."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from postmatch.design.covariates import Covariates
from postmatch.design.plan import Comparison, MatchRequest, Plan, Planner
from postmatch.estimation.sample import PoolFit, Sample
from postmatch.inference.averages import Average, Averager, Term
from postmatch.matching import Match, make_matches
from postmatch.matching.matcher import request_covariates
from postmatch.panel.model import Panel
from postmatch.study import Study

Row = dict[str, object]
"""A table's row. Periods are positions in the panel, and absent columns are blank."""
Rows = dict[str, list[Row]]


class Context:
    """A panel and a study. Matches come from `load_match`, or else are made once and kept."""

    def __init__(
        self,
        panel: Panel,
        study: Study,
        threads: int = 1,
        load_match: Callable[[MatchRequest], Match] | None = None,
    ) -> None:
        self.panel, self.study, self.threads = panel, study, threads
        self.planner = Planner(panel, study)
        self._load_match = load_match
        self._matches: dict[str, Match] = {}
        self._design: Design | None = None

    def match(self, request: MatchRequest, covariates: Covariates | None = None) -> Match:
        if self._load_match:
            return self._load_match(request)
        if request.key not in self._matches:
            settings = self.study.matching
            (self._matches[request.key],) = make_matches(
                self.panel, settings, request, [settings.neighbors], self.threads, covariates=covariates
            )
        return self._matches[request.key]

    def outcome(self, name: str, plan: Plan) -> "Outcome":
        # Only the latest design is kept: hundreds of outcomes may each have their own.
        if self._design is None or self._design.plan is not plan:
            self._design = Design(self, plan)
        return Outcome(name, self.panel.outcomes[name], self._design)


@dataclass(frozen=True, eq=False)
class Member:
    """A comparison that can be estimated. `share` is its fraction ω of the cohort's post-periods."""

    comparison: Comparison
    sample: Sample
    share: float


class Design:
    """A plan with its matches: all that the outcomes of one plan have in common."""

    def __init__(self, context: Context, plan: Plan) -> None:
        self.context, self.plan = context, plan
        self.panel, self.study = context.panel, context.study
        self._matches: dict[str, Match] = {}
        self._covariates: dict[str, Covariates] = {}
        self.shared: dict[str, object] = {}
        """A place for a diagnostic to keep what it would otherwise redo for each outcome."""

    def match(self, request: MatchRequest) -> Match:
        if request.key not in self._matches:
            self._matches[request.key] = self.context.match(request, self.covariates(request))
        return self._matches[request.key]

    def covariates(self, request: MatchRequest) -> Covariates:
        if request.key not in self._covariates:
            self._covariates[request.key] = request_covariates(self.panel, self.study.matching, request)
        return self._covariates[request.key]

    @cached_property
    def cohorts(self) -> dict[int, list[Member]]:
        """The cohorts that can be estimated, in order of start."""
        samples: dict[str, Sample] = {}
        usable: dict[int, list[tuple[Comparison, Sample]]] = {}
        for comparison in self.plan.comparisons:
            request = comparison.request
            if request and (match := self.match(request)).matched.any():
                if request.key not in samples:
                    samples[request.key] = Sample(
                        match, PoolFit(self.panel, self.study, match, self.covariates(request))
                    )
                usable.setdefault(comparison.cohort, []).append((comparison, samples[request.key]))
        return {cohort: as_members(pairs) for cohort, pairs in usable.items()}

    @property
    def members(self) -> list[Member]:
        return [member for members in self.cohorts.values() for member in members]

    @cached_property
    def averager(self) -> Averager:
        return Averager(member.sample for member in self.members)


def as_members(pairs: list[tuple[Comparison, Sample]]) -> list[Member]:
    n_post = sum(len(comparison.post) for comparison, _ in pairs)
    return [Member(comparison, sample, len(comparison.post) / n_post) for comparison, sample in pairs]


@dataclass(frozen=True, eq=False)
class Outcome:
    name: str
    values: np.ndarray
    design: Design

    @property
    def study(self) -> Study:
        return self.design.study

    @property
    def corrected(self) -> bool:
        return bool(self.study.estimation.bias_correction)

    @cached_property
    def resolution(self) -> float:
        """The size below which a difference of these outcomes is only rounding."""
        extremes = np.fmax.reduce(self.values, axis=None), np.fmin.reduce(self.values, axis=None)
        return 1e-14 * float(max(map(abs, extremes)))

    @cached_property
    def filled(self) -> np.ndarray:
        """The values with zeros where they are missing, for sums that give those no weight."""
        missing = np.isnan(self.values)
        return np.where(missing, 0.0, self.values) if missing.any() else self.values

    def average(self, terms: list[Term], with_scores: bool = False) -> Average:
        return self.design.averager.average(terms, self.resolution, with_scores)
