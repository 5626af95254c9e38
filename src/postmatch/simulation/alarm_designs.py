"""Whole studies with a clear effect. Sound ones must raise no alarm, and a drift must."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from postmatch.panel.model import Panel
from postmatch.simulation.design import Design, Range
from postmatch.simulation.episode_designs import SwitchingWorld
from postmatch.simulation.field_worlds import StatesWorld
from postmatch.simulation.worlds import OUTCOME, StaggeredWorld, World, linear_trend


@dataclass(frozen=True)
class Scaled:
    """A world whose effect of 1 on average is made `size`."""

    world: World
    size: float

    @property
    def covariates(self) -> list[str]:
        return self.world.covariates

    @property
    def overall_effect(self) -> float:
        return self.size * self.world.overall_effect

    def event_effect(self, event_time: int) -> float:
        return self.size * self.world.event_effect(event_time)

    def draw(self, rng: np.random.Generator) -> Panel:
        panel = self.world.draw(rng)
        on = (
            np.arange(len(panel.periods)) >= panel.start[:, None]
            if panel.treatment is None
            else panel.treatment
        )
        return replace(panel, outcomes={OUTCOME: panel.outcomes[OUTCOME] + (self.size - 1) * on})


def _design(name: str, words: str, world: World, allowed: Range = (85, 100), **settings: Any) -> Design:
    targets = {("calm", "coverage"): allowed}
    return Design(
        name,
        "warnings",
        words,
        world,
        estimators=("calm",),
        targets=targets,
        default_reps=200,
        **settings,
    )


_CONSTANT = StaggeredWorld(effect_slope=(), varies=False, trend=linear_trend)
_FIRMS = replace(_CONSTANT, sizes=(100, 100, 100), starts=(4, 5, 6), n_controls=700, n_periods=10)
_STATES = replace(
    _CONSTANT, sizes=(1, 3, 2) * 4, starts=tuple(range(4, 16)), n_controls=26, n_periods=20, alike=True
)
_EPISODES = {"cohort": None, "treatment": "treated", "reversals": "episodes", "history": 3}
ALL = [
    _design("calm-firms", "1,000 firms in three cohorts over 10 years", Scaled(_FIRMS, 0.8)),
    _design("calm-states", "50 states, 24 of them in 12 cohorts", Scaled(_STATES, 2.5)),
    _design(
        "calm-episodes",
        "300 units that switch on and off",
        Scaled(SwitchingWorld(n_periods=10, history=3), 1.5),
        data=_EPISODES,
        estimation={"window": {"post": 3}},
    ),
    _design(
        "calm-random",
        "Counties of 50 states, 24 of them treated at random, with the state's covariates",
        Scaled(StatesWorld((3, 4) * 12, (15, 40), of_states=True, shift=0.0), 2.2),
        data={"cluster": "state"},
    ),
    _design(
        "drift-firms",
        "The 1,000 firms, where a steady drift makes the whole effect",
        Scaled(replace(_FIRMS, divergence=0.12), 0.0),
        (0, 3),
    ),
    _design("drift-states", "The 50 states, likewise", Scaled(replace(_STATES, divergence=0.2), 0.0), (0, 3)),
]
