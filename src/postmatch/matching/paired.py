"""Who was matched to whom."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from postmatch._helpers.holding import held
from postmatch.design.match import Match
from postmatch.design.plan import MatchRequest
from postmatch.matching.links import Links
from postmatch.matching.space import Logit


@dataclass(frozen=True, eq=False, kw_only=True)
class PairedMatch(Match):
    """Each treated unit with controls of its own, and the neighbourhoods that the variances need.

    Attributes
    ----------
    cell
        The exact cell of the treated and then the pool.
    weights, distance
        W, with a row that sums to 1 for each matched treated unit, and the distance behind each weight.
    neighborhoods
        0/1 links from the matched units; see `postmatch.matching.neighborhoods`.
    rank
        The number of dimensions of the metric.
    tied_share
        The share of matched treated units that have more controls than were asked for.
    """

    cell: np.ndarray
    weights: Links
    distance: np.ndarray
    neighborhoods: Mapping[str, Links] = field(default_factory=dict)
    rank: int = 0
    tied_share: float = 0.0
    logits: tuple[Logit, ...] = ()

    @property
    def weight_in_pool(self) -> np.ndarray:
        return self._column_sums

    @held
    def _column_sums(self) -> np.ndarray:
        """K_j = Σ_i w_i W_ij."""
        return self.weights.column_sums(row_weight=self.treated_weight)

    @held
    def control_square_weight(self) -> np.ndarray:
        """K'_j = Σ_i W_ij² of each matched control."""
        shares = self.weights.weight
        if self.unit_weight is None and len(shares) and shares.min() == shares.max():
            return self.control_weight * shares[0]
        return self.weights.column_sums(power=2)[self.used]

    @property
    def n_pairs(self) -> int:
        return int(self.weights.pairs_per_link.sum())

    def pairs(self) -> dict[str, np.ndarray]:
        row, control, link = self.weights.pairs()
        sampling = 1.0 if self.weights.pool_weight is None else self.weights.pool_weight[control]
        order = np.argsort(row * len(self.request.pool) + control, kind="stable")
        return {
            "treated_unit": self.treated[row[order]],
            "control_unit": self.request.pool[control[order]],
            "weight": (self.weights.weight[link] * sampling)[order],
            "distance": self.distance[link[order]],
        }

    @classmethod
    def failed(cls, request: MatchRequest, reason: str, advice: str) -> "PairedMatch":
        nothing = np.empty(0, np.intp)
        pool_group = np.zeros(len(request.pool), np.intp)
        return cls(
            request=request,
            matched=np.zeros(len(request.treated), bool),
            cell=np.zeros(len(request.units), np.intp),
            weights=Links(nothing, pool_group, np.zeros(1, np.intp), nothing, np.empty(0)),
            distance=np.empty(0),
            unmatched_reason=reason,
            advice=advice,
        )
