"""The list of simulated designs."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from postmatch.errors import StudyError
from postmatch.simulation import (
    alarm_designs,
    bias_designs,
    episode_designs,
    field_designs,
    register_designs,
    robustness_designs,
    scale_designs,
    survey_designs,
    synthetic_designs,
    trend_designs,
)
from postmatch.simulation.design import CHECKS, HARD, NOMINAL, Design, Range
from postmatch.simulation.worlds import PaperWorld, StaggeredWorld, World, linear_trend


def _published(estimator: str, **figures: float) -> dict[tuple[str, str], Range]:
    """The paper's figures, within 0.015 for a bias, 1.5 points for a coverage and otherwise 5%."""
    margins = {
        name: {"bias": 0.015, "coverage": 1.5}.get(name, 0.05 * value) for name, value in figures.items()
    }
    return {
        (estimator, name): (value - margins[name], value + margins[name]) for name, value in figures.items()
    }


def _paper(number: int, description: str, world: PaperWorld, targets: dict[tuple[str, str], Range]) -> Design:
    estimators = ("pooled", "overall", "corrected") if world.staggered else ("naive", "overall", "bound")
    return Design(
        f"paper-{number}",
        "paper",
        description,
        world,
        {},
        {"bias_correction": False},
        estimators,
        targets,
        5000,
    )


def _covering(
    group: str, allowed: Range, name: str, description: str, world: World, **settings: Any
) -> Design:
    targets = {(estimator, "coverage"): allowed for estimator in CHECKS}
    return Design(name, group, description, world, targets=targets, **settings)


def _nominal(name: str, description: str, world: World, **settings: Any) -> Design:
    return _covering("coverage", NOMINAL, name, description, world, **settings)


def _hard(name: str, description: str, world: World) -> Design:
    return _covering("hard", HARD, name, description, world)


def _method(name: str, description: str, world: World, allowed: Range = NOMINAL, **matching: Any) -> Design:
    return _covering("methods", allowed, name, description, world, matching=matching)


def _trend_off_the_score(x: np.ndarray) -> np.ndarray:
    return x[:, 1]


def _propensity(name: str, description: str, effect_slope: float) -> list[Design]:
    """The score depends on the first covariate alone, and the trend on the second."""
    world = StaggeredWorld(
        sizes=(300,),
        starts=(3,),
        n_controls=1200,
        n_periods=6,
        shift=(0.6, 0.0),
        trend=_trend_off_the_score,
        trend_size=4.0,
        effect_slope=(0.0, effect_slope),
    )
    return [
        replace(
            _method(
                f"{name}{suffix}",
                f"{description}, {words} bias correction",
                world,
                method="propensity",
                neighbors=4,
            ),
            estimation={"bias_correction": corrected},
            estimators=(*CHECKS, "score_known"),
        )
        for suffix, words, corrected in (("", "without", False), ("-corrected", "with", True))
    ]


# With many pre-periods the joint test is near the end of its range, and 2,000 draws cannot tell which side.
_PRECISE = 20_000
_STANDARD = StaggeredWorld()
# Where matching drops treated units, only an effect that ignores covariates and cohort stays known.
_CONSTANT = StaggeredWorld(effect_slope=(), varies=False)
_BY_CLUSTER = StaggeredWorld(assigned_by="cluster")

