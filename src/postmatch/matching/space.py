"""Where a matching method puts the units. A method is a function from covariates to a `Space`."""

from dataclasses import dataclass

import numpy as np

from postmatch._helpers.finding import Finding
from postmatch.design.covariates import Covariates


@dataclass(frozen=True, eq=False)
class Logit:
    """One fit behind a score: the `rows` that it is fitted on, their `propensity`, and those that it
    `serves`.
    """

    rows: np.ndarray
    propensity: np.ndarray
    serves: np.ndarray


@dataclass(frozen=True, eq=False)
class Space:
    """Coordinates of the treated and then the pool, in which distance is Euclidean.

    Attributes
    ----------
    points
        A row for each unit.
    identity
        Columns that are equal wherever the points are. They find ties without trusting rounding.
    strata
        Columns on which a control must agree with its treated unit.
    propensity
        An estimated propensity score, whose noise then enters the variance.
    unmatchable
        Units that the method itself rules out of any match, though not out of the pool. `n_unsupported` of
        them lie outside the common support.
    logits
        Under `score_by`, the fits behind the score. Otherwise there is one, on all units.
    """

    points: np.ndarray
    identity: tuple[np.ndarray, ...] = ()
    strata: tuple[np.ndarray, ...] = ()
    propensity: np.ndarray | None = None
    unmatchable: np.ndarray | None = None
    findings: tuple[Finding, ...] = ()
    logits: tuple[Logit, ...] = ()
    n_unsupported: int = 0

    @classmethod
    def of(cls, covariates: Covariates, points: np.ndarray) -> "Space":
        """For points that are equal wherever the covariates are."""
        return cls(points, identity=tuple(term.values for term in covariates.terms))


class MatchingFailed(Exception):
    """The method cannot place these units. The arguments are the reason and the advice."""
