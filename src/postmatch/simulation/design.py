"""A simulated design: a world, the study run on it, and what its results should be."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from postmatch.simulation.worlds import OUTCOME, StaggeredWorld, World
from postmatch.study import Data, Estimation, Matching, Study

Range = tuple[float, float]
NOMINAL: Range = (93, 97.5)
HARD: Range = (92, 99.5)
CHECKS = ("overall", "band", "pretrend")


@dataclass(frozen=True, eq=False)
class Design:
    """`estimators` name the measures of `postmatch.simulation.measures`.

    `targets` holds the range in which a figure should lie, by estimator and statistic. `causes` are the
    warnings that would excuse a miss.
    """

    name: str
    group: str
    description: str
    world: World
    matching: Mapping[str, Any] = field(default_factory=dict)
    estimation: Mapping[str, Any] = field(default_factory=dict)
    estimators: tuple[str, ...] = CHECKS
    targets: Mapping[tuple[str, str], Range] = field(default_factory=dict)
    default_reps: int = 2000
    data: Mapping[str, Any] = field(default_factory=dict)
    causes: tuple[str, ...] = ()

    @cached_property
    def study(self) -> Study:
        weights = "weight" if isinstance(self.world, StaggeredWorld) and self.world.weight_sigma else None
        data = {"cohort": "cohort", "weights": weights, **self.data}
        return Study(
            data=Data(unit="unit", time="period", outcomes=[OUTCOME], **data),
            matching=Matching(**{"covariates": self.world.covariates, **self.matching}),
            estimation=Estimation(**self.estimation),
        )
