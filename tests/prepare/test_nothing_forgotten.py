"""What is known of a column stays with it through every step."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from postmatch.panel.loading import build_panel, load_panel
from postmatch.pipeline.cache.packing import pack, unpack
from postmatch.study.loading import study_from_keywords

from .checks import KEYS, column, derived, refused, rows, run, warnings

NAN = np.nan
WAGES = [30, 31, 999999, 33, 34, 35]
COLLAPSE = {"collapse": {"by": ["u", "t"]}}
RESHAPE = {"reshape": {"unit": "u", "time": "t", "stubs": ["y"]}}


def panel_of(data, *steps, **keys):
    if isinstance(data, pd.DataFrame):
        return build_panel(data, study_from_keywords(prepare=steps, **KEYS | keys))
    return load_panel(study_from_keywords(path=data, prepare=steps, **KEYS | keys))


def found(panel):
    return {finding.code: f"{finding.message} {finding.advice}" for finding in panel.findings}


def starts(panel):
    return dict(zip(panel.units.tolist(), np.minimum(panel.start, 3).tolist(), strict=True))


@pytest.fixture
def stata(tmp_path):
    def write(frame, name="data.dta", **labels):
        pyreadstat.write_dta(frame, str(tmp_path / name), variable_value_labels=labels)
        return tmp_path / name

    return write


@pytest.mark.parametrize(
    "step",
    [
        COLLAPSE,
        {"fill": {"zero": "y"}},
        *(
            {"derive": {"y": expression}}
            for expression in ["log(y)", "y > 32", "min(y, 40)", "group_mean(y, u)", "ifelse(u > 0, y, 0)"]
        ),
    ],
    ids=str,
)
def test_no_step_hides_a_missing_code(step):
    assert "y has the value 999999" in found(panel_of(rows(y=WAGES), step))["possible_missing_code"]
    listed, blank = panel_of(rows(y=WAGES), step, missing=999999), rows(y=WAGES).replace(999999, NAN)
    np.testing.assert_array_equal(listed.outcomes["y"], panel_of(blank, step).outcomes["y"])
    assert not listed.findings


@pytest.mark.parametrize(
    "steps",
    [
        [{"keep": "y < 1000"}, {"derive": {"y": "log(y)"}}],
        [{"derive": {"y": "ifelse(y > 1000, NA, log(y))"}}],
        [{"derive": {"y": "ifelse(y == 999999, 0, y)"}}],
        [{"derive": {"y": "ifelse(y > 1000, 0, log(y))"}}],
        [{"derive": {"y": "ifelse(t < 2003, y, 0)"}}],
        [{"derive": {"y": "group_mean(ifelse(y < 1000, y, NA), u)"}}],
        [{"derive": {"y": "ifelse(t == 2003 & u == 1, 999999, t)"}}],
    ],
    ids=str,
)
def test_a_code_that_is_dealt_with_or_computed_gets_no_warning(steps):
    assert not panel_of(rows(y=WAGES), *steps).findings


def test_an_infinite_denominator_does_not_pass_for_a_rate_of_zero():
    panel = panel_of(rows(pop=[np.inf, 1, 2, 3, 4, 5]), {"derive": {"y": "y / pop"}})
    assert "pop has the value inf" in found(panel)["possible_missing_code"]


def test_a_code_in_a_joined_file_is_listed_in_its_join():
    other = pd.DataFrame({"t": [2001, 2002, 2003], "pop": [-999, 100, 101]})
    join, rate = {"frame": other, "by": "t"}, {"derive": {"y": "y / pop"}}
    warning = found(panel_of(rows(), {"join": join}, rate, missing=-999))["possible_missing_code"]
    assert "the join's missing" in warning
    panel = panel_of(rows(), {"join": join | {"missing": {"pop": -999}}}, rate)
    np.testing.assert_array_equal(panel.outcomes["y"][0], [NAN, 1.5 / 100, 2.5 / 101])


@pytest.mark.parametrize("steps", [[], [COLLAPSE], [{"derive": {"y": "y - 1"}}]], ids=str)
def test_a_label_that_is_no_answer_is_named_whatever_its_code(stata, steps):
    path = stata(
        rows(y=[1, 2, 3, 4, 5, 1]), y={1: "Poor", 2: "Fair", 3: "Don’t know", 4: "Refused", 5: "Good"}
    )
    assert "3 and 4 are labelled 'Don’t know'" in found(panel_of(path, *steps))["possible_missing_code"]
    assert not panel_of(path, *steps, missing={"y": [3, 4]}).findings


def test_missing_by_column_spares_the_others():
    frame = rows(state=[9] * 3 + [1] * 3, y=[1, 9, 3, 4, 5, 6]).drop(columns="g")
    join = {"join": {"frame": pd.DataFrame({"state": [9, 1], "g": [2002, 2003]}), "by": "state"}}
    assert "by column" in found(panel_of(frame, join, missing=9))["missing_code_in_key"]
    panel = panel_of(frame, join, missing={"Y": 9})
    assert (starts(panel), panel.findings, np.isnan(panel.outcomes["y"]).sum()) == ({1: 1, 2: 2}, (), 1)
    refused(panel_of, frame, join, missing={"stat": 9}, saying="Did you mean 'state'?")


@pytest.mark.parametrize(("name", "first"), [("y", NAN), ("y2*", NAN), ("y2002", 9)])
def test_missing_may_name_a_stub_a_pattern_or_one_wave(name, first):
    frame = pd.DataFrame({"u": [1, 2], "g": [2002, 0], "y2001": [9, 8], "y2002": [9, 7]})
    np.testing.assert_array_equal(panel_of(frame, RESHAPE, missing={name: 9}).outcomes["y"][0], [first, NAN])


@pytest.mark.parametrize("steps", [[], [{"derive": {"y": "y * 1"}}], [COLLAPSE], [{"fill": {}}]], ids=str)
@pytest.mark.parametrize(
    ("cohorts", "missing", "expected"),
    [
        ([2002, 0, 9999], 9999, {1: 1, 2: 3}),
        ([2002, NAN, -9], -9, {1: 1, 2: 3}),
        ([2002, 2003, 9999], {"g": 9999}, {1: 1, 2: 2}),
        ([2002, 2003, 9999], 9999, {1: 1, 2: 2, 3: 3}),
        ([2002, 2003, 0], [0, 2003], {1: 1, 2: 2, 3: 3}),
    ],
)
def test_a_listed_start_is_unknown_unless_it_is_the_way_to_say_never(steps, cohorts, missing, expected):
    panel = panel_of(rows(units=[1, 2, 3], g=np.repeat(cohorts, 3)), *steps, missing=missing)
    assert starts(panel) == expected
    assert [drop.reason for drop in panel.drops] == ["start unknown"] * (3 - len(expected))


def test_missing_codes_keep_their_meaning_when_columns_are_put_together(tmp_path):
    frame = rows(units=[1, 2, 3], a=np.repeat([2002, -1, 0], 3), b=np.repeat([0, 0, -9], 3)).drop(columns="g")
    pyreadstat.write_sav(frame, str(path := tmp_path / "data.sav"), missing_ranges={"a": [-1], "b": [-9]})
    panel = panel_of(path, {"derive": {"g": "ifelse(u < 3, a, b)"}}, never_treated=-1, missing=-9)
    assert starts(panel) == {1: 1, 2: 3}


@pytest.mark.parametrize(
    ("ours", "theirs", "codes"),
    [
        ({1: "Lake", 2: "Lake", 3: "Pike"}, {1: "Lake", 2: "Lake", 3: "Pike"}, [1, 3]),
        ({1: "Lake", 2: "Lake", 3: "Pike"}, {1: "Lake", 3: "Pike"}, [1, 3]),
        ({3: "Pike"}, {}, [1, 3]),
        ({1: "Ada", 2: "Lake", 3: "Pike"}, {1: "Ada", 2: "Pike"}, [1, 2]),
    ],
    ids=["repeated", "repeated here only", "partly labelled", "encoded apart"],
)
def test_labelled_keys_pair_the_same_things(stata, ours, theirs, codes):
    laws = stata(pd.DataFrame({"u": codes, "g": [2002, 2003]}), "laws.dta", **{"u": theirs} if theirs else {})
    path = stata(rows(units=[1, 2, 3]).drop(columns="g"), u=ours)
    for more in ([], [COLLAPSE]):
        assert [*starts(panel_of(path, {"join": {"path": laws, "by": "u"}}, *more)).values()] == [1, 3, 2]


def test_a_name_that_several_codes_have_is_no_key(stata):
    path = stata(rows().drop(columns="g"), u={1: "Lake", 2: "Lake"})
    join = {"join": {"frame": pd.DataFrame({"u": ["Lake"], "g": 2002}), "by": "u"}}
    refused(run, path, join, saying="Several codes of 'u' are labelled 'Lake'")


def test_waves_may_add_labels_or_number_them_anew(stata):
    frame = pd.DataFrame({"u": [1, 2], "g": [2002, 0], "y2001": [1, 2], "y2002": [2, 1]})
    scale = {1: "Poor", 2: "Good"}
    path = stata(frame, y2001=scale, y2002=scale | {-1: "Refused"})
    assert panel_of(path, RESHAPE).outcomes["y"].tolist() == [[1, 2], [2, 1]]
    path = stata(frame, y2001=scale, y2002={1: "Good", 2: "Poor"})
    assert column(run(path, RESHAPE), "y") == ["Poor", "Poor", "Good", "Good"]


def test_labels_outlast_ifelse_and_are_not_cut_as_digits(stata):
    path = stata(rows(job=[1, 1, 1, 3, 3, 3]), job={1: "clerk", 2: "nurse", 3: "other"})
    panel = panel_of(path, {"derive": {"job": "ifelse(job == 3, 2, job)"}}, covariates="job")
    assert panel.columns["job"].levels == ("clerk", "nurse")
    refused(derived, path, "substr(job, 1, 1)", saying="has value labels")


@pytest.mark.parametrize(
    "steps", [[{"derive": {"z": "asinh(x)"}}], [{"keep": "u < 3"}, {"derive": {"z": "x"}}]]
)
def test_the_decimal_mark_is_that_of_the_file_as_it_was_read(tmp_path, steps):
    frame = rows(units=[1, 2, 3], y="10.826", x=["1"] * 6 + ["0,5"] * 3)
    frame.astype({"g": "Int64"}).to_csv(path := tmp_path / "data.txt", sep="\t", index=False)
    assert panel_of(path, *steps, covariates="z").outcomes["y"][0, 0] == 10_826


@pytest.mark.parametrize(
    "test", ["own > federal", "max(own, 1) > federal", "own - federal > 0", "copy > 5.15"]
)
def test_a_32_bit_number_equals_the_64_bit_one_that_it_stands_for(test):
    frame = rows(own=np.float32([5.15, 5.15, 5.25] * 2), federal=5.15)
    prepared = run(frame, {"derive": {"copy": "own * 1"}}, {"derive": {"y": test}})
    assert column(prepared, "y") == [0, 0, 1] * 2


def test_long_codes_computed_from_32_bit_numbers_stay_apart():
    assert derived(rows(units=[1, 2], s=np.float32(56)), "s * 1e7 + u == 560000001") == [1, 1, 1, 0, 0, 0]


def test_a_name_in_another_case_is_the_same_column_unless_both_are_used():
    frame, step = rows(Sales=4.0), {"derive": {"sales": "sqrt(sales)"}}
    assert column(run(frame, step, outcomes="Sales"), "Sales")[0] == 2
    both = run(frame, step, outcomes=["Sales", "sales"])
    assert (column(both, "Sales")[0], column(both, "sales")[0]) == (4, 2)


def test_collapse_overwrites_no_column_of_the_data():
    refused(run, rows(n=7), COLLAPSE, outcomes="n", saying="own_n: n")
    assert column(run(rows(n=7), {"derive": {"own_n": "n"}}, COLLAPSE, outcomes="own_n"), "own_n")[0] == 7
    assert column(run(rows(N=7), COLLAPSE, outcomes="N"), "N")[0] == 7
    assert column(run(rows(), COLLAPSE, {"keep": "n > 0"}, COLLAPSE, outcomes="n"), "n")[0] == 1


@pytest.mark.parametrize("others", [["y21", "y22", "y23"], ["y12", "y22", "y32"]])
def test_another_variable_is_not_taken_for_later_waves(others):
    frame = pd.DataFrame([range(8)], columns=["u", "g", "y1", "y2", "y3", *others])
    refused(run, frame, RESHAPE, saying=[others[0], "'y@'"])
    assert len(column(run(frame, {"reshape": RESHAPE["reshape"] | {"stubs": "y@"}}), "t")) == 6


@pytest.mark.parametrize("test", ["u in [1, 90]", "u != 90", "t == 90 | u > 0"])
def test_a_number_that_no_row_has_is_pointed_out(test):
    assert "No row has '90'" in warnings(run(rows(), {"keep": test}))["value_not_found"]


def test_an_unused_column_is_not_computed_but_its_names_are_checked():
    assert not warnings(run(rows(x=0), {"derive": {"a": "log(x)", "b": 'a / 0 + (u == "none")'}}))
    refused(run, rows(wage=0), {"derive": {"a": "log(wgae)"}}, saying="Did you mean 'wage'?")
    refused(
        panel_of, rows(), {"derive": {"log_y": "log(y)"}}, outcomes="logy", saying="Did you mean 'log_y'?"
    )


@pytest.mark.parametrize("third", [37987, "never"])
def test_a_joined_start_is_read_as_it_is_in_the_data(third):
    days = [pd.Timestamp("2002-01-01"), pd.Timestamp("2003-01-01")]
    laws = pd.DataFrame({"u": [1, 2, 3, 4], "g": [*days, third, 37622]})
    frame = rows([36892, 37257, 37622, 37987], [1, 2, 3, 4]).drop(columns="g")
    join = {"join": {"frame": laws, "by": "u"}}
    assert starts(panel_of(frame, join)) == starts(panel_of(frame.merge(laws))) == {1: 1, 2: 2, 3: 3, 4: 2}
    years = rows(units=[1, 2, 3, 4]).drop(columns="g")
    refused(panel_of, years, join, saying="a spreadsheet's number for")
    refused(panel_of, years.merge(laws), saying="a spreadsheet's number for")


def test_the_order_of_day_and_month_is_not_borrowed_from_another_file():
    frame = rows(["01/01/2002", "02/01/2002", "03/01/2002"]).drop(columns="g")
    join = {"join": {"frame": pd.DataFrame({"u": [1], "g": ["15/01/2002"]}), "by": "u"}}
    refused(panel_of, frame, join, saying="day_first")
    assert starts(panel_of(frame, join, day_first=False))[1] == 1


def test_a_column_knows_its_sources_through_every_step():
    frame = pd.DataFrame({"u": [1, 2], "g": [2002, 0], "y2001": [1, 2], "y2002": [3, 4], "age": [30, 40]})
    other = pd.DataFrame({"t": [2001, 2002], "cpi": [1, 2]})
    steps = [RESHAPE, {"join": {"frame": other, "by": "t", "columns": {"prices": "cpi"}}}]
    steps += [{"derive": {"real": "y / prices", "x": "at(real, 2001) + age"}}, COLLAPSE, {"fill": {}}]
    sources = panel_of(frame, *steps, covariates=["x", "age"]).sources
    assert sources["y"] == ("y2001", "y2002")
    assert sources["x"] == ("age", "the joined frame:cpi", "y2001", "y2002")
    assert sources["age"] == ("age",)
    assert unpack(pack(sources, None), None) == sources
