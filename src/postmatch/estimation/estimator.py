"""What an estimator hands on for one comparison: unit weights, estimates and influence values.

Averages, variances and tests are functions of these alone, and know nothing of how they were made.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from postmatch.design.contrasts import Contrast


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
    """

    treated: Arm
    controls: Arm
    scale: float = 1.0
    lone: np.ndarray | None = None
    tied_to: np.ndarray | None = None

    @cached_property
    def total(self) -> float:
        return float(self.treated.weight.sum())

    @property
    def has_one_pool_cluster(self) -> bool:
        """Then the controls' noise is common to all the treated, and no influence value shows it."""
        return self.lone is not None and self.tied_to is None


@dataclass(frozen=True, eq=False)
class Influence:
    """N·ψ, as each arm's units by contrasts: an estimate's error is about the sum of ψ over all units.

    `first_step` is the treated's part in a fitted model. Unlike `treated`, it is no residual from a mean.
    """

    treated: np.ndarray
    controls: np.ndarray
    first_step: np.ndarray | None = None


@dataclass(frozen=True, eq=False)
class Residuals:
    """How far pool `units` lie from what other clusters predict for them, as units by contrasts."""

    units: np.ndarray
    weight: np.ndarray
    values: np.ndarray


@dataclass(frozen=True, eq=False)
class Estimates:
    """A `value` for each contrast, with its `variance` if the estimator has a formula of its own."""

    value: np.ndarray
    variance: np.ndarray | None
    influence: Influence | None


class Estimator(Protocol):
    """One comparison, ready for any number of outcomes."""

    @property
    def weights(self) -> UnitWeights: ...

    @property
    def has_own_variance(self) -> bool:
        """Whether an estimate from this comparison alone needs no influence values for its variance."""

    def prepare(self) -> None:
        """Do the searches and fits that every outcome needs, while the match's covariates are at hand."""

    def estimate(self, outcome: np.ndarray, contrasts: Sequence[Contrast], with_influence: bool) -> Estimates:
        """`outcome` is the whole panel's, as units by periods."""

    def pool_residuals(self, outcome: np.ndarray, contrasts: Sequence[Contrast]) -> Residuals | None:
        """What a single treated cluster borrows its variance from. None forbids that."""

    def gaps(self, outcome: np.ndarray, contrast: Contrast) -> np.ndarray:
        """d_i of each treated unit that has weight. Their weighted mean is the estimate."""
