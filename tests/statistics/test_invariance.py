"""Changes to the data that must change no estimate and no standard error."""

from functools import cache

import numpy as np
import pytest
from panels import staggered_panel

from .checks import EFFECT_KEYS, X, assert_same, overall, rows, run, said
from .oracle.tables import Oracle

FRAME = staggered_panel(150, growth=0.3, seed=5).assign(
    w=lambda f: np.exp(np.sin(3 * f.unit)),
    pair=lambda f: f.groupby(f.first_treated > 0).unit.rank("dense") % 80,
)
WITH_GAPS = FRAME.assign(y=FRAME.y.mask((FRAME.unit % 7 == 0) & FRAME.year.isin([2001, 2006])))
DESIGNS = {
    "mahalanobis": {"covariates": [*X, "region"], "neighbors": 2},
    "standardized_ties": {"covariates": ["size", "region"], "method": "standardized"},
    "propensity": {"covariates": X, "method": "propensity", "cluster": "state"},
    "cem": {"covariates": X, "method": "cem", "bins": {"x1": 3, "x2": 3}, "controls": "not_yet"},
    "no_replacement": {"covariates": X, "replace": False, "exact": ["region"]},
    "lone_controls": {"covariates": X, "exact": ["pair"], "cluster": "state", "weights": "w"},
    "entropy": {"covariates": X, "method": "entropy", "same_cohorts": True, "window": {"pre": 2, "post": 3}},
    "doubly_robust": {"covariates": [*X, "region"], "method": "doubly_robust", "weights": "w"},
    "keep": {"covariates": X, "incomplete": "keep", "weights": "w"},
}
NEW_NAMES = np.random.default_rng(0).permutation(151)
CHANGES = {
    "shuffled_rows": lambda f: f.sample(frac=1, random_state=1),
    "renamed_units": lambda f: f.assign(unit=[f"u{NEW_NAMES[unit]}" for unit in f.unit], state=-f.state),
    "rescaled_covariates_and_weights": lambda f: f.assign(
        w=f.w * 1e6, x1=f.x1 * 1e-7, x2=f.x2 * 1e9 + 1e12, size=f["size"] * 0.1 + 2000
    ),
    "unit_constants": lambda f: f.assign(y=f.y + 1e4 * np.sin(f.unit)),
    "period_constants": lambda f: f.assign(y=f.y + 1e4 * np.cos(f.year)),
}
TABLES = {
    "specifications": ["cohort", "test", "specification"],
    "pooled": ["specification"],
    "pretrends": ["cohort", "test"],
    "effects": EFFECT_KEYS,
}


def frame_of(design):
    return WITH_GAPS if design == "keep" else FRAME


@cache
def original(design):
    return run(frame_of(design), **DESIGNS[design])


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("design", DESIGNS)
def test_nothing_changes(design, change):
    result = run(CHANGES[change](frame_of(design)), **DESIGNS[design])
    for table, keys in TABLES.items():
        expected = getattr(original(design), table)
        if change.endswith("constants") and table == "effects":
            expected = expected.drop(columns=["baseline_mean", "share_of_baseline"])
        assert_same(getattr(result, table), expected, keys, rtol=1e-6)


def test_euclidean_distance_does_depend_on_the_scale():
    estimates = [
        overall(run(f, covariates=X, method="euclidean")).estimate
        for f in (FRAME, FRAME.assign(x1=FRAME.x1 * 100))
    ]
    assert estimates[0] != pytest.approx(estimates[1], abs=1e-3)


@pytest.mark.parametrize(
    "design",
    [
        {},
        {"cluster": "state"},
        {"cluster": "region"},
        {"cluster": "region", "covariates": []},
        {"method": "entropy"},
        {"method": "doubly_robust", "weights": "w"},
    ],
)
def test_a_trend_for_each_exact_cell_changes_nothing(design):
    design = {"covariates": X, "exact": ["region"]} | design
    slope = FRAME.region.map({"east": -40, "north": 3, "south": 100})
    result = run(FRAME.assign(y=FRAME.y + slope * (FRAME.year - 2000)), **design)
    assert_same(
        result.effects,
        run(FRAME, **design).effects.drop(columns=["baseline_mean", "share_of_baseline"]),
        EFFECT_KEYS,
    )


def test_a_wild_value_in_a_control_far_from_every_match_changes_no_cohorts_effect():
    far = FRAME.unit == FRAME.unit[FRAME.first_treated == 0].iloc[0]
    frame = FRAME.assign(x1=FRAME.x1 - 10 * far)
    wild = frame.assign(y=frame.y.mask(far & (frame.year == 2006), 99_999_999_999))
    found, plain = (run(f, covariates=X) for f in (wild, frame))
    cohorts = [rows(effects, level="cohort") for effects in (found.effects, plain.effects)]
    assert_same(*cohorts, ["cohort"], ["estimate", "std_error", "n_treated", "n_controls"])
    # The degrees of freedom rest on the whole pool's regression, so they may move, with a warning.
    assert_same(cohorts[0], rows(Oracle(wild, covariates=X).effects, level="cohort"), ["cohort"], ["df"])
    assert said(found, "extreme_unit")
