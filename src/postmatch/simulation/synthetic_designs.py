"""Designs for synthetic difference in differences: treatment at random, and by a hidden trend."""

from dataclasses import dataclass

import numpy as np

from postmatch.data.time.periods import NEVER
from postmatch.panel.model import Panel
from postmatch.simulation.design import Design, Range
from postmatch.simulation.worlds import make_panel


@dataclass(frozen=True)
class FactorWorld:
    """Units load on a hidden trend and a hidden random walk, and have AR(1) noise. The effect is 1.

    The treated load more on the trend, by `selection` standard deviations.
    """

    sizes: tuple[int, ...]
    n_controls: int
    starts: tuple[int, ...] = (15,)
    selection: float = 0.0
    n_periods: int = 20
    overall_effect: float = 1.0

    @property
    def covariates(self) -> list[str]:
        return []

    def event_effect(self, event_time: int) -> float:
        return self.overall_effect * (event_time >= 0)

    def draw(self, rng: np.random.Generator) -> Panel:
        start, time = (
            np.repeat([*self.starts, NEVER], [*self.sizes, self.n_controls]),
            np.arange(self.n_periods),
        )
        loadings = rng.normal(size=(len(start), 2))
        loadings[start < NEVER, 0] += self.selection
        factors = np.array([0.2 * time, 0.3 * rng.normal(size=self.n_periods).cumsum()])
        noise = rng.normal(size=(len(start), self.n_periods))
        for period in time[1:]:
            noise[:, period] += 0.5 * noise[:, period - 1]
        return make_panel(
            start, loadings @ factors + noise + self.overall_effect * (time >= start[:, None]), {}
        )


def _design(name: str, words: str, world: FactorWorld, **ranges: Range) -> Design:
    targets = {(measure, "coverage"): limits for measure, limits in ranges.items()}
    measures = ("overall", "backdated", *["misses_warned"] * bool(world.selection))
    return Design(
        f"synthetic-{name}", "synthetic", words, world, {"method": "synthetic"}, {}, measures, targets, 1000
    )


def _at_random(name: str, words: str, world: FactorWorld, most: float = 98) -> Design:
    return _design(name, words, world, overall=(92, most), backdated=(92, 100))


ALL = [
    _at_random("1", "One treated unit and 40 controls", FactorWorld((1,), 40)),
    _at_random("10", "10 treated units and 40 controls", FactorWorld((10,), 40)),
    _at_random("100", "100 treated units and 200 controls", FactorWorld((100,), 200)),
    _at_random("1-few-controls", "One treated unit and 10 controls", FactorWorld((1,), 10)),
    _at_random("10-few-controls", "10 treated units and 10 controls", FactorWorld((10,), 10)),
    _at_random(
        "staggered",
        "Five single units that start in turn, and 40 controls",
        FactorWorld((1,) * 5, 40, (10, 12, 14, 16, 18)),
        100,
    ),
    _design(
        "hidden-10",
        "10 treated units that load more on a hidden trend",
        FactorWorld((10,), 40, selection=1.0),
    ),
    _design("hidden-100", "100 such units and 200 controls", FactorWorld((100,), 200, selection=1.0)),
]
