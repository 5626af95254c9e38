"""Comparisons that are estimated in a bundle give the numbers that they give one by one."""

import numpy as np
import pandas as pd
import pytest

import postmatch
from postmatch.estimation.bundled import bundle, search
from postmatch.estimation.bundled.estimator import BundledEstimator

N_PERIODS = 10


def staggered(seed=0, n_units=150, never=0.6):
    """Six cohorts. The first is a single unit, and the last lies outside the others."""
    rng = np.random.default_rng(seed)
    cohort = np.where(rng.random(n_units) < never, 0, rng.integers(4, 9, n_units))
    cohort[0] = 3
    units = pd.DataFrame({"unit": range(n_units), "cohort": cohort, "state": rng.integers(14, size=n_units)})
    units[["a", "b"]] = rng.normal(size=(n_units, 2)) + 0.3 * (cohort > 0)[:, None]
    units["a"] += 2.5 * (cohort == 8)
    units["kind"] = rng.choice(list("xyz"), n_units, p=[0.6, 0.3, 0.1])
    units["people"] = np.exp(rng.normal(size=n_units) + (cohort > 0))
    frame = units.merge(pd.DataFrame({"period": range(1, N_PERIODS + 1)}), how="cross")
    frame["rounded"], frame["twice"] = (2 * frame["b"]).round(), 2 * frame["a"] - 1
    frame["moving"] = frame["b"] + rng.normal(size=len(frame))
    trend = frame["period"] * (frame["a"] + np.log(frame["people"]))
    frame["y"] = trend + frame["cohort"].between(1, frame["period"]) + rng.normal(size=len(frame))
    frame["holed"] = frame["y"].mask(rng.random(len(frame)) < 0.03)
    return frame


def analyzed(frame, **changes):
    keywords = {"outcomes": "y", "covariates": ["a", "b"], "controls": "not_yet", "alternatives": False}
    return postmatch.analyze(frame, unit="unit", time="period", cohort="cohort", **keywords | changes)


def n_bundled(result):
    cohorts = result._context._design.cohorts.values()
    return sum(isinstance(own, BundledEstimator) for cohort in cohorts for own in cohort.estimators.values())


def assert_same(monkeypatch, frame, tables=("effects", "sample"), **changes):
    """Returns the result with bundles."""
    together = analyzed(frame, **changes)
    found = {name: getattr(together, name) for name in tables}
    with monkeypatch.context() as patch:
        patch.setattr(bundle, "LEAST_REQUESTS", np.inf)
        apart = analyzed(frame, **changes)
        assert not n_bundled(apart)
        for name, table in found.items():
            pd.testing.assert_frame_equal(table, getattr(apart, name), rtol=1e-8, atol=1e-10, obj=name)
    return together


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"neighbors": 6, "baseline": "last"},
        {"neighbors": 20, "anticipation": 1},
        {"bias_correction": False, "neighbors": 2},
        {"cluster": "state"},
        {"weights": "people", "neighbors": 3},
        {"covariates": ["a", "kind"], "weights": "people", "cluster": "state"},
        {"covariates": ["a", "twice", "moving"], "lags": {"y": 1}},
        {"covariates": ["rounded", "kind"], "bias_correction": False},
        {"outcomes": "holed"},
        {"outcomes": "holed", "incomplete": "keep", "cluster": "state"},
        {"outcomes": "holed", "incomplete": "keep", "controls": "never", "weights": "people"},
    ],
    ids=str,
)
def test_effects(monkeypatch, changes):
    monkeypatch.setattr(bundle, "MOST_ALIKE", 40)
    assert n_bundled(assert_same(monkeypatch, staggered(), **changes)) >= 4


@pytest.mark.parametrize(
    "changes", [{"subgroups": "kind"}, {"weights": "people", "alternatives": True}], ids=str
)
def test_every_table(monkeypatch, changes):
    result = assert_same(monkeypatch, staggered(1), postmatch.analysis.TABLES, **changes)
    assert n_bundled(result) >= 10
    assert ("weight_predicts_trend" in set(result.findings["code"])) == ("weights" in changes)


def test_a_pool_that_runs_out_leaves_its_last_comparisons_to_single_matches(monkeypatch):
    result = assert_same(monkeypatch, staggered(2, 40, never=0), ("effects", "sample", "findings"))
    assert 0 < n_bundled(result) < result.sample["match"].nunique()
    assert "bias_correction_skipped" in set(result.findings["code"])


def test_the_whole_pool_needs_fewer_controls_for_a_slope_than_a_part_of_it(monkeypatch):
    result = assert_same(monkeypatch, staggered(5, 24, never=0.3), covariates=["a", "b", "moving"])
    sizes = {len(own.request.pool) for own in result._context._design.bundled.values()}
    assert min(sizes) < 1 + 5 * 3


def test_neighbours_are_exact_when_the_metric_changes_with_the_pool(monkeypatch):
    frame = staggered(3, 400)
    frame.loc[frame["cohort"] == 5, "b"] *= 15
    assert n_bundled(assert_same(monkeypatch, frame)) >= 10


@pytest.mark.parametrize(("most", "is_bundled"), [(0, False), (12_000, True)])
def test_a_search_that_grows_too_wide_gives_way(monkeypatch, most, is_bundled):
    monkeypatch.setattr(search, "_MOST_CANDIDATES", most)
    assert bool(n_bundled(assert_same(monkeypatch, staggered(), weights="people"))) == is_bundled


@pytest.mark.parametrize(
    "changes",
    [
        {"method": "standardized"},
        {"replace": False},
        {"caliper": 0.3},
        {"exact": "kind"},
        {"max_gap": {"a": 0.5}},
        {"bias_correction": ["a"]},
    ],
    ids=str,
)
def test_other_designs_are_not_bundled(changes):
    assert not n_bundled(analyzed(staggered(), **changes))
