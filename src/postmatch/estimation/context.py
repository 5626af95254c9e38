"""What every stage works from: the panel and study, and each outcome's matched comparisons."""

import weakref
from collections import Counter
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, TypeVar

import numpy as np

from postmatch._helpers.groups import connected
from postmatch._helpers.holding import make_room
from postmatch.design.covariates import Covariates
from postmatch.design.plan import Comparison, MatchRequest, Plan
from postmatch.design.planner import Planner
from postmatch.estimation.bundled.estimator import BundledEstimator, bundled_estimators
from postmatch.estimation.estimator import Estimator
from postmatch.estimation.matched.estimator import MatchingEstimator
from postmatch.estimation.matched.pool import Pool
from postmatch.estimation.matched.sample import MatchedSample
from postmatch.estimation.targets import Cohort, Target, Term
from postmatch.estimation.weighting import make_any_match, weighting_method
from postmatch.estimation.weighting.model import Model
from postmatch.matching import Match
from postmatch.matching.matcher import request_covariates
from postmatch.panel.model import Panel
from postmatch.study import Study
from postmatch.study.method_names import WEIGHTING_METHODS

T = TypeVar("T")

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
    ) -> None:
        self.panel, self.study, self.threads = panel, study, threads
        self.planner = Planner(panel, study)
        self._load_match = load_match
        self._matches: dict[str, Match] = {}
        self._design: Design | None = None
        make_room(self, _HELD_PER_UNIT * len(panel.units))

    def match(self, request: MatchRequest, covariates: Covariates | None = None) -> Match:
        if self._load_match:
            return self._load_match(request)
        if request.key not in self._matches:
            self._matches[request.key] = make_any_match(
                self.panel, self.study.matching, request, self.threads, covariates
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
        self.panel, self.study = context.panel, context.study
        self._matches: dict[str, Match] = {}
        self._covariates: dict[str, Covariates] = {}
        self._singles: dict[str, Estimator] = {}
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

    def single(self, request: MatchRequest) -> Estimator:
        """The estimator on a request's own match, which must have a matched unit."""
        if request.key not in self._singles:
            self._singles[request.key] = self._estimator(self.match(request))
            self._singles[request.key].prepare()
        return self._singles[request.key]

    @cached_property
    def bundled(self) -> dict[str, BundledEstimator]:
        """By request, the estimators that need no match of their own until a diagnostic asks for it."""
        return self._bundle({c.request.key: c.request for c in self.plan.comparisons if c.request})

    def _bundle(self, requests: dict[str, MatchRequest]) -> dict[str, BundledEstimator]:
        # A cycle would keep a finished design in memory until the collector's next full pass.
        single = partial(Design.single, weakref.proxy(self))
        found = bundled_estimators(self.panel, self.study, requests.values(), single)
        return {estimator.request.key: estimator for estimator in found}

    def is_estimable(self, request: MatchRequest) -> bool:
        return request.key in self.bundled or bool(self.match(request).matched.any())

    @cached_property
    def cohorts(self) -> dict[int, Cohort]:
        """The cohorts that can be estimated, in order of start."""
        usable: dict[int, dict[Comparison, Estimator]] = {}
        for comparison in self.plan.comparisons:
            if (request := comparison.request) and self.is_estimable(request):
                estimator = self.bundled.get(request.key) or self.single(request)
                usable.setdefault(comparison.cohort, {})[comparison] = estimator
        settings, asked = self.study.estimation, Counter(c.cohort for c in self.plan.comparisons)
        return {
            start: Cohort(own, settings.baseline)
            for start, own in usable.items()
            if any(c.post for c in own) and (len(own) == asked[start] or not settings.same_cohorts)
        }

    @cached_property
    def cluster(self) -> np.ndarray | None:
        """The study's clusters. Without any, units that share a lone control's noise form one with it."""
        if self.panel.cluster is not None:
            return self.panel.cluster
        weights = {own.weights for cohort in self.cohorts.values() for own in cohort.estimators.values()}
        links = [
            np.array([own.treated.units, own.tied_to])[:, own.tied_to >= 0]
            for own in weights
            if own.tied_to is not None
        ]
        if links and self.panel.history:
            # Over many episodes such links would chain most units together, so each stays a cluster.
            return np.arange(len(self.panel.units))
        return connected(np.hstack(links), len(self.panel.units)) if links else None

    def match_of(self, term: Term) -> Match:
        return self.match(self.request_of[term.estimator])

    @cached_property
    def request_of(self) -> dict[Estimator, MatchRequest]:
        pairs = (pair for cohort in self.cohorts.values() for pair in cohort.estimators.items())
        return {estimator: own.request for own, estimator in pairs if own.request}

    @property
    def is_paired(self) -> bool:
        return self.study.matching.method not in WEIGHTING_METHODS

    @cached_property
    def overall(self) -> Target:
        return [cohort.effect() for cohort in self.cohorts.values()]

    def _estimator(self, match: Match) -> Estimator:
        covariates = self.covariates(match.request)
        if not self.is_paired:
            model = Model(self.panel, self.study.matching, match.request, covariates)
            weighting: Estimator = weighting_method(self.study.matching.method).Estimator(
                self.panel, match, model
            )
            return weighting
        pool = Pool(self.panel, self.study, match, covariates, self.context.threads)
        return MatchingEstimator(MatchedSample(match, pool), bool(self.study.estimation.bias_correction))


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
