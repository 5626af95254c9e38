"""Synthetic difference in differences (Arkhangelsky and others 2021), cohort by cohort."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from postmatch._helpers.rows import Row
from postmatch._helpers.threads import limited
from postmatch.design.covariates import Covariates, relative_weights
from postmatch.design.match import Match
from postmatch.design.plan import MatchRequest
from postmatch.estimation.context import Design, Outcome
from postmatch.estimation.estimator import Estimator
from postmatch.estimation.method import Method
from postmatch.estimation.synthetic.estimator import SyntheticControl, SyntheticEstimator, history
from postmatch.estimation.targets import Cohort, CohortTarget, Target, Term
from postmatch.estimation.weighting.method import LABELS, WORDS
from postmatch.panel.model import Panel
from postmatch.study import Matching, Study


def _fitted(panel: Panel, request: MatchRequest) -> SyntheticControl:
    unit_weight, scale = relative_weights(panel, request.units, request.read_at)
    n_treated = len(request.treated)
    pool, treated, n_cells = history(
        panel, request, np.ones(n_treated) if unit_weight is None else unit_weight[:n_treated]
    )
    return SyntheticControl(
        request=request,
        matched=np.ones(n_treated, bool),
        share=pool.unit_weights(treated, n_cells),
        period_share=pool.period_weights(),
        unit_weight=unit_weight,
        weight_scale=scale,
    )


def _backdated(design: Design, request: MatchRequest) -> CohortTarget:
    """The estimate with the start moved back by the number of post-periods, or a third of those before."""
    assert request.fitted_to
    pre = request.fitted_to.pre
    if not (n_held := min(len(request.fitted_to.post), len(pre) // 3)):
        return []
    earlier = replace(request.fitted_to, pre=pre[:-n_held], post=pre[-n_held:])
    match = _fitted(design.panel, replace(request, fitted_to=earlier))
    return [Term(design.method.estimator(design, match), match.contrast(earlier.post, earlier.pre))]


class SyntheticMethod(Method):
    words = replace(
        WORDS,
        quality_heading="The synthetic control",
        beyond_weights="the weights on periods",
    )
    specifications = ("unmatched", "matched_naive", "reported")
    labels = LABELS | {"alternatives": {"No matching": "Plain difference in differences"}}

    def match(
        self, panel: Panel, settings: Matching, request: MatchRequest, covariates: Covariates, threads: int
    ) -> Match:
        with limited(threads):
            return _fitted(panel, request)

    def estimator(self, design: Design, match: Match, like: Estimator | None = None) -> Estimator:
        assert isinstance(match, SyntheticControl)
        return SyntheticEstimator(design.panel, match, design.study.estimation.seed)

    def placebo(self, design: Design, cohort: Cohort) -> CohortTarget:
        [estimator] = cohort.estimators.values()
        return design.once(_backdated, estimator.match.request)

    def split_naive_error(self, outcome: Outcome, target: Target, naive_variance: float) -> Row:
        return {"note": "The split is not defined for a synthetic control."}

    def describe(self, study: Study, label: Callable[[str], str], has_several: bool) -> Iterator[str]:
        yield (
            "We use synthetic difference in differences (Arkhangelsky and others 2021). For each outcome and "
            "cohort, the controls are weighted so that their path before the start is as nearly parallel to "
            "that of the treated as a penalty on unequal weights allows, and the pre-periods so that they "
            "best predict the controls’ mean after it."
        )
        if study.data.weights:
            yield f"These fitted weights take the place of {label(study.data.weights)} among the controls."
        yield (
            "The fitted pre-periods are no evidence of parallel trends. The placebo test therefore fits all "
            "weights again with the start moved back, in cohorts with three pre-periods or more."
        )

    def describe_errors(self, is_matched: bool) -> tuple[str, list[str]]:
        source = "Standard errors come from the residuals of the treated and of the weighted controls."
        return source, ["each control’s part in the fit"]


METHOD = SyntheticMethod()
