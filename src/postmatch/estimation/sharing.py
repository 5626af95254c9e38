"""A second design on the same data, which takes from the first every match and fit that they share."""

from dataclasses import replace

from postmatch.design.covariates import Covariates
from postmatch.design.match import Match
from postmatch.design.plan import MatchRequest, Plan
from postmatch.estimation.context import Context, Design
from postmatch.estimation.estimator import Estimator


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
        columns = (
            *self.panel.columns.values(),
            *filter(None, [self.panel.weights, self.panel.cluster_by_period]),
        )
        if earlier and all(column.values.ndim == 1 for column in columns):
            request = replace(request, read_at=request.read_at + earlier)
        return self._known.get(request.key)

    def match(self, request: MatchRequest) -> Match:
        same = self._same_in_main(request)
        return self._main.match(same) if same else super().match(request)

    def covariates(self, request: MatchRequest) -> Covariates:
        same = self._same_in_main(request)
        return self._main.covariates(same) if same else super().covariates(request)

    def _make_estimator(self, match: Match) -> Estimator:
        ours, theirs = (study.estimation.bias_correction for study in (self.study, self._main.study))
        fitted = self._main._estimators.get(match.request.key)
        if fitted and fitted.match is match:
            if ours == theirs:
                return fitted
            if isinstance(ours, bool) and isinstance(theirs, bool):
                return self.method.estimator(self, match, like=fitted)
        return super()._make_estimator(match)
