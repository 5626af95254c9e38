"""What every method makes of a request: the treated units that it keeps, and its weights K on the pool."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from postmatch._helpers.finding import Finding
from postmatch._helpers.holding import counting, is_counting
from postmatch.design.contrasts import Contrast
from postmatch.design.plan import MatchRequest


@dataclass(frozen=True, eq=False, kw_only=True)
class Match(ABC):
    """The cache stores a match field by field, those of a subclass too.

    Attributes
    ----------
    matched
        Which of the request's treated units have a control.
    propensity
        Any propensity score of the treated and then the pool.
    unmatched_reason, advice
        Why any treated unit has no control, as the `sample` table puts it, and what might help.
        `n_unsupported` of them were ruled out before, by `common_support`.
    unit_weight, weight_scale
        The sampling weights of the treated and then the pool are their product. None stands for ones.
    """

    request: MatchRequest
    matched: np.ndarray
    propensity: np.ndarray | None = None
    unmatched_reason: str = ""
    advice: str = ""
    findings: tuple[Finding, ...] = ()
    unit_weight: np.ndarray | None = None
    weight_scale: float = 1.0
    n_unsupported: int = 0

    @property
    @abstractmethod
    def weight_in_pool(self) -> np.ndarray:
        """K of every pool unit. They add up to N."""

    @property
    def period_weights(self) -> dict[int, float]:
        """λ of each pre-period, if the method weights them."""
        return {}

    def contrast(self, periods: tuple[int, ...], baseline: tuple[int, ...]) -> Contrast:
        """A change from all the pre-periods carries any `period_weights`."""
        return Contrast(periods, baseline)

    @property
    def n_pairs(self) -> int:
        return 0

    def pairs(self) -> dict[str, np.ndarray]:
        """The columns of the `matches` table, if there are `n_pairs`."""
        return {}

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
