"""The study files of `postmatch example displacement`, on small registers."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from postmatch.panel.loading import build_panel
from postmatch.panel.model import Panel
from postmatch.simulation.design import Design, Range
from postmatch.simulation.register import FIRST_YEAR, Register, loss, register_study
from postmatch.study import Study

_POPULATION = 100_000


@dataclass(frozen=True)
class RegisterWorld:
    """A register as one of the study files prepares it, perhaps with other keys in `matching`."""

    file: str
    register: Register
    matching: Mapping[str, Any] = field(default_factory=dict)

    @cached_property
    def study(self) -> Study:
        study = register_study(self.file)
        return study.model_copy(update={"matching": study.matching.model_copy(update=self.matching)})

    @property
    def covariates(self) -> list[str]:
        return self.study.matching.covariates

    def draw(self, rng: np.random.Generator) -> Panel:
        return build_panel(self.register.draw(rng).records, self.study)

    @cached_property
    def _effects(self) -> np.ndarray:
        """By event time, the expected effects on a large population's eligible displaced. NaN if unseen."""
        matching, estimation, n_years = self.study.matching, self.study.estimation, self.register.n_years
        population = replace(self.register, n_workers=_POPULATION, n_employers=_POPULATION)
        records, undisplaced, hazard = population.draw(np.random.default_rng(0))
        last_cohort = FIRST_YEAR + n_years - 1 - (matching.delay.min if matching.delay else 0)
        is_read = records["year"] == records["displaced"] - estimation.anticipation - 1
        treated = records[is_read & (records["displaced"] <= last_cohort)].query(str(matching.eligible))
        worker, start = treated["worker"].to_numpy() - 1, treated["displaced"].to_numpy() - FIRST_YEAR
        events = np.arange(self.study.horizon or n_years)
        period = start[:, None] + events
        earnings = np.where(period < n_years, undisplaced[worker[:, None], period % n_years], np.nan)
        if estimation.scaled:
            earnings /= treated[["earnings"]].to_numpy()
        share = loss(events)
        if matching.controls == "at_risk":
            # Had they been spared, they might have been displaced `wait` years later, as their controls are.
            wait = np.arange(1, n_years)
            risk = hazard[worker, None]
            chance = risk * (1 - risk) ** (wait - 1) * (start[:, None] + wait < n_years)
            share = share - chance @ loss(events - wait[:, None])
        return np.asarray(-share * earnings)

    @cached_property
    def overall_effect(self) -> float:
        return float(np.nanmean(self._effects, axis=1).mean())

    def event_effect(self, event_time: int) -> float:
        return float(np.nanmean(self._effects[:, event_time])) if event_time >= 0 else 0.0


class _RegisterDesign(Design):
    @cached_property
    def study(self) -> Study:
        assert isinstance(self.world, RegisterWorld)
        return self.world.study


_SOUND: dict[tuple[str, str], Range] = {
    ("overall", "coverage"): (93, 98),
    ("no_future", "coverage"): (100, 100),
}
_OVERSTATED: dict[tuple[str, str], Range] = {
    ("overall", "bias"): (-3000, -500),
    ("no_future", "coverage"): (0, 0),
}
_SMALL = Register(6_000, 450, n_years=9)


def _design(
    name: str, words: str, world: RegisterWorld, targets: dict[tuple[str, str], Range] = _SOUND
) -> Design:
    return _RegisterDesign(
        f"register-{name}",
        "registers",
        words,
        world,
        estimators=("overall", "no_future"),
        targets=targets,
        default_reps=1000,
    )


ALL = [
    _design("at-risk", "Controls who may be displaced later", RegisterWorld("at_risk", _SMALL)),
    _design(
        "frequent",
        "The same, with layoffs four times as frequent",
        RegisterWorld("at_risk", replace(_SMALL, layoff_rate=0.24)),
    ),
    _design(
        "later",
        "Controls who are displaced five or more years later",
        RegisterWorld("later", replace(_SMALL, n_workers=8_000, n_years=14, layoff_rate=0.12)),
    ),
    _design("never", "Controls who are never displaced", RegisterWorld("never", _SMALL)),
    _design(
        "employed",
        "The same, but controls must stay employed",
        RegisterWorld("never", _SMALL, {"pool_eligible": "group_min(earnings, worker) > 0"}),
        _OVERSTATED,
    ),
]
