"""The result of matching one cohort to one pool, and its stored form."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from postmatch._helpers.finding import Finding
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

    @cached_property
    def treated(self) -> np.ndarray:
        """The matched treated units, as positions in the panel."""
        return self.request.treated[self.matched]

    @cached_property
    def _pool_weight(self) -> np.ndarray:
        return self.weights.column_sums()

    @cached_property
    def used(self) -> np.ndarray:
        """The matched controls, as positions in the pool."""
        return np.flatnonzero(self._pool_weight)

    @cached_property
    def controls(self) -> np.ndarray:
        """The matched controls, as positions in the panel."""
        return self.request.pool[self.used]

    @cached_property
    def control_weight(self) -> np.ndarray:
        """K_j = Σ_i W_ij of each matched control."""
        return self._pool_weight[self.used]

    @cached_property
    def control_square_weight(self) -> np.ndarray:
        """K'_j = Σ_i W_ij² of each matched control."""
        return self.weights.column_sums(power=2)[self.used]
