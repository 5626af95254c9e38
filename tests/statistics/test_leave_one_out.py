"""Leaving one out, against runs without those units and against the table of matches."""

import numpy as np
import pytest
from panels import staggered_panel

from .test_alternatives import DESIGNS, analyze, field_panel


def overall(result):
    return result.effects.estimate.iloc[0]


@pytest.mark.parametrize("name", [name for name in DESIGNS if "not yet" not in name])
def test_without_a_cohort_is_a_run_without_it(name):
    frame = field_panel()
    rows = analyze(frame, **DESIGNS[name]).leave_one_out.query("kind == 'cohort' and outcome != 'y2'")
    assert rows.share.sum() == pytest.approx(1)
    for row in rows.itertuples():
        rest = frame[frame.first_treated != int(row.left_out)]
        assert row.estimate == pytest.approx(overall(analyze(rest, **DESIGNS[name])))


@pytest.mark.parametrize("method", ["exact", "entropy", "doubly_robust"])
def test_without_a_cluster_is_a_run_without_its_treated_where_no_match_can_change(method):
    frame = field_panel(90)
    frame["state"] = "s" + frame.state.astype(str)
    # One state is all that its cohort has in the last period, and another in the first.
    for state, year in (("s3", 2006), ("s5", 2001)):
        frame.loc[(frame.first_treated == 2004) & (frame.year == year) & (frame.state != state), "gappy"] = (
            np.nan
        )
    keys = {"outcomes": ["gappy"], "covariates": [], "exact": ["region"], "method": method}
    keys |= {"weights": "w", "cluster": "state", "incomplete": "keep"}
    result = analyze(frame, **keys)
    rows = result.leave_one_out.query("kind == 'cluster'")
    expected = {
        state: overall(analyze(frame[(frame.state != state) | (frame.first_treated == 0)], **keys))
        for state in frame.state[frame.first_treated > 0].unique()
    }
    assert len(expected) > len(rows) == 10
    assert {"s3", "s5"} <= set(rows.left_out)
    assert (
        list(rows.left_out)
        == sorted(expected, key=lambda state: -abs(expected[state] - overall(result)))[:10]
    )
    np.testing.assert_allclose(rows.estimate, rows.left_out.map(expected))


def test_a_planted_outlier_comes_first_and_the_others_keep_their_matches():
    frame = staggered_panel(100, cohorts=(2004,))
    odd = frame.unit[frame.first_treated > 0].iloc[-1]
    frame["y"] += 50.0 * frame.treated * (frame.unit == odd)
    result = analyze(frame, bias_correction=False)
    wide = frame.pivot(index="unit", columns="year", values="y")
    change = wide.loc[:, 2004:].mean(axis=1) - wide.loc[:, :2003].mean(axis=1)
    pairs = result.matches[result.matches.treated_unit != odd]
    first = result.leave_one_out.iloc[0]
    assert (first.kind, first.left_out, first.share) == ("cluster", str(odd), pytest.approx(1 / 40))
    assert first.estimate == pytest.approx(
        (pairs.treated_unit.map(change) - pairs.control_unit.map(change)).mean()
    )
