"""Designs like those of real studies: small cohorts, losses, few clusters, weights and gaps."""

from dataclasses import replace
from typing import Any

from postmatch.simulation.design import Design, Range
from postmatch.simulation.field_worlds import LeavingWorld, PairsWorld, StatesWorld
from postmatch.simulation.worlds import StaggeredWorld, World, curved_trend, linear_trend, quadratic_trend

_USUAL: Range = (93, 98)


def _design(
    group: str, name: str, description: str, world: World, targets: dict[str, Range], **settings: Any
) -> Design:
    overall = {("overall", statistic): allowed for statistic, allowed in targets.items()}
    settings.setdefault("estimators", ("overall",))
    return Design(name, group, description, world, targets=overall, **settings)


def _small_cohorts(
    name: str, words: str, sizes: tuple[int, ...], n_controls: int, tilt: float
) -> list[Design]:
    starts = tuple(range(2, 2 + len(sizes)))
    world = StaggeredWorld(
        sizes, starts, n_controls, len(sizes) + 3, (0.5,) * 3, effect_slope=(), varies=False, alike=True
    )
    return [
        _design(
            "field",
            f"{name}{suffix}",
            f"{words}, {shape} trends",
            replace(world, trend=trend, trend_size=tilt * world.n_periods),
            {"coverage": (93, 99)},
            default_reps=1000,
        )
        for suffix, shape, trend in (("", "straight", linear_trend), ("-curved", "curved", curved_trend))
    ]


def _pairs(name: str, words: str, world: PairsWorld) -> Design:
    targets = {"error_ratio": (0.9, 1.15)}
    return _design("field", name, f"120 border pairs{words}", world, targets, matching={"exact": ["pair"]})


def _one_cluster(name: str, words: str, counties: int, allowed: Range) -> Design:
    world = StatesWorld((3,), treated_counties=(counties,))
    return _design("field", name, f"One treated state of {words}", world, {"coverage": allowed})


_FIELD = [
    *_small_cohorts("small-cohorts", "20 cohorts of 10 against 400 controls", (10,) * 20, 400, 0.3),
    *_small_cohorts("50-states", "50 states, 24 of them in 12 cohorts", (1, 3, 2) * 4, 26, 0.2),
    *(
        _design(
            "field",
            f"losses-{by}",
            f"90% of a cohort is lost after two periods, through {words}",
            world,
            {"coverage": _USUAL},
            matching={"controls": "not_yet", **settings},
        )
        for by, words, world, settings in (
            ("gaps", "gaps", LeavingWorld("gaps"), {}),
            ("caliper", "a caliper", LeavingWorld("caliper"), {"caliper": 0.5}),
        )
    ),
    _design(
        "field",
        "state-covariates",
        "Counties in 50 states, 8 treated, with 3 covariates of the state",
        StatesWorld((3, 3, 3, 3, 4, 4, 4, 4), n_covariates=3, of_states=True),
        {"rmse_ratio": (0, 1.3)},
        estimators=("overall", "uncorrected"),
    ),
    _pairs("pairs", "", PairsWorld()),
    _pairs("pairs-2-treated", ", 2 treated for each control", PairsWorld(2)),
    _pairs("pairs-by-pair", ", clustered by pair", PairsWorld(1, "pair")),
    _pairs("pairs-by-state", ", 2 treated for each control, clustered by state", PairsWorld(2, "state")),
    _design(
        "field",
        "dominant-state",
        "10 treated states, one with 77% of the units",
        StatesWorld((3,) * 10, (20, 40), (300, *[10] * 9)),
        {"error_ratio": (0.85, 1.2), "length_ratio": (0, 1.6)},
    ),
    _design(
        "field",
        "8-clusters",
        "8 equal clusters, half of them treated",
        StatesWorld((3,) * 4, (50, 50), n_states=8),
        {"coverage": (93, 100), "length_ratio": (0, 1.45)},
    ),
    _design(
        "field",
        "one-state",
        "One treated state among 50, without counties",
        StaggeredWorld((1,), (3,), 49, 6, (0.3,), effect_slope=(), varies=False, effect_spread=0.0),
        {"coverage": _USUAL},
    ),
    _one_cluster("one-cluster", "20 counties, a typical size", 20, _USUAL),
    _one_cluster("one-tiny-cluster", "2 counties", 2, (90, 100)),
    _one_cluster("one-large-cluster", "250 counties", 250, (90, 100)),
]

_METHODS = ("mahalanobis", "entropy", "doubly_robust")
_STANDARD = StaggeredWorld()
_WEIGHTS = {
    "survey": replace(_STANDARD, weight_sigma=0.6),
    "population": replace(_STANDARD, weight_sigma=1.4, small_are_noisy=True),
}
_CLUSTERS: dict[str, tuple[str, dict[str, Any]]] = {
    "": ("", {}),
    "-clusters": (", treatment assigned by 60 clusters", {"n_clusters": 60, "assigned_by": "cluster"}),
}
_WEIGHTED = [
    *(
        _design(
            "weights",
            f"{method.replace('_', '-')}-{kind}{suffix}",
            f"{method.replace('_', ' ').capitalize()}, {kind} weights{words}",
            replace(world, **clusters),
            {"coverage": _USUAL},
            matching={"method": method},
        )
        for method in _METHODS
        for kind, world in _WEIGHTS.items()
        for suffix, (words, clusters) in _CLUSTERS.items()
    ),
    *(
        _design(
            "weights",
            f"wrong-{name}",
            f"Doubly robust, with a wrong {name}",
            world,
            {"coverage": _USUAL},
            matching={"method": "doubly_robust"},
        )
        for name, world in (
            ("regression", replace(_STANDARD, trend=quadratic_trend)),
            ("logit", replace(_STANDARD, trend=linear_trend, treated_spread=0.6)),
        )
    ),
]

_LONG = StaggeredWorld((150, 150), (8, 12), 500, 20)
_GAPS = [
    _design(
        "gaps",
        name,
        words,
        world,
        {"coverage": _USUAL, **more},
        estimation={"incomplete": "keep"},
        estimators=("overall", "complete") if more else ("overall",),
        default_reps=1000,
    )
    for name, words, world, more in (
        ("blanks-5", "5% of the outcome is blank", replace(_STANDARD, blanks=0.05), {}),
        ("blanks-20", "20% of the outcome is blank", replace(_STANDARD, blanks=0.2), {}),
        ("blanks-long", "5% blank over 20 periods", replace(_LONG, blanks=0.05), {"rmse_ratio": (0, 1.15)}),
    )
]

ALL = [*_FIELD, *_WEIGHTED, *_GAPS]
