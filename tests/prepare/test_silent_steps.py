"""Steps and files that could give a wrong number without a word."""

import numpy as np
import pandas as pd
import pytest

import postmatch

from .checks import KEYS, column, derived, refused, rows, run, warnings

NAN = np.nan
FILL = {"fill": {"zero": "y"}}


def register():
    """Units 0 to 9 gain 8 from 2003 on."""
    frame = rows(range(2001, 2005), range(30)).assign(g=lambda f: np.where(f.u < 10, 2003, NAN))
    return frame.assign(d=(frame.t >= frame.g) * 1, y=lambda f: 20 + f.u + 8.0 * f.d, state=frame.u // 5)


def effect(frame, *steps, **keys):
    result = postmatch.analyze(frame, prepare=steps, alternatives=False, sensitivity=False, **KEYS | keys)
    return result.effects.query("level == 'overall'").estimate.item(), set(result.findings.code)


@pytest.mark.parametrize(
    "start", ["g + 0", "group_max(g, u)", "group_min(g, state)", "ifelse(missing(g), 0, g)"]
)
def test_a_listed_start_does_not_pass_for_never(start):
    frame, step = register().assign(g=lambda f: f.g.mask(f.u < 5, -9)), {"derive": {"s": start}}
    assert "start_unknown" in warnings(run(frame, step, cohort="s", missing={"g": -9}))
    estimate, codes = effect(frame, {"keep": "missing(g) | g != -9"}, step, cohort="s")
    assert estimate == pytest.approx(8)
    assert "start_unknown" not in codes


def test_a_listed_start_is_still_unknown_after_a_collapse_and_a_copy():
    frame = register().assign(g=lambda f: f.g.mask(f.u < 5, -9))
    steps = {"collapse": {"by": ["u", "t"]}}, {"derive": {"s": "g"}}
    assert effect(frame, *steps, cohort="s", missing={"g": -9})[0] == pytest.approx(8)


@pytest.mark.parametrize(("absent", "warns"), [([2003], True), ([2003, 2004], True), ([], False)])
@pytest.mark.parametrize("keys", [{"zero": "y", "carry": "d"}, {"zero": ["y", "d"]}])
def test_a_filled_treatment_warns_unless_a_later_zero_bears_it_out(absent, warns, keys):
    frame = register().query("not (u < 5 and t in @absent) and not (u == 20 and t == 2002)")
    step = {"fill": keys}
    assert ("treatment_carried" in warnings(run(frame, step, cohort=None, treatment="d"))) == warns
    assert ("treatment_carried" in warnings(run(frame, step, {"derive": {"g": "first(d)"}}))) == warns


@pytest.mark.parametrize(("gap", "warns"), [("u < 5 and t > 2002", True), ("u == 20 and t == 2002", False)])
def test_so_does_a_blank_treatment_that_is_made_zero_after_the_fill(gap, warns):
    frame, step = register().query(f"not ({gap})"), {"derive": {"d": "ifelse(missing(d), 0, d)"}}
    assert ("treatment_carried" in warnings(run(frame, FILL, step, cohort=None, treatment="d"))) == warns
    assert not warnings(run(frame, step, FILL, cohort=None, treatment="d"))


def test_fill_leaves_a_stray_period_stray():
    frame = register()
    estimate, codes = effect(pd.concat([frame, frame.tail(1).assign(t=2005)]), FILL)
    assert estimate == pytest.approx(8)
    assert "stray_period" in codes


def test_fill_says_that_it_brings_back_dropped_rows():
    frame, keep = register().drop(index=50), {"keep": "u > 2 | t < 2004"}
    assert "3 rows that an earlier" in warnings(run(frame, keep, FILL))["dropped_rows_filled"]
    assert not warnings(run(frame, {"keep": "u > 2 & t < 2004"}, FILL))
    assert len(column(run(frame, FILL, keep), "y")) == 117


@pytest.mark.parametrize(
    "made", [{"t": "t + 1"}, {"u": "u + 100"}, {"u": "id"}, {"t": "year"}, {"u": "id", "t": "year"}]
)
def test_fill_may_bring_back_rows_whose_keys_are_made_later(made):
    frame = register().assign(id=lambda f: f.u, year=lambda f: f.t)
    frame = frame.drop(columns=[key for key in made if made[key] in frame])
    steps = {"keep": "id > 2 | year < 2004"}, {"derive": made}, FILL
    assert "Up to 3 added rows" in warnings(run(frame, *steps))["dropped_rows_filled"]
    assert not warnings(run(frame, {"keep": "year < 2004"}, *steps[1:]))
    if "u" not in made:
        assert not warnings(run(frame.drop(index=50), {"keep": "id > 2"}, *steps[1:]))


def test_fill_warns_of_a_period_that_it_mostly_makes():
    frame = register()
    found = warnings(run(frame.query("t < 2004 or u % 8 == 0"), FILL))
    assert "t is 2004, 26 of 30 rows were added" in found["period_mostly_filled"]
    for sound in ("t > 2001 or u < 4", "u >= 6 * (t - 2001)", "t == 2001 or (u + t) % 4 == 0"):
        assert not warnings(run(frame.query(sound), FILL))


@pytest.mark.parametrize(
    ("made", "warns"),
    [
        ({"s": "first(!missing(g) & t >= g)"}, True),
        ({"d": "ifelse(missing(g), 0, t >= g)"}, True),
        ({"h": "g + 0", "d": "!missing(h) & t >= h"}, True),
        ({"d": "ifelse(missing(g), NA, t >= g)"}, False),
        ({"d": "u >= 5 & t >= g"}, False),
        ({"s": "first(u >= 5 & u < 10 & t >= g)"}, False),
    ],
)
def test_a_test_for_missing_does_not_make_controls_of_listed_starts(made, warns):
    keys = {"missing": {"g": -9}} | ({"cohort": "s"} if "s" in made else {"cohort": None, "treatment": "d"})
    frame = register().assign(g=lambda f: f.g.mask(f.u < 5, -9))
    assert ("start_unknown" in warnings(run(frame, {"derive": made}, **keys))) == warns
    assert not warnings(run(register(), {"derive": made}, **keys))


@pytest.mark.parametrize("stray", [2001, 2005, 2010])
@pytest.mark.parametrize("n", [1, 2, -1])
def test_lag_does_not_count_a_stray_period(stray, n):
    frame = rows(range(2002, 2010, 2), range(30))
    lagged = derived(pd.concat([frame, frame.tail(1).assign(t=stray)]), f"lag(y, {n})")
    np.testing.assert_array_equal(np.array(lagged, float), [*frame.groupby("u").y.shift(n), NAN])


@pytest.mark.parametrize(
    ("blank", "warns"), [({"y": [0]}, True), ({"y": [0, 6]}, False), ({"x": [0]}, False)]
)
def test_a_sum_of_some_of_a_groups_rows_warns_if_it_is_used(blank, warns):
    frame = pd.concat([rows(x=1.0)] * 2, ignore_index=True)
    for name, at in blank.items():
        frame.loc[at, name] = NAN
    found = warnings(run(frame, {"collapse": {"by": ["u", "t"], "sum": ["y", "x"]}}))
    assert ("In 1 group, y is missing" in found.get("sum_incomplete", "")) == warns == bool(found)


def test_fill_refuses_people_within_the_unit():
    refused(
        run, register(), FILL, {"collapse": {"by": ["state", "t"]}}, unit="state", saying="collapse first"
    )


@pytest.mark.parametrize(
    ("expression", "warns"),
    [
        ("ifelse(y == 999999, NA, y - group_mean(y, t))", True),
        ("ifelse(y < 1000, y - group_mean(y, t), NA)", True),
        ("ifelse(y == 999999, NA, y - lag(y))", True),
        ("ifelse(y == 999999, NA, lag(log(y)))", True),
        ("ifelse(y == 999999, NA, y - at(y, 2002))", True),
        ("substr(y, 1, 2) + 0", True),
        ("group_mean(ifelse(y == 999999, NA, y), t)", False),
        ("ifelse(y == 999999 | lag(y) == 999999, NA, y - lag(y))", False),
        ("y * (y not in [999999])", False),
    ],
)
def test_a_test_for_a_code_covers_only_its_own_rows(expression, warns):
    frame = register().assign(y=lambda f: f.y.mask(f.index == 1, 999999))
    found = warnings(run(frame, {"derive": {"z": expression}}, outcomes="z"))
    assert ("possible_missing_code" in found) == warns


def test_parts_of_fiscal_periods_are_the_calendars():
    days = pd.Series(pd.to_datetime(["2003-05-15", "2003-11-15", "2004-02-15"]))
    frame = rows(units=[1], q=days.dt.to_period("Q-MAR"), a=days.dt.to_period("Y-MAR"))
    assert derived(frame, "year(q) * 10 + quarter(q)") == [20032, 20034, 20041]
    assert derived(frame, "year(a)") == [2003] * 3
    refused(derived, frame.assign(q=days.dt.to_period("Q-FEB")), "quarter(q)", saying="fiscal quarter")


@pytest.mark.parametrize("order", [["name", "y", "q"], ["q", "y", "name"], ["y", "name", "q"]])
def test_a_space_and_a_blank_do_not_shift_aligned_cells(tmp_path, order):
    frame = register().assign(g=2003, name="Ohio", q=1.5)[["u", "t", "g", *order]]
    (path := tmp_path / "data.txt").write_text(frame.to_string(index=False))
    assert [*map(float, column(run(path), "y"))] == frame.y.tolist()
    frame.loc[100, ["name", "q"]] = "Route 66", NAN
    path.write_text(frame.to_string(index=False, na_rep=""))
    refused(run, path, saying="Line 102 has a value with a space and a blank cell")
