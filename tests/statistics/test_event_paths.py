"""The treated and their controls over event time."""

import numpy as np
import pytest
from panels import staggered_panel

from .checks import X, rows, run

FRAME = staggered_panel(120)


def test_they_are_the_means_of_the_treated_and_of_their_matches():
    result = run(FRAME, covariates=X, weights="size", anticipation=1)
    found = result.event_paths.set_index("event_time")
    assert list(found.index) == list(rows(result.effects, level="event").event_time)
    treated = FRAME[FRAME.first_treated > 0]
    pairs = treated.merge(result.matches, left_on="unit", right_on="treated_unit")
    pairs["control"] = (
        FRAME.set_index(["unit", "year"]).y.loc[zip(pairs.control_unit, pairs.year, strict=True)].values
    )
    for time, path in found.iterrows():
        own = pairs[pairs.year - pairs.first_treated == time]
        means = np.average(own[["y", "control"]], axis=0, weights=own["size"])
        assert [path.treated, path.controls] == pytest.approx(means)


def test_with_the_same_cohorts_their_gap_moves_as_the_event_study_does():
    window = {"window": {"pre": 2, "post": 2}, "same_cohorts": True}
    result = run(FRAME, covariates=X, method="entropy", controls="not_yet", baseline="last", **window)
    gap = result.event_paths.set_index("event_time").eval("treated - controls")
    assert list(gap - gap[-1]) == pytest.approx(list(rows(result.effects, level="event").estimate), abs=1e-7)


def test_the_figure_draws_them_without_the_rows_of_small_groups():
    result = run(FRAME, min_units=30, alternatives=False, sensitivity=False)
    lines = {tuple(line.get_ydata()) for line in result.plot("event-paths").axes[0].lines}
    both = result.event_paths.query("-2 <= event_time <= 1")
    assert {tuple(both.treated), tuple(both.controls)} <= lines
