"""Designs that bias the estimate or its error. A draw must cover the truth, or be warned of."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from postmatch.data.time.periods import NEVER
from postmatch.panel.model import Column, Panel
from postmatch.simulation.design import Design
from postmatch.simulation.worlds import OUTCOME, autoregressive, make_panel

Generator = np.random.Generator


@dataclass(frozen=True)
class Scenario:
    """A world from a function. The effect is the same at every event time."""

    make: Callable[[Generator], Panel]
    overall_effect: float = 0.0
    covariates: list[str] = field(default_factory=list)

    def draw(self, rng: Generator) -> Panel:
        return self.make(rng)

    def event_effect(self, event_time: int) -> float:
        return self.overall_effect * (event_time >= 0)


def _starts(n_treated: int, n_controls: int, start: int) -> np.ndarray:
    return np.repeat([start, NEVER], [n_treated, n_controls])


def _higher_level(rng: Generator) -> tuple[np.ndarray, np.ndarray]:
    """The treated lie one standard deviation above the controls throughout, and there is no effect."""
    start = _starts(200, 800, 5)
    return start, ((start < NEVER) + rng.normal(size=1000))[:, None] + autoregressive(rng, 1000, 8)


def _controls_leave(rng: Generator) -> Panel:
    start, shocks = _starts(200, 800, 3), rng.normal(size=(1000, 8))
    is_gone = np.cumsum((shocks < -1) & (np.arange(8) > 3), axis=1) * (start == NEVER)[:, None] > 0
    return make_panel(start, np.where(is_gone, np.nan, shocks.cumsum(axis=1)), {})


def _mean_before(rng: Generator) -> Panel:
    start, outcome = _higher_level(rng)
    return make_panel(start, outcome, {"x1": outcome[:, :5].mean(axis=1)})


def _derived_lags(rng: Generator) -> Panel:
    start, outcome = _higher_level(rng)
    lags = {f"x{lag}": np.hstack([np.full((1000, lag), np.nan), outcome[:, :-lag]]) for lag in (1, 2)}
    return replace(make_panel(start, outcome, lags), sources=dict.fromkeys(lags, (OUTCOME,)))


def _in_groups(start: np.ndarray, outcome: np.ndarray, group: np.ndarray) -> Panel:
    column = Column(group.astype(float), tuple(map(str, range(group.max() + 1))))
    return replace(make_panel(start, outcome, {}), subgroups={"group": column})


def _opposite_drifts(rng: Generator) -> Panel:
    start, group = _starts(200, 800, 5), np.arange(1000) % 2
    drift = np.outer((start < NEVER) * (2 * group - 1), 0.15 * np.arange(8))
    return _in_groups(start, drift + autoregressive(rng, 1000, 8), group)


def _thirds_of_the_outcome(rng: Generator) -> Panel:
    start, outcome = _higher_level(rng)
    cuts = np.quantile(outcome[start < NEVER, 0], [1 / 3, 2 / 3])
    return _in_groups(start, outcome, np.searchsorted(cuts, outcome[:, 0]))


def _rare(rng: Generator) -> Panel:
    return make_panel(
        _starts(150, 1000, 5), (rng.random((1150, 6)) < 0.01) * 1.0, {"x1": rng.normal(size=1150)}
    )


def _spending(rng: Generator) -> Panel:
    outcome = rng.lognormal(0, 1.5, (1150, 12)) * (rng.random((1150, 12)) < 0.4)
    return make_panel(_starts(150, 1000, 6), outcome, {"x1": rng.normal(size=1150)})


_EIGHT = [f"x{number}" for number in range(1, 9)]


def _convex_growth(rng: Generator) -> Panel:
    x = rng.normal(size=(2000, 8))
    growth = np.outer(np.square(x.sum(axis=1)) / 8, 0.3 * np.arange(6))
    return make_panel(
        _starts(400, 1600, 3), growth + rng.normal(size=(2000, 6)), dict(zip(_EIGHT, x.T, strict=True))
    )


_GAINS, _SWITCH_ON, _SWITCH_OFF = np.array([0.5, 3.0]), np.array([0.1, 0.4]), 0.5
_SHARE_OFF = _SWITCH_OFF / (_SWITCH_ON + _SWITCH_OFF)


def _gainers_switch_more(rng: Generator) -> Panel:
    kind = rng.integers(2, size=400)
    on = np.empty((400, 12), bool)
    on[:, 0] = rng.random(400) > _SHARE_OFF[kind]
    for period in range(1, 12):
        on[:, period] = rng.random(400) < np.where(on[:, period - 1], 1 - _SWITCH_OFF, _SWITCH_ON[kind])
    switches = on[:, 1:] & ~on[:, :-1]
    start = np.where(switches.any(axis=1), switches.argmax(axis=1) + 1, NEVER)
    panel = make_panel(start, _GAINS[kind, None] * on + rng.normal(size=(400, 12)), {})
    return replace(panel, treatment=on.astype(np.int8), history=3)


def _early_adopter(rng: Generator) -> Panel:
    """The later cohort's gap jumps three periods before its start, and by as much in each period after it."""
    start = np.repeat([2, 6, NEVER], [1, 200, 400])
    departure = np.outer(start == 6, 0.5 * np.array([0, 0, 0, 1, 1, 1, 2, 3]))
    return make_panel(start, departure + autoregressive(rng, 601, 8), {})


