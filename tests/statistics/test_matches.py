"""Random small panels under random options: the rules of matching hold, and brute force agrees."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from panels import staggered_panel

from .checks import EFFECT_KEYS, X, assert_oracle_pairs, assert_same, assert_valid_matches, run
from .oracle.tables import Oracle

METHODS = ["mahalanobis", "standardized", "euclidean", "propensity", "exact", "cem"]
CASES = list(product(METHODS, [True, False], [False, True], [False, True]))


def draw(method, replace, exact, caliper):
    seed = CASES.index((method, replace, exact, caliper))
    rng = np.random.default_rng(seed)
    frame = staggered_panel(
        rng.integers(60, 100), years=range(2001, 2006), never_share=rng.uniform(0.4, 0.7), seed=seed
    )
    if method == "exact" or rng.random() < 0.5:
        # On a grid, units tie at every distance and not only at zero.
        frame = frame.assign(x1=frame.x1.round(), x2=(frame.x2 / 4).round())
    design = {
        "method": method,
        "replace": replace,
        "covariates": [X, ["size"], ["x1", "region"]][rng.integers(3)],
        "exact": ["region"] if exact else [],
        "neighbors": int(rng.choice([1, 2, 5])),
        "controls": str(rng.choice(["never", "not_yet"])),
        "anticipation": int(rng.random() < 0.25),
    }
    if method == "cem":
        design["bins"] = {design["covariates"][0]: 3}
    return frame, design | ({"caliper": rng.uniform(0.2, 1.2)} if caliper else {})


def assert_agrees_with_brute_force(frame, **design):
    # The oracle sorts by id, so agreement on shuffled rows shows that their order is irrelevant.
    result, oracle = run(frame.sample(frac=1, random_state=0), **design), Oracle(frame, **design)
    assert_valid_matches(result, frame, design)
    assert_oracle_pairs(result, oracle)
    assert_same(result.effects, oracle.effects, EFFECT_KEYS, ["estimate", "std_error", "df"])


def two_periods(n_units, **options):
    return staggered_panel(n_units, years=[2001, 2002], cohorts=[2002], **options)


@pytest.mark.parametrize(("method", "replace", "exact", "caliper"), CASES)
def test_every_method_with_every_option(method, replace, exact, caliper):
    frame, design = draw(method, replace, exact, caliper)
    assert_agrees_with_brute_force(frame, **design)


@pytest.mark.parametrize(
    "design", [{}, {"method": "euclidean", "cluster": "state"}, {"method": "euclidean", "exact": ["b0"]}]
)
def test_many_covariates_and_controls_with_ties(design):
    """Enough of both that the search leaves the KD-tree."""
    n_units = 1150 if "exact" in design else 600
    frame, names = two_periods(n_units, never_share=0.95), [f"b{number}" for number in range(10)]
    frame[names] = np.random.default_rng(0).integers(0, [2] + [4] * 9, (n_units, 10)).repeat(2, axis=0)
    assert_agrees_with_brute_force(frame, covariates=names, neighbors=2, **design)


@pytest.mark.parametrize("decimals", [1, 9])
@pytest.mark.parametrize("covariates", [["x1"], X])
def test_treated_units_that_compete_for_the_same_controls(covariates, decimals):
    frame = two_periods(300, never_share=0.55, selection=5).round({"x1": decimals, "x2": decimals - 1})
    assert_agrees_with_brute_force(frame, covariates=covariates, replace=False)


@pytest.mark.parametrize("decimals", [1, 9])
def test_clusters_whose_units_are_each_others_neighbors(decimals):
    frame = two_periods(400)
    frame = frame.assign(state=frame.x1.round(), x1=frame.x1.round(decimals))
    assert_agrees_with_brute_force(frame, covariates=["x1"], cluster="state")


@pytest.mark.parametrize("design", [{}, {"exact": ["region"]}, {"method": "propensity"}, {"replace": False}])
def test_the_shortcuts_for_large_panels_change_no_match(design, monkeypatch):
    frame = staggered_panel(400, seed=31)
    plain = run(frame, covariates=["x1", "x2"], **design)
    for name in ("index._MANY_POINTS", "index._MANY_QUERIES", "index._MANY_TO_HALVE"):
        monkeypatch.setattr(f"postmatch.matching.{name}", 1)
    monkeypatch.setattr("postmatch.matching.search._CANDIDATES_AT_ONCE", 300)
    monkeypatch.setattr("postmatch.design.contrasts._CELLS_AT_ONCE", 100)
    monkeypatch.setattr("postmatch._helpers.groups._CELLS_AT_ONCE", 70)
    monkeypatch.setattr("postmatch._helpers.groups._FEWEST_ROWS", 1)
    reordered = run(frame, covariates=["x1", "x2"], **design)
    pd.testing.assert_frame_equal(reordered.matches, plain.matches)
    pd.testing.assert_frame_equal(reordered.effects, plain.effects, rtol=1e-10)
