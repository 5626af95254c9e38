"""Designs for trends that are not parallel: intervals at their bound, the trend test and its power."""

from dataclasses import dataclass, replace
from typing import Any

from postmatch.simulation.design import Design, Range
from postmatch.simulation.worlds import StaggeredWorld


@dataclass(frozen=True)
class DriftingWorld(StaggeredWorld):
    """Its panels have parallel trends. Each measure adds a departure, which `drifts` scales by cohort."""

    drifts: tuple[float, ...] = (1.0, 1.0, 1.0)


_WORLD = DriftingWorld((60, 60, 60), (4, 5, 6), 220, 9, alike=True)
_UNEQUAL = replace(_WORLD, drifts=(2.5, -1.0, 0.5))
_CLUSTERS = replace(_WORLD, sizes=(60, 60, 60), n_controls=180, n_clusters=24, assigned_by="cluster")
_TARGETS: dict[str, Range] = {
    "relative": (93.5, 100),
    "smooth": (93.5, 100),
    "trend": (93.5, 96.5),
    "no_pre_trend": (95, 100),
    "power_50": (45, 55),
    "power_80": (15, 25),
}
_INTERVALS = ("relative", "smooth")
_TESTS = ("trend", "no_pre_trend", "power_50", "power_80")


def _design(
    name: str, words: str, world: DriftingWorld, measures: tuple[str, ...], **settings: Any
) -> Design:
    targets = {(measure, "coverage"): _TARGETS[measure] for measure in measures}
    return Design(
        name, "trends", words, world, estimators=measures, targets=targets, default_reps=1000, **settings
    )


ALL = [
    _design("drift", "Three cohorts that drift alike", _WORLD, _INTERVALS + _TESTS),
    _design(
        "drift-24-clusters",
        "The same, with treatment assigned by 24 clusters",
        _CLUSTERS,
        _INTERVALS + _TESTS,
    ),
    _design("drift-unequal", "Cohorts that drift at different rates", _UNEQUAL, _INTERVALS),
    _design(
        "drift-anticipation",
        "Different rates, and a period of anticipation",
        _UNEQUAL,
        _INTERVALS,
        estimation={"anticipation": 1},
    ),
    # A later cohort's drift would be the pool's as well, and put the departure beyond its bound.
    _design(
        "drift-not-yet",
        "Not-yet-treated controls, where the first cohort drifts",
        replace(_WORLD, drifts=(2.5, 0.0, 0.0)),
        _INTERVALS,
        matching={"controls": "not_yet"},
    ),
]