def _design(
    name: str, words: str, world: Scenario, *measures: str, causes: str = "", **settings: Any
) -> Design:
    """The last measure has the target."""
    settings.setdefault("default_reps", 300)
    targets = {(measures[-1], "coverage"): (93.0, 100.0)}
    return Design(
        name,
        "biases",
        words,
        world,
        estimators=measures,
        targets=targets,
        causes=tuple(causes.split()),
        **settings,
    )


_WARNED, _GROUPS = ("overall", "covers_or_warns"), ("groups", "groups_cover_or_warn")
_EPISODES = {"cohort": None, "treatment": "treated", "reversals": "episodes", "history": 3}
_GAINERS = Scenario(_gainers_switch_more, float(np.average(_GAINS, weights=_SHARE_OFF * _SWITCH_ON)))
ALL = [
    _design(
        "controls-leave",
        "Controls leave after a bad shock, and half are gone by the end",
        Scenario(_controls_leave),
        *_WARNED,
        causes="controls_dropped",
        estimation={"incomplete": "keep"},
    ),
    _design(
        "mean-before",
        "A covariate is the outcome's mean before the start",
        Scenario(_mean_before, covariates=["x1"]),
        *_WARNED,
        causes="lagged_outcome",
    ),
    _design(
        "derived-lags",
        "The covariates are two derived lags of the outcome",
        Scenario(_derived_lags, covariates=["x1", "x2"]),
        *_WARNED,
        causes="lagged_outcome",
    ),
    _design(
        "opposite-drifts",
        "Two subgroups drift in opposite directions",
        Scenario(_opposite_drifts),
        *_GROUPS,
        causes="subgroup_pre_trend",
    ),
    _design(
        "outcome-thirds",
        "Subgroups are thirds of the outcome's first value",
        Scenario(_thirds_of_the_outcome),
        *_GROUPS,
        causes="lagged_outcome",
    ),
    _design(
        "rare",
        "A 1% outcome, 150 treated against 1,000",
        Scenario(_rare, covariates=["x1"]),
        "overall",
        default_reps=1000,
    ),
    _design(
        "spending",
        "Skewed monthly spending, with 60% zeros",
        Scenario(_spending, covariates=["x1"]),
        "overall",
        "band",
        "band_covers_or_warns",
        causes="few_events",
        default_reps=1000,
    ),
    _design(
        "convex",
        "Random assignment, 8 covariates, and growth convex in their sum",
        Scenario(_convex_growth, covariates=_EIGHT),
        *_WARNED,
        causes="curved_trend",
    ),
    _design(
        "gainers",
        "Episodes, where units that gain more switch on more often",
        _GAINERS,
        "overall",
        data=_EPISODES,
        estimation={"window": {"post": 1}},
        default_reps=1000,
    ),
    _design(
        "gainers-mean",
        "The same with baseline: mean",
        _GAINERS,
        *_WARNED,
        causes="mean_baseline",
        data=_EPISODES,
        estimation={"window": {"post": 1}, "baseline": "mean"},
        default_reps=100,
    ),
    _design(
        "early-adopter",
        "One early adopter beside 200 later ones, whose gap once jumped",
        Scenario(_early_adopter),
        "relative_one",
    ),
]
