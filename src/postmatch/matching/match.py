"""The result of matching one cohort to one pool, and its stored form."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from postmatch._helpers.finding import Finding
from postmatch._helpers.holding import counting, held, is_counting
from postmatch.design.plan import MatchRequest
from postmatch.matching.links import Links


@dataclass(frozen=True, eq=False)
class Match:
    """Who was matched to whom, with the neighbourhoods that the variances need.

    Attributes
    ----------
    matched
        Which of the request's treated units have a control. These are the rows of `weights`.
    cell, propensity
        The exact cell, and any propensity score, of the treated and then the pool.
    weights, distance
        W, whose rows sum to 1, and the distance behind each of its stored weights.
    neighborhoods
        0/1 links from the matched units; see `postmatch.matching.neighborhoods`.
    rank
        The number of dimensions of the metric.
    tied_share
        The share of matched treated units that have more controls than were asked for.
    unmatched_reason, advice
        Why any treated unit has no control, as the `sample` table puts it, and what might help.
    unit_weight, weight_scale
        The sampling weights of the treated and then the pool are their product. None stands for ones.
    is_paired
        False if the method weights the whole pool at once, so that all rows of W are equal.
    """

    request: MatchRequest
    matched: np.ndarray
    cell: np.ndarray
    weights: Links
    distance: np.ndarray
    neighborhoods: Mapping[str, Links] = field(default_factory=dict)
    propensity: np.ndarray | None = None
    rank: int = 0
    tied_share: float = 0.0
    unmatched_reason: str = ""
    advice: str = ""
    findings: tuple[Finding, ...] = ()
    unit_weight: np.ndarray | None = None
    weight_scale: float = 1.0
    is_paired: bool = True

    @cached_property
    def treated(self) -> np.ndarray:
        """The matched treated units, as positions in the panel."""
        return self.request.treated[self.matched]

    @cached_property
    def cohort_weight(self) -> np.ndarray:
        """w of the request's treated units, matched or not."""
        n_treated = len(self.matched)
        return np.ones(n_treated) if self.unit_weight is None else self.unit_weight[:n_treated]

    @cached_property
    def treated_weight(self) -> np.ndarray:
        """w of the matched treated units."""
        return self.cohort_weight[self.matched]

    @cached_property
    def total(self) -> float:
        """N = Σ w over the matched treated units."""
        return float(self.treated_weight.sum())

    @property
    def pool_weight(self) -> np.ndarray | None:
        """w of the pool, or None for ones."""
        return None if self.unit_weight is None else self.unit_weight[len(self.matched) :]

    @held
    def weight_in_pool(self) -> np.ndarray:
        """K_j = Σ_i w_i W_ij of every pool unit."""
        return self.weights.column_sums(row_weight=self.treated_weight)

    @property
    def n_pairs(self) -> int:
        return int(self.weights.pairs_per_link.sum()) if self.is_paired else 0

    @cached_property
    def used(self) -> np.ndarray:
        """The matched controls, as positions in the pool."""
        is_used = self.weight_in_pool != 0
        return counting(len(is_used)) if is_used.all() else np.flatnonzero(is_used)

    @cached_property
    def controls(self) -> np.ndarray:
        """The matched controls, as positions in the panel."""
        return self.request.pool if is_counting(self.used) else self.request.pool[self.used]

    @cached_property
    def control_weight(self) -> np.ndarray:
        """K of each matched control."""
        return self.weight_in_pool if is_counting(self.used) else self.weight_in_pool[self.used]

    @held
    def control_square_weight(self) -> np.ndarray:
        """K'_j = Σ_i W_ij² of each matched control."""
        shares = self.weights.weight
        if self.unit_weight is None and self.is_paired and len(shares) and shares.min() == shares.max():
            return self.control_weight * shares[0]
        return self.weights.column_sums(power=2)[self.used]

    @classmethod
    def failed(cls, request: MatchRequest, reason: str, advice: str) -> "Match":
        nothing = np.empty(0, np.intp)
        pool_group = np.zeros(len(request.pool), np.intp)
        weights = Links(nothing, pool_group, np.zeros(1, np.intp), nothing, np.empty(0))
        matched, cell = np.zeros(len(request.treated), bool), np.zeros(len(request.units), np.intp)
        return cls(request, matched, cell, weights, np.empty(0), unmatched_reason=reason, advice=advice)
