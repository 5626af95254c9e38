"""Designs for outcomes that grow in proportion, for summaries, and for many outcomes."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from postmatch.data.time.periods import NEVER
from postmatch.panel.model import Panel
from postmatch.simulation.design import Design
from postmatch.simulation.worlds import OUTCOME, StaggeredWorld, autoregressive, make_panel

_SIZE, _SHIFT, _LARGER, _GROWTH, _GROWTH_BY_X = 0.7, 0.5, 0.5, 0.05, 0.04
_SIZE_BY_X = 0.3, 0.1
"""Of the treated, and of the controls."""


@dataclass(frozen=True)
class GrowingWorld:
    """Treatment takes a `share` off an amount or a count. Cohorts are of one `size`.

    The treated are larger than their controls, by a ratio that varies with the covariate, as growth does.
    """

    size: int = 100
    starts: tuple[int, ...] = (3, 4)
    n_controls: int = 600
    n_periods: int = 6
    zeros: float = 0.2
    is_count: bool = False
    cluster_size: int = 0
    share: float = -0.2

    @property
    def covariates(self) -> list[str]:
        return ["x"]

    def draw(self, rng: np.random.Generator) -> Panel:
        start = np.repeat([*self.starts, NEVER], [*[self.size] * len(self.starts), self.n_controls])
        n, periods, treated = len(start), np.arange(self.n_periods), start < NEVER
        x = rng.normal(_SHIFT * treated)
        level = _LARGER * treated + np.where(treated, *_SIZE_BY_X) * x + rng.normal(-(_SIZE**2) / 2, _SIZE, n)
        logs = level[:, None] + np.outer(_GROWTH + _GROWTH_BY_X * x, periods)
        logs += 0.3 * autoregressive(rng, n, self.n_periods) - 0.3**2 / 2
        cluster = np.arange(n) // self.cluster_size if self.cluster_size else None
        if cluster is not None:
            logs += 0.15 * autoregressive(rng, cluster[-1] + 1, self.n_periods)[cluster] - 0.15**2 / 2
        mean = np.exp(logs) * (1 + self.share * (periods >= start[:, None]))
        mean *= (rng.random(mean.shape) >= self.zeros) / (1 - self.zeros)
        return make_panel(
            start, rng.poisson(mean).astype(float) if self.is_count else mean, {"x": x}, cluster
        )

    def _effect_in(self, periods: np.ndarray) -> float:
        slope = _SIZE_BY_X[0] + _GROWTH_BY_X * periods
        return self.share * float(np.exp(_LARGER + _GROWTH * periods + slope * _SHIFT + slope**2 / 2).mean())

    @property
    def overall_effect(self) -> float:
        return float(np.mean([self._effect_in(np.arange(start, self.n_periods)) for start in self.starts]))

    def event_effect(self, event_time: int) -> float:
        periods = np.array(self.starts) + event_time
        return self._effect_in(periods[periods < self.n_periods]) if event_time >= 0 else 0.0


@dataclass(frozen=True)
class ManyOutcomes:
    """Two periods, and outcomes that share a part of their noise. The first `n_real` have an effect."""

    n_outcomes: int
    correlation: float = 0.7
    size: int = 100
    n_real: int = 2
    overall_effect: float = 0.4

    @property
    def covariates(self) -> list[str]:
        return ["x"]

    def draw(self, rng: np.random.Generator) -> Panel:
        start = np.repeat([1, NEVER], [self.size, 600])
        x, shared = rng.normal(0.3 * (start == 1)), rng.normal(0, self.correlation**0.5, len(start))
        changes = x + shared + rng.normal(0, (1 - self.correlation) ** 0.5, (self.n_outcomes, len(start)))
        changes[: self.n_real] += self.overall_effect * (start == 1)
        names = [OUTCOME, *(f"{OUTCOME}{number}" for number in range(1, self.n_outcomes))]
        outcomes = {name: np.outer(change, [0, 1]) for name, change in zip(names, changes, strict=True)}
        return replace(make_panel(start, outcomes[OUTCOME], {"x": x}), outcomes=outcomes)

    def event_effect(self, event_time: int) -> float:
        return self.overall_effect * (event_time >= 0)


def _many(name: str, words: str, world: ManyOutcomes) -> Design:
    return Design(
        f"outcomes-{name}",
        "scales",
        words,
        world,
        matching={"neighbors": 4},
        estimators=("stepdown", "holm", "stepdown_misses", "holm_misses"),
        targets={(measure, "coverage"): (93.5, 100) for measure in ("stepdown", "holm")},
        default_reps=1000,
    )


def _growing(name: str, words: str, world: GrowingWorld, **settings: Any) -> Design:
    measures = ("overall", "share", "band")
    return Design(
        f"proportional-{name}",
        "scales",
        words,
        world,
        estimation={"proportional": [OUTCOME]},
        estimators=measures,
        targets={(measure, "coverage"): (93, 98) for measure in measures},
        default_reps=1000,
        **settings,
    )


def _summary(name: str, words: str, world: StaggeredWorld) -> Design:
    return Design(
        f"summary-{name}",
        "scales",
        words,
        world,
        estimation={"summaries": {"present value": {"sum": True, "discount": 0.03}}},
        estimators=("summary",),
        targets={("summary", "coverage"): (93, 98)},
        default_reps=1000,
    )


_THINNING = StaggeredWorld((8, 60), (2, 5), 300, 8, alike=True)
_AMOUNT = GrowingWorld()
ALL = [
    _growing("zeros", "A proportional outcome with 20% zeros", _AMOUNT),
    _growing("counts", "Counts with a mean near 2", replace(_AMOUNT, zeros=0.0, is_count=True)),
    _growing("clusters", "Zeros, and treatment assigned by 80 clusters", replace(_AMOUNT, cluster_size=10)),
    _growing("small", "Zeros, and three cohorts of 10", replace(_AMOUNT, size=10, starts=(2, 3, 4))),
    _growing("entropy", "Zeros, under entropy balancing", _AMOUNT, matching={"method": "entropy"}),
    _summary("few-late", "A present value whose late rows rest on 8 units", _THINNING),
    _summary("one-late", "The same, on one unit", replace(_THINNING, sizes=(1, 60))),
    _many("20", "20 outcomes with a correlation of 0.7", ManyOutcomes(20)),
    _many("200", "200 such outcomes", ManyOutcomes(200)),
    _many("200-small", "200 independent outcomes, and 50 treated", ManyOutcomes(200, 0.0, 50)),
]
