"""Panels with the shapes that field data have: attrition, states and their counties, border pairs."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from postmatch.data.time.periods import NEVER
from postmatch.panel.model import Panel
from postmatch.simulation.worlds import autoregressive, linear_trend, make_panel


class _ConstantEffect:
    overall_effect = 1.0

    def event_effect(self, event_time: int) -> float:
        return float(event_time >= 0)


def _outcome(
    rng: np.random.Generator, slope: np.ndarray, noise: np.ndarray, effect: np.ndarray
) -> np.ndarray:
    periods = np.arange(noise.shape[1])
    return (
        rng.normal(size=(len(slope), 1)) + periods + np.outer(slope, periods / len(periods)) + noise + effect
    )


@dataclass(frozen=True)
class LeavingWorld:
    """A cohort of 400 with the effect 1 + event time over 8 periods, of which 90% is lost after two.

    They are lost `by` gaps in the outcome, or by a caliper once the only controls near them are treated.
    Those controls, a second cohort, have the constant effect 4.5, which is also the first cohort's mean.
    """

    by: Literal["gaps", "caliper"]
    noise: float = 1.0
    overall_effect = 4.5

    @property
    def covariates(self) -> list[str]:
        return ["x1"]

    def draw(self, rng: np.random.Generator) -> Panel:
        start = np.repeat([2, 2, 4, 4, NEVER], [40, 360, 10, 30, 300])
        leaves, apart = np.repeat([[0, 1, 0, 0, 0], [0, 1, 0, 1, 0]], [40, 360, 10, 30, 300], axis=1) > 0
        x = rng.random(len(start)) + 5 * (apart & (self.by == "caliper"))
        exposure = np.arange(10) - start[:, None]
        effect = np.where(start[:, None] == 2, 1.0 + exposure, 4.5) * (exposure >= 0)
        outcome = _outcome(rng, x, self.noise * autoregressive(rng, len(start), 10), effect)
        if self.by == "gaps":
            outcome[leaves, 4:] = np.nan
        return make_panel(start, outcome, {"x1": x})

    def event_effect(self, event_time: int) -> float:
        if event_time < 0:
            return 0.0
        early, late = (400 if event_time < 2 else 40), 0
        if event_time < 6:
            late = 40 if self.by == "gaps" else 10
        return (early * (1 + event_time) + late * 4.5) / (early + late)


@dataclass(frozen=True)
class StatesWorld(_ConstantEffect):
    """Counties in 50 states, with shocks to each state. The first states are treated, in `starts`.

    Attributes
    ----------
    counties
        The least and the most counties of a state. Sizes are spread evenly in logs.
    treated_counties
        If given, the number in each treated state.
    of_states
        Whether the covariates are the state's, or the county's own.
    """

    starts: tuple[int, ...]
    counties: tuple[int, int] = (5, 80)
    treated_counties: tuple[int, ...] = ()
    n_covariates: int = 2
    of_states: bool = False
    state_shock: float = 0.5
    n_states: int = 50
    shift: float = 0.3

    @property
    def covariates(self) -> list[str]:
        return [f"x{number}" for number in range(1, self.n_covariates + 1)]

    def draw(self, rng: np.random.Generator) -> Panel:
        least, most = np.log(self.counties)
        sizes = np.round(np.exp(rng.uniform(least, most, self.n_states))).astype(int)
        sizes[: len(self.treated_counties)] = self.treated_counties
        state = np.repeat(np.arange(self.n_states), sizes)
        start = np.array([*self.starts, *[NEVER] * (self.n_states - len(self.starts))])[state]
        x = rng.normal(size=(self.n_states if self.of_states else len(state), self.n_covariates))
        x = (x[state] if self.of_states else x) + self.shift * (start < NEVER)[:, None]
        noise = autoregressive(rng, len(state), 6)
        noise += self.state_shock * autoregressive(rng, self.n_states, 6)[state]
        outcome = _outcome(rng, 0.5 * linear_trend(x), noise, np.arange(6) >= start[:, None])
        return make_panel(start, outcome, dict(zip(self.covariates, x.T, strict=True)), state)


@dataclass(frozen=True)
class PairsWorld(_ConstantEffect):
    """120 border pairs in three cohorts. Each has one control, and a shock three times a unit's own.

    With `cluster="state"`, the two sides of a pair lie in one of 24 treated and 24 untreated states, which
    have shocks too.
    """

    treated_each: int = 1
    cluster: Literal["pair", "state"] | None = None

    @property
    def covariates(self) -> list[str]:
        return []

    def draw(self, rng: np.random.Generator) -> Panel:
        pair = np.repeat(np.arange(120), 1 + self.treated_each)
        is_treated = np.arange(len(pair)) % (1 + self.treated_each) > 0
        start = np.where(is_treated, 2 + pair % 3, NEVER)
        noise = autoregressive(rng, len(pair), 6) + 3 * autoregressive(rng, 120, 6)[pair]
        cluster = None if self.cluster is None else pair
        if self.cluster == "state":
            cluster = np.where(is_treated, pair % 24, 24 + pair // 5)
            noise += 0.5 * autoregressive(rng, 48, 6)[cluster]
        outcome = _outcome(rng, np.zeros(len(pair)), noise, np.arange(6) >= start[:, None])
        return make_panel(start, outcome, {"pair": pair.astype(float)}, cluster)
