"""A plan: an outcome's comparisons, the matches that they ask for, and the reasons for losing units."""

import hashlib
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from postmatch.panel.model import Drop


@dataclass(frozen=True)
class FittedTo:
    """The outcome and the periods that a method fits its weights to."""

    outcome: str
    pre: tuple[int, ...]
    post: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class MatchRequest:
    """A cohort's treated units and their pool, as positions in the panel, and where to read covariates."""

    cohort: int
    read_at: int
    treated: np.ndarray
    pool: np.ndarray
    fitted_to: FittedTo | None = None

    @cached_property
    def key(self) -> str:
        digest = hashlib.sha256(f"{self.cohort} {self.read_at} {len(self.treated)} ".encode())
        for units in (self.treated, self.pool):
            digest.update(units.astype("<i4").data)
        if self.fitted_to:
            digest.update(repr(self.fitted_to).encode())
        return digest.hexdigest()[:20]

    @property
    def units(self) -> np.ndarray:
        return np.concatenate([self.treated, self.pool])


@dataclass(frozen=True, eq=False)
class Comparison:
    """One cohort against one pool. Periods are positions in the panel.

    `spell` counts the cohort's changes of pool; the first pool also gives its pre-period cells. Without a
    `request`, `obstacle` says why there can be no estimate, and `advice` what might help. `could_keep` is
    the number of the cohort's units that `incomplete: keep` would offer for matching. `baseline` are the
    pre-periods that the whole cohort is measured from.
    """

    cohort: int
    pre: tuple[int, ...]
    anticipated: tuple[int, ...]
    post: tuple[int, ...]
    spell: int = 0
    request: MatchRequest | None = None
    losses: tuple[Drop, ...] = ()
    obstacle: str | None = None
    advice: str = ""
    could_keep: int | None = None
    baseline: tuple[int, ...] = ()

    @property
    def own_periods(self) -> tuple[int, ...]:
        """The periods that it is named by: its post-periods, or else those that it measures."""
        return self.post or (*self.pre[:-1], *self.anticipated)

    @property
    def periods(self) -> list[int]:
        return [*self.pre, *self.anticipated, *self.post]


@dataclass(frozen=True, eq=False)
class Plan:
    """An outcome's comparisons. `observed` are the periods in which anybody has it.

    `pooled` are the matches of the pooled regression, whose units are complete in all of those.
    """

    observed: tuple[int, ...]
    comparisons: tuple[Comparison, ...]
    pooled: tuple[MatchRequest, ...]

    @property
    def requests(self) -> tuple[MatchRequest, ...]:
        own = [comparison.request for comparison in self.comparisons if comparison.request]
        return tuple({request.key: request for request in (*own, *self.pooled)}.values())

    def fitted_to(self, outcome: str) -> "Plan":
        """With matches of this outcome's own, for a method that fits its weights to it."""

        def own(request: MatchRequest, pre: tuple[int, ...], post: tuple[int, ...]) -> MatchRequest:
            return replace(request, fitted_to=FittedTo(outcome, pre, post))

        def throughout(request: MatchRequest) -> MatchRequest:
            pre = tuple(t for t in self.observed if t <= request.read_at)
            return own(request, pre, tuple(t for t in self.observed if t >= request.cohort))

        comparisons = (
            replace(c, request=c.request and own(c.request, c.pre, c.post)) for c in self.comparisons
        )
        return Plan(self.observed, tuple(comparisons), tuple(map(throughout, self.pooled)))


OUTCOME_MISSING = "outcome missing"
COVARIATE_MISSING = "covariate missing"
WEIGHT_MISSING = "weight missing"
WEIGHT_ZERO = "weight of zero"
HISTORY_MISSING = "treatment history missing"
CLUSTER_MISSING = "cluster missing"
NOT_ELIGIBLE, NOT_ELIGIBLE_AS_CONTROL = "not eligible", "not eligible as a control"
ELIGIBILITY_MISSING = "eligibility missing"
BASELINE_NOT_POSITIVE = "baseline not above zero"
NOBODY_ELIGIBLE = "none of its units is eligible"
NOBODY_LATER = "no unit starts after the delay"
SHORT_HISTORY = "too few periods for the history"
HISTORY_UNSHARED = "no control with the same treatment history"
NOT_THROUGHOUT = "cohort not seen throughout the window"
NO_POOL = "no untreated unit is left to compare with"


OUTSIDE_THE_POPULATION = (NOT_ELIGIBLE, NOT_ELIGIBLE_AS_CONTROL)
_INCOMPLETE = (
    OUTCOME_MISSING,
    COVARIATE_MISSING,
    WEIGHT_MISSING,
    HISTORY_MISSING,
    CLUSTER_MISSING,
    ELIGIBILITY_MISSING,
)


def is_incomplete(reason: str) -> bool:
    """Whether a reason in the `sample` table is a lack of data. A colon sets off its detail."""
    return reason.partition(":")[0] in _INCOMPLETE
