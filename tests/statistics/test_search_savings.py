"""Ordering the points saves time, and finds the same neighbours."""

import numpy as np
import pytest

from postmatch.matching import ordering
from postmatch.matching.search import Sites
from postmatch.matching.space import Space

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
def test_neighbors_are_those_of_brute_force(decimals, wanted):
    points, n_treated = NORMAL[:300, :2].round(decimals), 60
    cell = (np.arange(300) % 40 == 0).astype(int)
    sites = Sites(Space(points, tuple(points.T)), [cell], n_treated, 1)
    units = np.arange(30, 120)
    links = sites.nearest(units, wanted).links(np.arange(len(units)), sites.pool_site)

    squared = np.square(points[units, None] - points[n_treated:]).sum(axis=2)
    squared[cell[units, None] != cell[n_treated:]] = np.inf
    expected = (squared <= np.sort(squared, axis=1)[:, [wanted - 1]] + 1e-11) & np.isfinite(squared)
    np.testing.assert_array_equal(links @ np.eye(300 - n_treated), expected)
