"""Which controls each request's bias correction is fitted on, by the rule of `matched.correction`."""

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from postmatch.estimation.bundled.bundle import Bundle
from postmatch.estimation.bundled.regressions import Regressions
from postmatch.estimation.matched.correction import CONTROLS_PER_SLOPE, FIRST_WIDTH, GOOD_GROWTH, NEGLIGIBLE
from postmatch.estimation.matched.pool import POOL_PER_SLOPE

Sharing = Callable[[int, np.ndarray], np.ndarray]
"""K as it would be with so many neighbours, for the requests that a mask picks, and 0 for the others."""


class Corrections:
    """`mass` is Ω and `weight` is K̃, as requests by pool units. They hold where `is_found`.

    `is_wide` marks a fit on more than the matched controls. `gap` is Σ_treated w z − Σ K z.
    """

    def __init__(self, bundle: Bundle, matched: np.ndarray, gap: np.ndarray, shared_among: Sharing) -> None:
        self._bundle, self._matched, self._gap, self._shared_among = bundle, matched, gap, shared_among
        self._negligible = NEGLIGIBLE * bundle.mass(bundle.treated).sum(axis=1)
        self.mass, self.weight = matched.copy(), matched.copy()
        self.growth, self.is_wide = np.full(len(gap), np.inf), np.zeros(len(gap), bool)
        self._is_needed = np.linalg.norm(gap / bundle.spread, axis=1) > self._negligible
        for step, (is_offered, mass, per_slope) in enumerate(self._widening()):
            if is_offered.any():
                self._consider(np.flatnonzero(is_offered), mass[is_offered], per_slope, is_wide=step > 0)
        self.is_found = np.isfinite(self.growth)

    @property
    def _is_open(self) -> np.ndarray:
        return np.asarray(self._is_needed & (self.growth > GOOD_GROWTH))

    def _widening(self) -> Iterator[tuple[np.ndarray, np.ndarray, int]]:
        """The requests that are offered each fit, its Ω, and the controls that it needs for a slope."""
        bundle, width = self._bundle, FIRST_WIDTH
        yield self._is_open, self._matched, CONTROLS_PER_SLOPE
        size = bundle.present[:, bundle.pool].sum(axis=1)
        while (is_offered := self._is_open & (width < size)).any():
            yield is_offered, self._shared_among(width, is_offered), CONTROLS_PER_SLOPE
            width *= 2
        if self._is_open.any():
            yield self._is_open, bundle.mass(bundle.pool), POOL_PER_SLOPE

    def _consider(self, rows: np.ndarray, mass: np.ndarray, per_slope: int, is_wide: bool) -> None:
        bundle, gap, weight = self._bundle, self._gap[rows], self._matched[rows]
        units = np.flatnonzero(mass.any(axis=0))
        columns = bundle.columns[:, bundle.pool][:, units]
        fit = Regressions(columns, bundle.spread[rows], mass[:, units], per_slope)
        is_enough = ~fit.skipped & (fit.out_of_reach(gap) <= self._negligible[rows])
        if not is_enough.any():
            return
        before = _squares(weight)
        weight[:, units] += fit.weight_shift(gap, mass[:, units])
        squares = _squares(weight)
        if (is_large := squares > GOOD_GROWTH * before).any():
            before = np.where(is_large, np.maximum(before, self._one_neighbor[rows]), before)
        growth = squares / before
        is_quieter = np.log(growth).round(9) < np.log(self.growth[rows]).round(9)
        is_better = is_enough & (is_quieter | (growth <= GOOD_GROWTH))
        at = rows[is_better]
        self.mass[at], self.weight[at] = mass[is_better], weight[is_better]
        self.growth[at], self.is_wide[at] = growth[is_better], is_wide

    @cached_property
    def _one_neighbor(self) -> np.ndarray:
        return _squares(self._shared_among(1, self._is_needed))


def _squares(weight: np.ndarray) -> np.ndarray:
    return np.asarray(np.einsum("sj,sj->s", weight, weight))
