"""Surveys that ask new people in each period, in too few groups for any error but the people's."""

from dataclasses import dataclass, replace

import numpy as np

from postmatch.data.survey import Survey, sampled_means
from postmatch.data.time.periods import NEVER
from postmatch.panel.model import Panel
from postmatch.simulation.design import CHECKS, Design
from postmatch.simulation.worlds import OUTCOME, make_panel

_VILLAGES = 20


@dataclass(frozen=True)
class SurveyWorld:
    """The first group gains 1 from the last but one of 6 periods, and is twice as noisy as the others.

    From then on its people are `older` by so many standard deviations, and age raises the outcome.
    With a `village_sd`, each mean is of 20 new villages, whose people share a shock.
    """

    n_groups: int
    n_people: int = 100
    older: float = 0.0
    adjusts: bool = False
    village_sd: float = 0.0
    names_villages: bool = False

    @property
    def covariates(self) -> list[str]:
        return []

    @property
    def overall_effect(self) -> float:
        return 1.0

    def event_effect(self, event_time: int) -> float:
        return float(event_time >= 0)

    def people(self, rng: np.random.Generator) -> dict[str, np.ndarray]:
        cells = np.arange(self.n_groups * 6)
        cell = cells.repeat(self.n_people)
        (group, period), n = np.divmod(cell, 6), len(cell)
        is_on, village = (group == 0) & (period >= 4), cell * _VILLAGES + rng.integers(_VILLAGES, size=n)
        age = rng.normal(size=n) + self.older * is_on
        noise = rng.normal(size=n) + self.village_sd * rng.normal(size=cells.size * _VILLAGES)[village]
        outcome = group + 0.3 * period + is_on + age + noise * (1 + (group == 0))
        weight = rng.lognormal(sigma=0.7, size=n)
        return {
            "unit": group,
            "period": period + 1,
            "y": outcome,
            "w": weight,
            "age": age,
            "village": village,
        }

    def draw(self, rng: np.random.Generator) -> Panel:
        people, cells = self.people(rng), np.arange(self.n_groups * 6).reshape(-1, 6)
        cell = cells[people["unit"], people["period"] - 1]
        traits = people["age"][:, None] if self.adjusts else np.empty((len(cell), 0))
        village = people["village"] if self.names_villages else None
        means, sampling = sampled_means(people["y"], cell, people["w"], traits, village)
        panel = make_panel(np.where(np.arange(self.n_groups) == 0, 4, NEVER), means[cells], {})
        return replace(panel, survey=Survey(cells, {OUTCOME: sampling}))


def _design(name: str, description: str, world: SurveyWorld, is_sound: bool = True) -> Design:
    checks = CHECKS if is_sound else ("overall",)
    targets = {(check, "coverage"): (93.0, 98.0) if is_sound else (0.0, 90.0) for check in checks}
    return Design(f"survey-{name}", "surveys", description, world, estimators=checks, targets=targets)


_AGEING, _CLUSTERED = SurveyWorld(2, older=1.0), SurveyWorld(2, 200, village_sd=0.7)
ALL = [
    *(_design(str(n), f"{n} groups, 100 weighted people in a mean", SurveyWorld(n)) for n in range(2, 6)),
    _design("adjusted", "The treated are older afterwards, with adjust", replace(_AGEING, adjusts=True)),
    _design("unadjusted", "The same without adjust, which should fail", _AGEING, is_sound=False),
    _design("villages", "Drawn in villages, with sampling_unit", replace(_CLUSTERED, names_villages=True)),
    _design("no-villages", "The same without sampling_unit, which should fail", _CLUSTERED, is_sound=False),
]
