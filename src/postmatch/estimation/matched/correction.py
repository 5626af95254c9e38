"""Which controls the bias correction fits its slopes on. The choice never looks at an outcome."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from postmatch._helpers.holding import counting, held, hold, recall
from postmatch.estimation.matched.pool import Pool
from postmatch.estimation.matched.regression import Regression
from postmatch.matching.neighborhoods import PEERS
from postmatch.matching.paired import PairedMatch

CONTROLS_PER_SLOPE = 5
FIRST_WIDTH = 16
GOOD_GROWTH = 2.0
MOST_LINKS = 4_000_000
"""A search for more neighbours than this, over all the treated, gives way to the whole pool."""
NEGLIGIBLE = 1e-7
"""A mean gap, in standard deviations, that is only rounding."""


@dataclass(frozen=True, eq=False)
class Correction:
    """A regression with weights Ω on the pool units `fitted`.

    `width` is the number of neighbours behind Ω: None if Ω is K, and the pool's size for all of it.
    """

    regression: Regression
    fitted: np.ndarray
    width: int | None
    match: PairedMatch
    gap: np.ndarray
    growth: float = 1.0

    @held
    def weight(self) -> np.ndarray:
        """K̃ for the whole pool."""
        weight = self.match.weight_in_pool.copy()
        weight[self.fitted] += self.regression.weight_shift(self.gap)
        return weight


class Corrections:
    """The ways to close one match's `gap`: Σ_treated w z − Σ K z."""

    def __init__(self, match: PairedMatch, pool: Pool, gap: np.ndarray) -> None:
        self.match, self.pool, self.gap = match, pool, gap
        self._treated = np.flatnonzero(match.matched)

    @cached_property
    def published(self) -> Correction:
        """On the matched controls, as Abadie and Imbens fit it."""
        return self._fit(self.match.weight_in_pool, None)

    @property
    def is_needed(self) -> bool:
        return not self._is_negligible(self.gap)

    @cached_property
    def chosen(self) -> Correction | None:
        """The first that is enough and adds little noise; else the quietest. None if none is enough."""
        if not self.is_needed:
            return self.published
        enough = []
        for found in filter(self._is_enough, self._widening()):
            found = self._with_growth(found)
            if found.growth <= GOOD_GROWTH or (self.pool.is_listed and found.width is None):
                return found
            enough.append(found)
        # Widths that reach the same controls differ only by rounding, and the narrowest stands for them.
        return min(enough, key=lambda found: round(np.log(found.growth), 9), default=None)

    def _widening(self) -> Iterator[Correction]:
        yield self.published
        yield from (self._fit(self._shared_among(width), width) for width in self._widths())
        yield self._from(self.pool.regression, counting(self.pool.size), self.pool.size)

    def wider_weights(self) -> Iterator[np.ndarray]:
        """Ω of each width. They are kept, as every outcome and baseline asks again."""
        for width in self._widths():
            if (omega := recall(self, f"_omega_{width}")) is None:
                omega = self._shared_among(width)
                hold(self, f"_omega_{width}", omega, omega.nbytes)
            yield omega

    def _widths(self) -> Iterator[int]:
        width, size = FIRST_WIDTH, self.pool.size
        most = MOST_LINKS // self.pool.surroundings.n_distinct(self._treated)
        # Without a metric, all of a cell's controls are equally near.
        while width < size and width <= max(most * bool(self.match.rank), FIRST_WIDTH):
            yield width
            width *= 2

    def _shared_among(self, neighbors: int) -> np.ndarray:
        stored = self.match.neighborhoods.get("treated_peers") if neighbors == PEERS else None
        links = stored or self.pool.surroundings.nearest(self._treated, neighbors)
        return links.shared_out(self.pool.weight).column_sums(row_weight=self.match.treated_weight)

    def _fit(self, omega: np.ndarray, width: int | None) -> Correction:
        if omega.all():
            regression = self.pool.fit(slice(self.pool.n_treated, None), omega, CONTROLS_PER_SLOPE)
            return self._from(regression, counting(len(omega)), width)
        fitted = np.flatnonzero(omega != 0)
        regression = self.pool.fit(fitted + self.pool.n_treated, omega[fitted], CONTROLS_PER_SLOPE)
        return self._from(regression, fitted, width)

    def _from(self, regression: Regression, fitted: np.ndarray, width: int | None) -> Correction:
        return Correction(regression, fitted, width, self.match, self.gap)

    def _is_negligible(self, gap: np.ndarray) -> bool:
        return bool(np.linalg.norm(gap) <= NEGLIGIBLE * self.match.total)

    @cached_property
    def _gap_in_reach(self) -> np.ndarray:
        return self.pool.within_categories(self.gap)

    def _is_enough(self, found: Correction) -> bool:
        fit = found.regression
        return not fit.skipped and (
            self._is_negligible(fit.out_of_reach(self.gap))
            or self._is_negligible(fit.out_of_reach(self._gap_in_reach))
        )

    @cached_property
    def _one_neighbor(self) -> float:
        is_own = self.pool.takes_nearest and self.match.n_pairs == len(self._treated)
        weight = self.match.control_weight if is_own else self._shared_among(1)
        return float(weight @ weight)

    def _with_growth(self, found: Correction) -> Correction:
        """ΣK̃² over ΣK². Where that is large, one neighbour's ΣK² is allowed too, if it is larger."""
        squares, before = (float(own @ own) for own in (found.weight, self.match.control_weight))
        if squares > GOOD_GROWTH * before:
            before = max(before, self._one_neighbor)
        return replace(found, growth=squares / before)
