"""The matching estimator as a method, with one of the distances in `matching/methods/`."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from postmatch._helpers.finding import Finding
from postmatch._helpers.rows import Row
from postmatch.design.covariates import Covariates, request_covariates
from postmatch.design.match import Match
from postmatch.design.plan import MatchRequest
from postmatch.estimation.context import Design, Outcome
from postmatch.estimation.estimator import Estimator
from postmatch.estimation.matched import correction_checks, omitted_terms
from postmatch.estimation.matched.changes import MatchedChanges
from postmatch.estimation.matched.description import describe
from postmatch.estimation.matched.distance_checks import distance_findings
from postmatch.estimation.matched.estimator import (
    MatchingEstimator,
    estimator_of,
    is_plain,
    switched,
    why_no_closed_form,
)
from postmatch.estimation.matched.ladder import NeighborLadder
from postmatch.estimation.matched.naive_error import split
from postmatch.estimation.matched.pool import Pool
from postmatch.estimation.matched.sample import MatchedSample
from postmatch.estimation.method import Ladder, Method, Variant, Words
from postmatch.estimation.targets import CohortTarget, Target
from postmatch.matching.matcher import make_matches
from postmatch.matching.methods import distance_named
from postmatch.matching.paired import PairedMatch
from postmatch.panel.model import Panel
from postmatch.study import Matching, Study

WORDS = Words(
    step="matching",
    verb="match",
    adjusted="matched",
    conditioned="matched",
    likened="matched to",
    used="matched",
    units="matched units",
    unused="not chosen as a match",
    comparison="match",
    comparisons="matches",
    quality_heading="Match quality",
    efficiency_heading="Efficiency",
    against_imbalance="If it is a category, put it in matching.exact; otherwise set matching.caliper to drop "
    "treated units that have no close control.",
    against_few_controls="; if controls are few, raise matching.neighbors",
    against_dominant_control=" More matching.neighbors spread the weight; a matching.caliper drops the "
    "treated units that have no other control nearby.",
)


def _paired(match: Match) -> PairedMatch:
    assert isinstance(match, PairedMatch)
    return match


class MatchingMethod(Method):
    specifications = ("unmatched", "matched_unweighted", "matched_naive", "matched", "matched_bc", "reported")
    rules = correction_checks.RULES | omitted_terms.RULES

    def __init__(self, name: str) -> None:
        distance = distance_named(name)
        self.seeks_neighbors = hasattr(distance, "WORDS")
        self.balances_by_score = getattr(distance, "IS_SCORE", False)
        self.words = replace(WORDS, against_imbalance=getattr(distance, "REMEDY", WORDS.against_imbalance))

    def match(
        self, panel: Panel, settings: Matching, request: MatchRequest, covariates: Covariates, threads: int
    ) -> Match:
        return make_matches(panel, settings, request, covariates, [settings.neighbors], threads)[0]

    def estimator(self, design: Design, match: Match, like: Estimator | None = None) -> Estimator:
        if isinstance(like, MatchingEstimator):
            sample = like.sample
        else:
            covariates = design.covariates(match.request)
            pool = Pool(design.panel, design.study, _paired(match), covariates, design.context.threads)
            sample = MatchedSample(_paired(match), pool)
        estimator = MatchingEstimator(sample, bool(design.study.estimation.bias_correction))
        # Every outcome needs these searches, which are quickest while the match's covariates are at hand.
        _ = estimator.weights, sample.scored(estimator.correction).peers
        return estimator

    def variant(self, name: str, effect: CohortTarget) -> Variant:
        return Variant(switched(effect, corrected=name == "matched_bc", published=is_plain(effect)))

    def uncorrected(self, target: Target) -> Target:
        published = why_no_closed_form(target) is None
        return [switched(effect, corrected=False, published=published) for effect in target]

    def split_naive_error(self, outcome: Outcome, target: Target, naive_variance: float) -> Row:
        if obstacle := why_no_closed_form(target):
            return {"note": f"The split is not defined {obstacle}."}
        term = target[0][0]
        changes = outcome.changes(term.estimator.match.request, [term.contrast])
        return split(MatchedChanges(estimator_of(term).sample, changes), naive_variance)

    def wider_weights(self, estimator: Estimator) -> Iterator[np.ndarray]:
        assert isinstance(estimator, MatchingEstimator)
        return estimator.sample.corrections.wider_weights()

    def quality(self, panel: Panel, study: Study, match: Match) -> Row:
        match = _paired(match)
        distance = match.weights.link_sums(match.treated_weight) @ match.distance / match.total
        row: Row = {"tied_share": match.tied_share, "mean_distance": distance}
        if not study.estimation.bias_correction:
            return row
        pool = Pool(panel, study, match, request_covariates(panel, study.matching, match.request))
        correction = MatchedSample(match, pool).corrections.chosen
        if not (correction and correction.regression.has_slopes):
            return row
        return row | {
            "correction_neighbors": correction.width,
            "correction_controls": len(correction.fitted),
            "correction_growth": correction.growth,
        }

    def match_findings(self, panel: Panel, study: Study, match: Match) -> list[Finding]:
        return distance_findings(panel, study.matching, _paired(match))

    def outcome_findings(self, outcome: Outcome, std_error: float) -> list[Finding]:
        of_design = outcome.design.once(correction_checks.correction_findings)
        return of_design + omitted_terms.omitted_terms(outcome, std_error)

    def ladder(self, design: Design, effect: CohortTarget) -> Ladder:
        return NeighborLadder(design, effect)

    def describe(self, study: Study, label: Callable[[str], str], has_several: bool) -> Iterator[str]:
        return describe(study, label, has_several)

    def describe_errors(self, is_matched: bool) -> tuple[str, list[str]]:
        basis = "account for the matching" if is_matched else "treat all controls as one tied match"
        scored = ["the estimation of the score (compare Abadie and Imbens 2016)"]
        source = f"Standard errors {basis} (Abadie and Imbens 2006; Liu and Vazquez-Bare 2026)."
        return source, scored * (self.balances_by_score and is_matched)
