"""The matching estimator of one comparison, with the variance of Abadie and Imbens."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from postmatch.estimation.estimator import Changes, Influence, Residuals, UnitWeights
from postmatch.estimation.matched.changes import MatchedChanges
from postmatch.estimation.matched.correction import Correction
from postmatch.estimation.matched.influence import influence_values, pool_residuals
from postmatch.estimation.matched.sample import MatchedSample
from postmatch.estimation.targets import CohortTarget, Target, Term, terms_of
from postmatch.matching.paired import PairedMatch

SMALL_COHORT = 50
"""Below this many treated units, the spread of their differences is taken over N − 1."""


@dataclass(frozen=True)
class MatchingEstimator:
    """d̄, the mean matched difference. `published` keeps to the paper's formulas, for a plain sample."""

    sample: MatchedSample
    corrected: bool
    published: bool = False

    @property
    def match(self) -> PairedMatch:
        return self.sample.match

    @cached_property
    def correction(self) -> Correction | None:
        if not self.corrected:
            return None
        found = self.sample.corrections.published if self.published else self.sample.corrections.chosen
        return found if found and found.regression.has_slopes else None

    @cached_property
    def weights(self) -> UnitWeights:
        return self.sample.scored(self.correction).weights

    @property
    def corrected_weight(self) -> np.ndarray:
        return self.correction.weight if self.correction else self.match.weight_in_pool

    @cached_property
    def has_closed_form(self) -> bool:
        sample, correction = self.sample, self.correction
        is_wide = bool(correction and correction.width)
        return self.published or (sample.is_plain and not sample.has_lone_cells and not is_wide)

    def fit(self, changes: Changes) -> "MatchingFit":
        return MatchingFit(self, MatchedChanges(self.sample, changes))


class MatchingFit:
    def __init__(self, estimator: MatchingEstimator, changes: MatchedChanges) -> None:
        self.estimator, self.changes = estimator, changes
        self.gaps = changes.matched_differences(estimator.correction)
        self.value = changes.match.treated_weight @ self.gaps / changes.match.total

    def variance(self) -> np.ndarray | None:
        """V = [ Σ_i (d_i − d̄)² + Σ_j (K_j² − K'_j) σ̂²_j ] / N²."""
        if not self.estimator.has_closed_form:
            return None
        match, noise, n_treated = self.changes.match, self.changes.noise, len(self.gaps)
        spread = np.square(self.gaps - self.gaps.mean(axis=0)).sum(axis=0)
        reuse = (match.control_weight**2 - match.control_square_weight) @ noise
        if not self.estimator.published:
            if 1 < n_treated < SMALL_COHORT:
                spread *= n_treated / (n_treated - 1)
            if correction := self.estimator.correction:
                # The published formula takes the correction's slopes as known.
                squares = correction.weight[match.used] ** 2 - match.control_square_weight
                reuse = np.maximum(reuse, squares @ noise)
        return (spread + reuse) / n_treated**2

    def influence(self) -> Influence:
        return influence_values(self.changes, self.estimator.correction, self.gaps)

    def pool_residuals(self) -> Residuals | None:
        return None if self.estimator.published else pool_residuals(self.changes, self.estimator.correction)


def estimator_of(term: Term) -> MatchingEstimator:
    assert isinstance(term.estimator, MatchingEstimator)
    return term.estimator


def switched(effect: CohortTarget, corrected: bool, published: bool = False) -> CohortTarget:
    """The same matches, with or without the bias correction."""
    return [
        term._replace(estimator=replace(estimator_of(term), corrected=corrected, published=published))
        for term in effect
    ]


def is_plain(effect: CohortTarget) -> bool:
    """Whether the published formulas cover it: one match, without clusters, weights or a score."""
    return len(effect) == 1 and estimator_of(effect[0]).sample.is_plain


def why_no_closed_form(target: Target) -> str | None:
    """Why the variance of Abadie and Imbens does not serve an estimate, if it does not."""
    first, *others = terms_of(target)
    sample = estimator_of(first).sample
    if sample.panel.cluster is not None:
        return "with clusters"
    if sample.match.propensity is not None:
        return "on an estimated propensity score"
    if sample.match.unit_weight is not None:
        return "with unequal weights"
    if others:
        return "for an average over several comparisons"
    return "when an exact cell has a single control" if sample.has_lone_cells else None
