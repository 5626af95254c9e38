"""Designs in which treatment goes on and off. The truth is the effect of switching on, not of being on."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import expit

from postmatch.data.time.periods import NEVER
from postmatch.panel.model import Column, Panel
from postmatch.simulation.design import Design
from postmatch.simulation.worlds import autoregressive, make_panel

_POST = 3


@dataclass(frozen=True)
class SwitchingWorld:
    """Being on adds 1 on average, and a unit's own effect is the same in all its episodes.

    In each period a unit's state is drawn afresh with the chance `churn`, from odds that rise with its
    covariate, which also tilts its trend. A switch therefore still shows e periods later with the chance
    (1 − churn)^e, whatever the covariate. With `n_clusters`, these switch whole and share shocks.
    """

    n_units: int = 300
    n_periods: int = 12
    history: int = 2
    churn: float = 0.5
    n_clusters: int | None = None
    weighted: bool = False

    @property
    def covariates(self) -> list[str]:
        return ["x1"]

    def event_effect(self, event_time: int) -> float:
        return (1 - self.churn) ** event_time if event_time >= 0 else 0.0

    @property
    def overall_effect(self) -> float:
        return sum(map(self.event_effect, range(_POST))) / _POST

    def draw(self, rng: np.random.Generator) -> Panel:
        n_groups = self.n_clusters or self.n_units
        group, x = np.arange(self.n_units) % n_groups, rng.normal(size=n_groups)
        on = rng.random((n_groups, self.n_periods)) < expit(0.5 * x - 0.3)[:, None]
        for period in range(1, self.n_periods):
            on[:, period] = np.where(rng.random(n_groups) < self.churn, on[:, period], on[:, period - 1])
        noise = autoregressive(rng, n_groups, self.n_periods, 0.8)[group]
        effect, on, x = (1 + 0.5 * rng.normal(size=n_groups))[group], on[group], x[group]
        if self.n_clusters:
            x = x + 0.5 * rng.normal(size=self.n_units)
            noise += autoregressive(rng, self.n_units, self.n_periods, 0.8)
        outcome = np.outer(1 + 0.3 * x, np.arange(self.n_periods)) + noise + effect[:, None] * on
        switches = on[:, 1:] & ~on[:, :-1]
        start = np.where(switches.any(axis=1), switches.argmax(axis=1) + 1, NEVER)
        return replace(
            make_panel(start, outcome, {"x1": x}, group if self.n_clusters else None),
            treatment=on.astype(np.int8),
            history=self.history,
            weights=Column(rng.lognormal(sigma=0.6, size=self.n_units)) if self.weighted else None,
        )


def _design(name: str, description: str, world: SwitchingWorld, **matching: Any) -> Design:
    data = {"cohort": None, "treatment": "treated", "reversals": "episodes", "history": world.history}
    return Design(
        name,
        "episodes",
        description,
        world,
        matching,
        {"window": {"pre": world.history, "post": _POST}, "same_cohorts": True},
        estimators=("overall",),
        targets={("overall", "coverage"): (93, 98)},
        default_reps=1000,
        data=data | ({"weights": "weight"} if world.weighted else {}),
    )


ALL = [
    _design("switching", "300 units over 12 periods", SwitchingWorld()),
    _design(
        "switching-states",
        "50 units over 18 periods, with a history of 3 and 4 neighbours",
        SwitchingWorld(50, 18, 3, churn=0.4),
        neighbors=4,
    ),
    _design(
        "switching-clusters",
        "300 weighted units in 50 clusters that switch whole",
        SwitchingWorld(n_clusters=50, weighted=True),
    ),
    _design("switching-entropy", "300 units, by entropy balancing", SwitchingWorld(), method="entropy"),
]
