"""Periods go in order of time, and a start into the period that holds it, however each is spelt."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from input.checks import build, codes, load, refused, small

from postmatch.data.time.periods import NEVER
from postmatch.panel.model import Drop

MONDAYS = [*pd.date_range("2020-01-06", periods=4, freq="7D").strftime("%Y-%m-%d")]


def periods(first, frequency):
    return pd.period_range(first, periods=4, freq=frequency)


def assert_third_is_the_start(panel):
    assert panel.outcomes["y"][0].tolist() == sorted(panel.outcomes["y"][0])
    assert panel.start.tolist() == [2, NEVER]


@pytest.mark.parametrize(
    ("times", "start"),
    [
        ([201811, 201812, 20191, 20192], 20191),
        ([20188, 20189, 201810, 201811], "2018-10-15"),
        ([201851, 201852, 20191, 20192], 20191),
        ([202051, 202052, 202101, 202102], 2021),
        ([202052, 202053, 202101, 202102], 202101),
        ([201820, 201830, 201910, 201920], 201910),
        ([112003, 122003, 12004, 22004], 12004),
        ([32003, 42003, 12004, 22004], 12004),
        (["30112003", "31122003", "31012004", "29022004"], "31012004"),
        ([11122003, 12122003, 13122003, 14122003], 13122003),
        (["9899", "9900", "0001", "0102"], "0001"),
        ([9899, 9900, 1, 102], 1),
        (["98/99", "99/00", "00/01", "01/02"], "2000/01"),
        (["SY9899", "SY9900", "SY0001", "SY0102"], "SY0001"),
        (["FY98", "FY99", "FY00", "FY01"], "FY2000"),
        (["FY03 Q3", "FY03 Q4", "FY04 Q1", "FY04 Q2"], "FY2004"),
        (["FY2002", "FY2003", "FY2004", "FY2005"], "FY2004Q3"),
        (["1980-1984", "1985-1989", "1990-1994", "1995-1999"], 1992),
        (["2020-W51", "2020-W52", "2020-W53", "2021-W01"], "2021-01-03"),
        (["2020-02", "2020-03", "2020-04", "2020-05"], "2020-W15"),
        ([2002, 2003, 2004, 2005], "2004w30"),
        ([2003.5, 2003.75, 2004.0, 2004.25], "2004-02-15"),
        (["2003Q4", "2004Q1", "2004Q2", "2004Q3"], 2004.25),
        (["2004-03", "2004-04", "2004-05", "2004-06"], 2004.33),
        (periods("2004Q1", "Q-MAR"), "2003-11-15"),
        (periods("2004Q1", "Q-MAR"), "2004Q3"),
        (periods("2004Q1", "Q-MAR"), pd.Period("2003Q4", "Q")),
        (periods("2004", "Y-JUN"), pd.Timestamp("2005-07-01")),
        (periods("2004", "Y-JUN"), 2006),
        (periods("2003-02", "M"), pd.Period("2004Q1", "Q-MAR")),
        (["2020-01-01", "2020-01-11", "2020-01-21", "2020-01-31"], "2020-01-12"),
        ([1, 2, 3, 4], 2.5),
    ],
)
def test_spellings(times, start):
    panel = build(small(times, (start, None)).iloc[::-1])
    assert_third_is_the_start(panel)
    assert not panel.findings


@pytest.mark.parametrize(
    ("times", "start"),
    [
        (MONDAYS, "2020-01-21"),
        (MONDAYS, "2020-01-26"),
        ([43836, 43843, 43850, 43857], 43851),
        ([43836, 43843, 43850, 43857], "2020-01-21"),
        (periods("2020-01-06", "W"), pd.Timestamp("2020-01-22")),
        ([2001, 2002, 2003, 2004], 2003.9),
        ([2003.5, 2003.75, 2004.0, 2004.25], 2004.2),
    ],
)
def test_a_start_within_a_week_or_a_year_moves_back(times, start):
    panel = build(small(times, (start, None)))
    assert_third_is_the_start(panel)
    assert codes(panel) == ["start_moved_back"]


def test_dates_that_end_their_weeks():
    frame = small(MONDAYS, ("2020-01-14", None)).rename(columns={"t": "week_ending"})
    assert_third_is_the_start(build(frame, time="week_ending"))


def test_the_week_after_the_last_is_one_step_on():
    assert build(small([202050, 202051, 202052], (202051, 202101, 202102))).start.tolist() == [1, 3, 4]


@pytest.mark.parametrize(
    "times",
    [
        [96, 98, 0, 2],
        [98, 99, 1, 2, 3],
        [9911, 9912, 1, 2],
        [1118, 1218, 119, 219],
        [993, 994, 1, 2],
        [188, 189, 1810, 1811, 1812, 191],
        [991230, 991231, 101, 102],
        [301219, 311219, 10120, 20120],
        [2019130, 2019131, 201921, 201922],
        ["w9951", "w9952", "w0001", "w0002"],
    ],
)
def test_unclear_codes_are_refused_until_the_study_lists_them(times):
    frame = small(times, (times[3], None))
    refused(build, frame, saying="estimation.periods")
    panel = build(frame.iloc[::-1], periods=times)
    assert panel.outcomes["y"][0].tolist() == frame.y[: len(times)].tolist()
    assert panel.start.tolist() == [3, NEVER]


@pytest.mark.parametrize(
    "times",
    [[0, 14, 90], [1, 7, 30, 90, 180, 365], [0, 3, 6, 12, 24, 60], [*range(1, 130)], [1, 2, 3, 12, 52]],
)
def test_plain_counts_are_not_taken_for_codes(times):
    assert build(small(times, (times[2], None))).periods == tuple(times)


@pytest.mark.parametrize(
    ("times", "start", "saying"),
    [
        (["FY2003", "FY2004"], 20040315, "which month"),
        (["2004Q1", "2004Q2"], 2004.2, "fraction of the year"),
        (["2004w1", "2004w2"], "2004-01-09", "weeks begin"),
        (np.float32([20040101, 20040201]), 0, "32-bit"),
    ],
)
def test_starts_that_could_lie_in_two_periods(times, start, saying):
    frame = small(times, (start, 0))
    refused(build, frame.astype({"t": times.dtype}) if saying == "32-bit" else frame, saying=saying)


@pytest.fixture
def stata(tmp_path):
    def read(frame, labels=None, formats=None, **keywords):
        path = tmp_path / "panel.dta"
        pyreadstat.write_dta(frame, path, variable_value_labels=labels, variable_format=formats)
        return load(path, **keywords)

    return read


def test_a_yearly_start_among_weeks_whose_numbers_look_like_years(stata):
    frame = small(range(1990, 2100), (2000, 0))
    assert stata(frame, formats={"t": "%tw", "g": "%ty"}).start[0] == 40 * 52 - 1990
    assert codes(stata(frame, formats={"t": "%tw"})) == ["date_format_assumed"]
    # Week 2000 is in 1998.
    assert stata(small(range(1996, 2003), (2000, 0)), formats={"t": "%ty", "g": "%tw"}).start[0] == 2


WAVES = {1: "wave 10", 2: "wave 11", 3: "wave 8", 4: "wave 9"}


@pytest.mark.parametrize(
    ("times", "starts", "labels"),
    [
        ([3, 4, 1, 2], (1, None), {"t": WAVES, "g": WAVES}),
        ([3, 4, 1, 2], (2, 1), {"t": WAVES, "g": {1: "never", 2: "wave 10"}}),
        ([3, 4, 1, 2], (10, 0), {"t": WAVES}),
        ([8, 9, 10, 11], (1, 2), {"g": {1: "10", 2: "never"}}),
        ([1, 3, 2], (2, 0), {"t": {1: "baseline", 2: "endline", 3: "midline"}}),
        ([2, 3, 1], (1, 0), {"t": {1: "Apr 2004", 2: "Feb 2004", 3: "Mar 2004"}}),
        ([1, 2, 3], (1, 0), {"t": {1: "spring", 2: "summer", 3: "autumn"}, "g": {1: "autumn"}}),
        ([1, 2, 3], (3, 2), {"g": {2: "Never treated"}}),
        ([2001, 2002, 2003], (2003, 0), {"g": {2003: "cohort 1", 0: "none"}}),
        ([1, 2, 3], (3, 0), {"t": {1: "a", 2: "c", 3: "b"}, "g": {3: "late", 0: "never"}}),
    ],
)
def test_value_labels_that_disagree_with_their_codes(stata, times, starts, labels):
    assert_third_is_the_start(stata(small(times, starts), labels))


def test_labels_and_levels_that_leave_the_order_open(stata):
    refused(stata, small([3, 4, 1, 2], (1, 0)), {"t": WAVES}, saying="could be period 1")
    seasons = {"t": {1: "autumn", 2: "spring", 3: "summer"}}
    frame, listed = small([2, 3, 1], (3, 0)), ["spring", "summer", "autumn"]
    assert codes(stata(frame, seasons)) == ["period_order_assumed"]
    assert stata(frame, seasons, periods=listed).start[0] == 1
    frame = small(["pre", "post"], ("post", None))
    assert build(frame.astype({"t": pd.CategoricalDtype(ordered=True)})).periods == ("pre", "post")


def test_labels_of_a_treatment(stata):
    frame, keys = small(d=[1, 1, 0, 1, 9, 1]), {"cohort": None, "treatment": "d", "missing": 9}
    assert_third_is_the_start(stata(frame, {"d": {0: "Treatment", 1: "Control", 9: "unsure"}}, **keys))
    refused(stata, frame, {"d": {1: "control"}}, saying="says the opposite", **keys)
    frame["d"] = [0, 0, 1, 0, 0, 0]
    assert codes(stata(frame, {"d": {0: "law", 1: "no law"}}, **keys)) == ["label_disagrees"]


@pytest.mark.parametrize("code", [-9, 9999])
def test_a_code_for_an_unknown_start_is_not_never(tmp_path, code):
    pyreadstat.write_sav(
        small(starts=(2003, 0, code)),
        path := tmp_path / "panel.sav",
        variable_value_labels={"g": {code: "treated, date unknown"}},
        missing_ranges={"g": [-9]},
    )
    refused(load, path, saying=["date unknown", "data.never_treated", "data.missing"])
    assert load(path, never_treated=code).start.tolist() == [2, NEVER, NEVER]
    panel = load(path, missing=code)
    assert (panel.start.tolist(), panel.drops) == ([2, NEVER], (Drop("start unknown", 0, 1),))


def test_blanks_beside_a_code_for_never_are_counted():
    (finding,) = build(small(starts=(2002, 0, None, None))).findings
    assert (finding.code, "blank for 2 units" in finding.message) == ("blank_start", True)
    assert not build(small(starts=(2002, None, 2010))).findings


@pytest.mark.parametrize(
    ("times", "warns"),
    [
        ([2018, 2019, 2021, 2022], True),
        (["2003Q3", "2003Q4", "2004Q2", "2004Q3"], True),
        ([2000, 2002, 2004, 2006], False),
        (["2021-01-31", "2021-02-28", "2021-03-31", "2021-04-30"], False),
        (["2021-01-07", "2021-01-08", "2021-01-11", "2021-01-12"], False),
    ],
)
def test_uneven_periods(times, warns):
    assert codes(build(small(times, (times[1], None)))) == ["uneven_periods"] * warns


@pytest.mark.parametrize(("year", "units"), [(2004, [2]), (2000, [1]), (2004, [2, 4, 6]), (20002, [1, 2])])
def test_a_stray_period_is_passed_over(year, units):
    frame = small(starts=[2002, 0] * 10)
    frame = pd.concat([frame, frame[frame.u.isin(units) & (frame.t == 2001)].assign(t=year)])
    panel = build(frame)
    assert (panel.periods, codes(panel), len(panel.units)) == ((2001, 2002, 2003), ["stray_period"], 20)
    assert year in build(frame, periods=[2001, 2002, 2003, year]).periods


def test_a_thin_period_in_which_units_can_be_compared_stays():
    frame = small(starts=[2002, 0] * 10)
    assert build(frame[(frame.t < 2003) | (frame.u < 5)]).periods == (2001, 2002, 2003)
