"""Designs for the differences between subgroups, and for the warning that an alternative disagrees."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from postmatch.data.time.periods import NEVER
from postmatch.panel.model import Column, Panel
from postmatch.simulation.design import NOMINAL, Design
from postmatch.simulation.worlds import OUTCOME, StaggeredWorld


@dataclass(frozen=True)
class GroupedWorld(StaggeredWorld):
    """Units fall at random into `n_groups` with the same effect, so every true difference is zero.

    With `shared_controls`, the never-treated are in no group. In a world with clusters, each group has a
    shock of its own in each cluster and period, besides the cluster's.
    """

    n_groups: int = 2
    shared_controls: bool = False

    def draw(self, rng: np.random.Generator) -> Panel:
        panel = super().draw(rng)
        group, outcome = rng.integers(self.n_groups, size=len(panel.units)), panel.outcomes[OUTCOME]
        if panel.cluster is not None:
            shocks = rng.normal(0, 0.25, (self.n_clusters, self.n_groups, self.n_periods))
            outcome = outcome + shocks[panel.cluster, group]
        codes = np.where(self.shared_controls & (panel.start == NEVER), np.nan, group)
        column = Column(codes, tuple(map(str, range(self.n_groups))))
        return replace(panel, outcomes={OUTCOME: outcome}, subgroups={"group": column})


def _design(name: str, words: str, world: GroupedWorld, **matching: Any) -> Design:
    estimators = ("difference", *["equality"] * (world.n_groups > 2))
    targets = {(estimator, "coverage"): NOMINAL for estimator in estimators}
    return Design(f"subgroups-{name}", "subgroups", words, world, matching, {}, estimators, targets, 1000)


def _sound(name: str, words: str, world: StaggeredWorld) -> Design:
    targets = {("agrees", "coverage"): (96.0, 100.0)}
    return Design(f"agree-{name}", "alternatives", words, world, {}, {}, ("agrees",), targets, 250)


_WORLD = GroupedWorld((150, 150), (2, 3), 300, 5)
_SHARED = replace(_WORLD, shared_controls=True)
_STATES: dict[str, Any] = {"n_clusters": 24, "assigned_by": "cluster"}
_SOUND = StaggeredWorld((150, 150), (3, 4), 300, 6)
ALL = [
    _design("own", "Two groups with their own controls", _WORLD),
    _design("shared", "Three groups that share 100 controls", replace(_SHARED, n_groups=3, n_controls=100)),
    _design("clusters", "Two groups within each of 24 clusters", replace(_WORLD, **_STATES)),
    _design(
        "weighted",
        "Two groups that share controls, with weights and entropy balancing",
        replace(_SHARED, weight_sigma=0.6),
        method="entropy",
    ),
    _sound("units", "Two cohorts of 150 against 300 controls", _SOUND),
    _sound("clusters", "The same in 24 clusters", replace(_SOUND, **_STATES)),
    _sound(
        "states",
        "50 states, with cohorts of 1, 8 and 11",
        StaggeredWorld((1, 8, 11), n_controls=30, alike=True),
    ),
]
