"""One two-way fixed effects regression over all cohorts."""

from dataclasses import dataclass

import numpy as np

from postmatch._helpers.groups import GroupSum, renumber
from postmatch.estimation.context import Design, Outcome
from postmatch.estimation.regression import Coefficient, sandwich


@dataclass(frozen=True, eq=False)
class Groups:
    """Weighted units by cohort, in order of start, with any never-treated last.

    `start` counts among the periods in which the outcome is observed; for the never-treated it is
    their number. `cohort` is the position in the panel.
    """

    units: np.ndarray
    weight: np.ndarray
    group: np.ndarray
    cohort: np.ndarray
    start: np.ndarray

    @classmethod
    def of(cls, design: Design, weight: np.ndarray) -> "Groups":
        units, observed = np.flatnonzero(weight), design.plan.observed
        start = design.panel.start[units]
        cohort, group = renumber(np.where(start > observed[-1], observed[-1] + 1, start))
        return cls(units, weight[units], group, cohort, np.searchsorted(observed, cohort))

    @property
    def mass(self) -> np.ndarray:
        return np.bincount(self.group, self.weight)

    def means(self, values: np.ndarray) -> np.ndarray:
        return GroupSum(self.group, len(self.start))(values * self.weight[:, None]) / self.mass[:, None]


def two_way_fixed_effects(
    outcome: Outcome, groups: Groups, values: np.ndarray, treated: np.ndarray
) -> Coefficient:
    """The within estimator on a balanced panel of `values`, whose unit means are already zero."""
    n_periods, share = values.shape[1], groups.mass / groups.weight.sum()
    dose = (np.arange(n_periods) >= groups.start[:, None]).astype(float)
    dose -= dose.mean(axis=1, keepdims=True)
    dose -= share @ dose
    spread = np.square(dose).sum(axis=1)[groups.group]
    centered = values - groups.weight @ values / groups.weight.sum()
    product = np.einsum("ut,ut->u", dose[groups.group], centered)
    total = groups.weight @ spread
    value = float(groups.weight @ product / total)
    influence = groups.weight * (product - value * spread) / total
    return sandwich(
        outcome.design.panel.cluster,
        value,
        (groups.units[treated], groups.units[~treated]),
        (influence[treated], influence[~treated]),
        values.size,
        n_periods,
        outcome.resolution,
    )
