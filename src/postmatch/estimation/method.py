"""A value of `matching.method`. It answers for its own weights, variants, findings and words."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple, Protocol

import numpy as np

from postmatch._helpers.finding import Finding
from postmatch._helpers.rows import Row
from postmatch.design.covariates import Covariates
from postmatch.design.match import Match
from postmatch.design.plan import MatchRequest
from postmatch.estimation.estimator import Estimator
from postmatch.estimation.targets import Cohort, CohortTarget, Target
from postmatch.panel.model import Panel
from postmatch.study import Matching, Study

if TYPE_CHECKING:
    from postmatch.estimation.context import Design, Outcome


@dataclass(frozen=True)
class Words:
    """What findings and pages call a method's parts. Each comment shows the matching estimator's."""

    step: str  # after "matching"
    verb: str  # the usual practice is to "match"
    adjusted: str  # the "matched" controls
    conditioned: str  # units are "matched" on the outcome's past
    likened: str  # cohorts were never "matched to" one another
    used: str  # treated units that are not "matched"
    units: str  # 12 of its 30 "matched units"
    unused: str  # controls that are "not chosen as a match"
    comparison: str  # each "match"
    comparisons: str
    quality_heading: str
    efficiency_heading: str | None
    """None leaves that section out."""
    against_imbalance: str
    against_few_controls: str = ""
    against_dominant_control: str = ""
    beyond_weights: str = ""
    """What besides K sets the estimate apart from a regression on the weighted sample, in every study."""


class Variant(NamedTuple):
    """A row of `specifications`. An asymptotic one makes no allowance for a small sample."""

    target: CohortTarget
    is_asymptotic: bool = False


@dataclass(frozen=True, eq=False)
class Rung:
    """One cohort's effect with one number of neighbours."""

    effect: CohortTarget
    alpha: float | None = None
    note: str = ""


class Bound(NamedTuple):
    """The least standard error that any estimator could have. If it `is_attained`, it is the rung's."""

    std_error: float | None = None
    note: str = ""
    is_attained: bool = False


class Ladder(Protocol):
    rungs: Mapping[int, Rung]

    def bound(self, outcome: "Outcome") -> Bound: ...


class Method(ABC):
    """
    Attributes
    ----------
    specifications
        Its rows of that table, in order. `variant` gives those that are not every method's.
    labels
        For a table of the report, the labels that it words differently.
    rules
        The rule behind each of its findings that has a threshold, by code.
    balances_by_score
        Then covariates are balanced only as randomisation would balance them.
    """

    words: Words
    specifications: tuple[str, ...]
    labels: Mapping[str, Mapping[str, str]] = {}
    rules: Mapping[str, str] = {}
    balances_by_score = False
    seeks_neighbors = False

    @abstractmethod
    def match(
        self, panel: Panel, settings: Matching, request: MatchRequest, covariates: Covariates, threads: int
    ) -> Match:
        """Who is kept, and with what weight. If nobody is, its `unmatched_reason` says why."""

    @abstractmethod
    def estimator(self, design: "Design", match: Match, like: Estimator | None = None) -> Estimator:
        """`like` is the match's estimator with the bias correction switched, and only saves time."""

    def variant(self, name: str, effect: CohortTarget) -> Variant:
        raise KeyError(name)

    @abstractmethod
    def describe(self, study: Study, label: Callable[[str], str], has_several: bool) -> Iterator[str]:
        """The methods paragraph's sentences on the weights. `has_several` comparisons, or only one."""

    @abstractmethod
    def describe_errors(self, is_matched: bool) -> tuple[str, list[str]]:
        """A sentence on the source of the standard errors, and what they allow for beyond it."""

    @abstractmethod
    def split_naive_error(self, outcome: "Outcome", target: Target, naive_variance: float) -> Row:
        """Why the naive variance differs from that of `uncorrected`: the parts, or a note."""

    def placebo(self, design: "Design", cohort: Cohort) -> CohortTarget:
        """An estimate that should be zero. Empty if the cohort has too few pre-periods."""
        return cohort.placebo()

    def uncorrected(self, target: Target) -> Target:
        """The version to set beside the error that a regression on the weighted sample prints."""
        return target

    def wider_weights(self, estimator: Estimator) -> Iterator[np.ndarray]:
        """Ever wider weights on the pool around the treated, short of the whole pool."""
        yield estimator.match.weight_in_pool

    def quality(self, panel: Panel, study: Study, match: Match) -> Row:
        """Its further columns of `match_quality`."""
        return {}

    def match_findings(self, panel: Panel, study: Study, match: Match) -> list[Finding]:
        return []

    def outcome_findings(self, outcome: "Outcome", std_error: float) -> list[Finding]:
        """`std_error` is the overall effect's, or 0 if it has none."""
        return []

    def ladder(self, design: "Design", effect: CohortTarget) -> Ladder | None:
        """A cohort under other numbers of neighbours, for the `efficiency` table."""
        return None
