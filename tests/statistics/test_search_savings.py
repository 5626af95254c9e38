"""Ordering the points and recalling earlier searches save time, and find the same neighbours."""

import numpy as np
import pandas as pd
import pytest
from panels import staggered_panel

from postmatch.estimation import sharing
from postmatch.matching import ordering
from postmatch.matching.search import Known, Sites
from postmatch.matching.space import Space

from .checks import run

NORMAL = np.random.default_rng(0).normal(size=(5_000, 3))
SHAPES = {
    "normal": NORMAL,
    "line": NORMAL[:, :1],
    "flat": NORMAL * [1, 0, 1],
    "outlier": np.vstack([NORMAL, [1e6, 1e6, 1e6]]),
    "narrow": NORMAL * 1e-310,
}


@pytest.mark.parametrize("shape", SHAPES)
def test_halving_order_lists_every_point_once_and_keeps_neighbors_together(shape):
    points = SHAPES[shape]
    order = ordering.halving_order(points)
    assert sorted(order) == list(range(len(points)))
    near, far = (np.median(np.abs(np.diff(own, axis=0)).sum(axis=1)) for own in (points[order], points))
    assert near < far / 4


@pytest.mark.parametrize("decimals", [0, 1, 9])
@pytest.mark.parametrize("wanted", [1, 3, 5, 6])
def test_recalled_neighbors_are_those_of_brute_force(decimals, wanted):
    points, n_treated = NORMAL[:300, :2].round(decimals), 60
    cell = (np.arange(300) % 40 == 0).astype(int)
    sites = Sites(Space(points, tuple(points.T)), [cell], n_treated, 1)
    earlier, group = sites.distinct(some := np.arange(0, 300, 2))
    known = Known(some, 5, sites.nearest(earlier, 5).links(group, sites.pool_site))
    units = np.arange(30, 120)
    links = sites.nearest(units, wanted, [known]).links(np.arange(len(units)), sites.pool_site)

    squared = np.square(points[units, None] - points[n_treated:]).sum(axis=2)
    squared[cell[units, None] != cell[n_treated:]] = np.inf
    expected = (squared <= np.sort(squared, axis=1)[:, [wanted - 1]] + 1e-11) & np.isfinite(squared)
    np.testing.assert_array_equal(links @ np.eye(300 - n_treated), expected)


@pytest.mark.parametrize(
    "design",
    [
        {},
        {"neighbors": 3, "caliper": 0.3},
        {"method": "propensity"},
        {"replace": False},
        {"exact": ["region"]},
    ],
)
def test_another_number_of_neighbors_reuses_searches_to_the_same_result(design, monkeypatch):
    frame = staggered_panel(300, seed=31)
    frame[["x1", "x2"]] = frame[["x1", "x2"]].round(1)
    plain = run(frame, covariates=["x1", "x2"], **design).alternatives
    recalled, measure = [], Sites._measured
    monkeypatch.setattr(Sites, "_measured", lambda *given: recalled.append(1) or measure(*given))
    monkeypatch.setattr(sharing, "LARGE_POOL", 1)
    reused = run(frame, covariates=["x1", "x2"], **design).alternatives
    assert recalled
    pd.testing.assert_frame_equal(reused, plain, rtol=1e-12)
