"""What an estimator takes and hands on for one comparison.

It takes one number for each unit of each arm, and gives weights on units, estimates and influence values.
Averages, variances and tests are functions of these alone, and know nothing of how they were made.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from postmatch.design.match import Match


class Changes(NamedTuple):
    """ΔY of a request's treated and of its pool, as units by contrasts. An estimator only reads them."""

    treated: np.ndarray
    pool: np.ndarray


@dataclass(frozen=True, eq=False)
class Arm:
    """The treated or the control units that have an influence value, as positions in the panel.

    `weight` is each one's weight in the comparison. It is 0 for a unit that enters only a fitted model.
    """

    units: np.ndarray
    weight: np.ndarray

    @cached_property
    def used(self) -> np.ndarray:
        return self.units if self.weight.all() else self.units[self.weight > 0]


@dataclass(frozen=True, eq=False)
class UnitWeights:
    """Who stands behind a comparison. Each arm's weights add up to N, and no outcome changes them.

    Attributes
    ----------
    scale
        What turns these weights into the user's own, and so makes comparisons comparable.
    lone
        Which controls have no residual, because no other cluster could stand in for theirs.
    tied_to
        For each treated unit, the lone control whose noise its influence value holds, or −1.
    cluster
        The study's cluster of every unit of the panel, as this comparison reads it.
    """

    treated: Arm
    controls: Arm
    scale: float = 1.0
    lone: np.ndarray | None = None
    tied_to: np.ndarray | None = None
    cluster: np.ndarray | None = None

    @cached_property
    def total(self) -> float:
        return float(self.treated.weight.sum())

    @property
    def has_one_pool_cluster(self) -> bool:
        """Then the controls' noise is common to all the treated, and no influence value shows it."""
        return self.lone is not None and self.tied_to is None


@dataclass(frozen=True, eq=False)
class Residuals:
    """How far pool `units` lie from what other clusters predict for them, as units by contrasts."""

    units: np.ndarray
    weight: np.ndarray
    values: np.ndarray


@dataclass(frozen=True, eq=False)
class Influence:
    """N·ψ, as each arm's units by contrasts: an estimate's error is about the sum of ψ over all units.

    `first_step` is the treated's part in a fitted model. Unlike `treated`, it is no residual from a mean.
    `residuals` are the controls' own r, weighted by K·w, from which the variance can allow for skew.
    """

    treated: np.ndarray
    controls: np.ndarray
    first_step: np.ndarray | None = None
    residuals: Residuals | None = None


class Fit(Protocol):
    """An estimator's answers for some changes, with a column or an entry for each contrast."""

    @property
    def value(self) -> np.ndarray:
        """The average effect on the treated (ATT)."""

    @property
    def gaps(self) -> np.ndarray:
        """d_i of each treated unit that has weight. Their weighted mean is the estimate."""

    def variance(self) -> np.ndarray | None:
        """From a closed form, if the estimator has one for this comparison alone."""

    def influence(self) -> Influence: ...

    def pool_residuals(self) -> Residuals | None:
        """What a single treated cluster borrows its variance from. None forbids that."""


class Estimator(Protocol):
    """One comparison, ready for any number of outcomes."""

    @property
    def match(self) -> Match: ...

    @property
    def weights(self) -> UnitWeights: ...

    @property
    def corrected_weight(self) -> np.ndarray:
        """K̃ of every pool unit, which holds any regression: the estimate is (Σ w ΔY − Σ K̃ ΔY) / N."""

    @property
    def published(self) -> bool:
        """Whether it keeps to a published formula, with none of our allowances."""

    def fit(self, changes: Changes) -> Fit: ...