_ALL = [
    _paper(
        1,
        "Two cohorts, constant effect",
        PaperWorld(staggered=True, beta=5),
        _published("pooled", bias=0.702, std_dev=0.195, mean_std_error=1.274, coverage=100),
    ),
    _paper(
        2,
        "One cohort, constant effect",
        PaperWorld(staggered=False, beta=5),
        _published("naive", mean_std_error=0.257, coverage=100)
        | _published("overall", bias=0, std_dev=0.086, mean_std_error=0.085, coverage=94.3),
    ),
    _paper(
        3,
        "One cohort, effect that goes against the trend",
        PaperWorld(staggered=False, beta=-2),
        _published("naive", mean_std_error=0.209, coverage=91.2)
        | _published("overall", bias=-0.002, std_dev=0.239, mean_std_error=0.239, coverage=95),
    ),
    _nominal("shared-controls", "Three cohorts sharing controls", _STANDARD),
    _nominal("few-controls", "Only 15% controls", StaggeredWorld(sizes=(300, 300, 250), n_controls=150)),
    _nominal("within-clusters", "Treatment varying within 40 clusters", StaggeredWorld(n_clusters=40)),
    _nominal(
        "20-treated",
        "20 treated with 10 pre-periods",
        StaggeredWorld((20,), (10,), 300, 13),
        default_reps=_PRECISE,
    ),
    _nominal(
        "50-treated",
        "50 treated with 16 pre-periods",
        StaggeredWorld((50,), (16,), 300, 19),
        default_reps=_PRECISE,
    ),
    _hard("50-units", "50 units in all", StaggeredWorld((10, 10), (3, 4), 30, 6)),
    _hard("5-controls", "100 treated with 5 controls", StaggeredWorld((100,), (3,), 5, 6)),
    _hard("40-clusters", "Treatment assigned by 40 clusters", replace(_BY_CLUSTER, n_clusters=40)),
    _hard("20-clusters", "Treatment assigned by 20 clusters", replace(_BY_CLUSTER, n_clusters=20)),
    _hard(
        "unequal-clusters",
        "12 treated clusters of 5 to 250 units, against 28 control clusters",
        StaggeredWorld(
            (565,),
            (3,),
            840,
            6,
            n_clusters=40,
            treated_cluster_sizes=(250, 100, 60, 40, 30, 20, 20, 15, 10, 10, 5, 5),
        ),
    ),
    _covering(
        "hard",
        HARD,
        "cem-tiny",
        "Coarsened exact, most cells with one or two controls",
        replace(_CONSTANT, shift=(0.4,) * 3),
        matching={"method": "cem"},
    ),
    _hard(
        "poor-overlap",
        "Five covariates shifted by 1.2 standard deviations",
        StaggeredWorld((300,), (3,), 700, 6, shift=(1.2,) * 5, trend=linear_trend),
    ),
    Design(
        "diverging",
        "power",
        "The treated drift away by 0.2 noise standard deviations a period",
        StaggeredWorld(divergence=0.2),
        estimators=("pretrend",),
        targets={("pretrend", "coverage"): (0, 20)},
    ),
    _method("mahalanobis", "Mahalanobis, 4 neighbours", _STANDARD, neighbors=4),
    _method("standardized", "Standardised distance", _STANDARD, method="standardized"),
    _method("euclidean", "Euclidean distance", _STANDARD, method="euclidean"),
    _method("exact", "Exact, on discrete covariates", replace(_CONSTANT, discrete=True), method="exact"),
    _method(
        "exact-cells",
        "Nearest within exact cells whose trends go with the covariates",
        replace(_CONSTANT, cells=5),
        exact=["cell"],
    ),
    _method("cem", "Coarsened exact, 4 bins a covariate", _CONSTANT, method="cem", bins={"x1": 4, "x2": 4}),
    _method(
        "cem-small", "Coarsened exact, the default 11 bins a covariate", _CONSTANT, (93, 99), method="cem"
    ),
    _method("caliper", "A caliper of 0.15", _CONSTANT, caliper=0.15),
    _method("no-replacement", "Without replacement", _STANDARD, replace=False),
    _method(
        "not-yet", "Not-yet-treated controls", StaggeredWorld((250,) * 3, n_controls=250), controls="not_yet"
    ),
    _method(
        "all-treated",
        "Not-yet-treated controls, everyone treated in the end",
        replace(_CONSTANT, sizes=(250, 250, 250, 250), starts=(3, 4, 5, 6), n_controls=0),
        controls="not_yet",
    ),
    _method("propensity", "Propensity score, three cohorts", _STANDARD, method="propensity"),
    *_propensity("propensity-narrow", "Propensity score, where a known score would cover too little", -4.0),
    *_propensity("propensity-wide", "Propensity score, where a known score would cover too much", 0.0),
]
_ALL += field_designs.ALL
_ALL += trend_designs.ALL
_ALL += episode_designs.ALL
_ALL += survey_designs.ALL
_ALL += register_designs.ALL
_ALL += robustness_designs.ALL
_ALL += scale_designs.ALL
_ALL += synthetic_designs.ALL
_ALL += bias_designs.ALL
_ALL += alarm_designs.ALL
_ALL += [
    replace(
        design,
        name=f"quiet-{design.name}",
        group="warnings",
        estimators=("quiet",),
        targets={("quiet", "coverage"): (90, 100)},
        default_reps=200,
    )
    for design in _ALL
    if design.name in ("shared-controls", "few-controls", "within-clusters", "50-treated")
]
DESIGNS = {design.name: design for design in _ALL}


def select(names: Sequence[str] | None) -> list[Design]:
    """The designs with these names or in these groups; all of them for None."""
    known = dict.fromkeys([*(design.group for design in _ALL), *DESIGNS])
    if unknown := [name for name in names or () if name not in known]:
        raise StudyError(
            f"--designs: there is no design or group '{unknown[0]}'. Use any of: {', '.join(known)}."
        )
    return [design for design in _ALL if not names or design.name in names or design.group in names]
