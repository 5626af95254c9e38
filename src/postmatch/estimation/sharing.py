"""A second design on the same data, which takes from the first every match and fit that they share."""

from dataclasses import replace

from postmatch.design.covariates import Covariates
from postmatch.design.match import Match
from postmatch.design.plan import MatchRequest, Plan
from postmatch.estimation.context import Context, Design
from postmatch.estimation.estimator import Estimator

LARGE_POOL = 10_000
"""From this size on, a match with other neighbours searches only where the main design did not."""


class SharingDesign(Design):
    def __init__(self, context: Context, plan: Plan, main: Design) -> None:
        super().__init__(context, plan)
        self._main = main
        ours, theirs = self.study.matching, main.study.matching
        changed = {key for key, value in ours if value != getattr(theirs, key)}
        requests = {request.key: request for request in main.plan.requests if self.panel is main.panel}
        self._known = requests if changed <= {"controls"} else {}
        self._searched = requests if changed == {"neighbors"} else {}

    def _same_in_main(self, request: MatchRequest) -> MatchRequest | None:
        if not self._known:
            return None
        earlier = self.study.estimation.anticipation - self._main.study.estimation.anticipation
        # Where nothing varies over time, it does not matter when covariates are read.
        columns = (*self.panel.columns.values(), *filter(None, [self.panel.weights]))
        if earlier and all(column.values.ndim == 1 for column in columns):
            request = replace(request, read_at=request.read_at + earlier)
        return self._known.get(request.key)

    def _make_match(self, request: MatchRequest) -> Match:
        if same := self._same_in_main(request):
            return self._main.match(same)
        is_searched = request.key in self._searched and len(request.pool) >= LARGE_POOL
        like = self._main.match(self._searched[request.key]) if is_searched else None
        return self.context.match(request, self.covariates(request), like)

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
