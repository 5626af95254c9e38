"""A method that weights the whole pool, made from a function for the weights and an estimator."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from postmatch._helpers.rows import Row
from postmatch._helpers.threads import limited
from postmatch._helpers.wording import in_prose
from postmatch.design.covariates import Covariates, named_terms, relative_weights
from postmatch.design.match import Match
from postmatch.design.plan import MatchRequest
from postmatch.estimation.context import Design, Outcome
from postmatch.estimation.estimator import Estimator
from postmatch.estimation.method import Method, Variant, Words
from postmatch.estimation.targets import CohortTarget, Target
from postmatch.estimation.weighting.estimator import WeightingEstimator, in_sample
from postmatch.estimation.weighting.model import NO_COMMON_LEVEL, Model, Weighing
from postmatch.matching.space import MatchingFailed
from postmatch.panel.model import Panel
from postmatch.study import Matching, Study

WORDS = Words(
    step="weighting",
    verb="weight the controls",
    adjusted="weighted",
    conditioned="balanced",
    likened="weighted to resemble",
    used="used",
    units="units",
    unused="given no weight",
    comparison="comparison",
    comparisons="comparisons",
    quality_heading="Balance and overlap",
    efficiency_heading=None,
    against_imbalance="Add its square or its log as a covariate, or match with a caliper.",
)
# Not "weighted" alone, which would be read as the study's sampling weights.
LABELS = {
    "pooled": {
        "Pooled, no matching": "Pooled, before weighting",
        "Pooled, matched": "Pooled, after weighting",
        "Stacked, matched": "Stacked, after weighting",
    },
    "comparisons": {"Unmatched": "Before weighting", "Matched": "After weighting"},
    "specifications": {
        "No matching": "Before weighting",
        "Matched, naive error": "After weighting, naive error",
    },
    "alternatives": {
        "No matching": "No covariates",
        "Matching on treatment history alone": "Treatment history alone",
    },
}


@dataclass(frozen=True, eq=False, kw_only=True)
class WeightedPool(Match):
    """Every treated unit has the same controls, each with its `share`."""

    share: np.ndarray

    @property
    def weight_in_pool(self) -> np.ndarray:
        return self.total * self.share


class WeightingMethod(Method):
    """`description` fills "Each cohort's controls are weighted by … age"."""

    specifications = ("unmatched", "matched_naive", "reported", "asymptotic")
    labels = LABELS

    def __init__(
        self,
        description: str,
        weigh: Callable[[Model], Weighing],
        estimator: type[WeightingEstimator],
        balances_by_score: bool = False,
        beyond_weights: str = "",
    ) -> None:
        self._description, self._weigh, self._estimator = description, weigh, estimator
        self.balances_by_score, self.words = balances_by_score, replace(WORDS, beyond_weights=beyond_weights)

    def match(
        self, panel: Panel, settings: Matching, request: MatchRequest, covariates: Covariates, threads: int
    ) -> Match:
        unit_weight, scale = relative_weights(panel, request.units, request.read_at)
        nobody = WeightedPool(
            request=request,
            matched=np.zeros(len(request.treated), bool),
            share=np.zeros(len(request.pool)),
            unmatched_reason=NO_COMMON_LEVEL[0],
            advice=NO_COMMON_LEVEL[1],
            unit_weight=unit_weight,
            weight_scale=scale,
        )
        try:
            with limited(threads):
                model = Model(panel, settings, request, covariates)
                found = self._weigh(model)
                findings = (*found.findings, *model.overlap_findings(found))
        except MatchingFailed as failure:
            return replace(nobody, unmatched_reason=failure.args[0], advice=failure.args[1])
        matched, in_pool = np.split(model.kept, [len(request.treated)])
        share, propensity = np.zeros(len(request.pool)), None
        share[in_pool] = found.weight / found.weight.sum()
        if found.propensity is not None:
            # A unit without its like in the other group is certain to be in its own.
            propensity = (np.arange(len(model.kept)) < len(matched)).astype(float)
            propensity[model.kept] = found.propensity
        return replace(nobody, matched=matched, share=share, propensity=propensity, findings=findings)

    def estimator(self, design: Design, match: Match, like: Estimator | None = None) -> Estimator:
        model = Model(design.panel, design.study.matching, match.request, design.covariates(match.request))
        return self._estimator(design.panel, match, model)

    def variant(self, name: str, effect: CohortTarget) -> Variant:
        return Variant(
            [term._replace(estimator=in_sample(term.estimator)) for term in effect], is_asymptotic=True
        )

    def split_naive_error(self, outcome: Outcome, target: Target, naive_variance: float) -> Row:
        return {"note": "The split is not defined for a method that weights the pool."}

    def describe(self, study: Study, label: Callable[[str], str], has_several: bool) -> Iterator[str]:
        named, exact = named_terms(study, label)
        cells = [f"indicators for the cells of {in_prose(exact)}"] * bool(exact)
        yield f"Each cohort’s controls are weighted by {self._description} {in_prose(named + cells)}."
        yield (
            "Covariates are read in the cohort’s last pre-period, and a unit is dropped if the other group "
            "has nobody in its category or cell."
        )

    def describe_errors(self, is_matched: bool) -> tuple[str, list[str]]:
        source = "Standard errors come from the estimator’s influence function (Sant’Anna and Zhao 2020)."
        return source, ["the leverage of each control"]
