"""A second design on the same data, which takes from the first every match and fit that they share."""

from dataclasses import replace

from postmatch.design.covariates import Covariates
from postmatch.design.plan import MatchRequest, Plan
from postmatch.estimation.bundled.estimator import BundledEstimator
from postmatch.estimation.context import Context, Design
from postmatch.estimation.estimator import Estimator
from postmatch.estimation.matched.estimator import MatchingEstimator
from postmatch.matching import Match


class SharingDesign(Design):
    def __init__(self, context: Context, plan: Plan, main: Design) -> None:
        super().__init__(context, plan)
        self._main = main
        ours, theirs = (study.matching.model_dump(exclude={"controls"}) for study in (self.study, main.study))
        is_alike = self.panel is main.panel and ours == theirs
        self._known = {request.key: request for request in main.plan.requests if is_alike}

    def _same_in_main(self, request: MatchRequest) -> MatchRequest | None:
        if not self._known:
            return None
        earlier = self.study.estimation.anticipation - self._main.study.estimation.anticipation
        # Where nothing varies over time, it does not matter when covariates are read.
        columns = (*self.panel.columns.values(), *filter(None, [self.panel.weights]))
        if earlier and all(column.values.ndim == 1 for column in columns):
            request = replace(request, read_at=request.read_at + earlier)
        return self._known.get(request.key)

    def match(self, request: MatchRequest) -> Match:
        same = self._same_in_main(request)
        return self._main.match(same) if same else super().match(request)

    def covariates(self, request: MatchRequest) -> Covariates:
        same = self._same_in_main(request)
        return self._main.covariates(same) if same else super().covariates(request)

    def _bundle(self, requests: dict[str, MatchRequest]) -> dict[str, BundledEstimator]:
        shared = {}
        if self.study.estimation.bias_correction == self._main.study.estimation.bias_correction:
            for key, request in requests.items():
                if (same := self._same_in_main(request)) and same.key in self._main.bundled:
                    shared[key] = self._main.bundled[same.key]
        return shared | super()._bundle({key: own for key, own in requests.items() if key not in shared})

    def _estimator(self, match: Match) -> Estimator:
        ours, theirs = (study.estimation.bias_correction for study in (self.study, self._main.study))
        key = match.request.key
        fitted = self._main._singles.get(key) if self._main._matches.get(key) is match else None
        if fitted and ours == theirs:
            return fitted
        if isinstance(fitted, MatchingEstimator) and isinstance(ours, bool) and isinstance(theirs, bool):
            return replace(fitted, corrected=ours)
        return super()._estimator(match)
