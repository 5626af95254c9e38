"""What `keep` and `derive` make of real columns, and what they say about mistakes."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import postmatch
from postmatch.panel.loading import build_panel, load_panel
from postmatch.study.loading import load_study, study_from_keywords

from .checks import KEYS, column, derived, refused, rows, run, warnings

NAN = np.nan


@pytest.mark.parametrize(
    ("expression", "value"),
    [
        ("-2^2", -4),
        ("2^-1", 0.5),
        ("8 / 4 / 2 - 1 - 1", -1),
        ("1 | 0 & 0", 1),
        ("not 1 > 2", 1),
        ("round(2.5) + round(-2.5) + round(0.49999999999999994)", 1),
        ("false & NA", 0),
        ("true | NA", 1),
        ("true & NA", None),
        ("NA^0", None),
        ("3 not in [1, 2]", 1),
        ('year("2011Q3")', 2011),
    ],
)
def test_constants(expression, value):
    assert set(derived(rows(), expression)) == {value}


@pytest.mark.parametrize(
    ("expression", "saying"),
    [
        ("log(slaes)", ["step 2 (derive)", "Did you mean 'sales'?", "log(slaes)\n        ^^^^^"]),
        ("lgo(sales)", ["step 2 (derive)", "Did you mean log?", "lgo(sales)\n    ^^^"]),
        ("state == Ohio", "put it in quotes"),
        ("state > 2", "holds text"),
        ('state < "Ohio"', "no order"),
        ("sales = 2", "Write =="),
        ("sales == NA", "missing(x)"),
        ("!sales > 0", "Add brackets"),
        ("1 < sales < 3", "two values at a time"),
        ("2^3^2", "Add the brackets"),
        ("t >= 2002-01-01", "in quotes"),
        ("t >= 2002q1", "in quotes"),
        ("max(sales)", "within a row"),
        ("is.na(sales)", "missing(x)"),
        ("at(sales, 1999)", "Choose from 2001, 2002 and 2003"),
        ("lag(sales, 0.5)", "whole number"),
        ("(sales", "not closed"),
        ('__import__("os")', "no function"),
        ("sales.__class__", "no column"),
        ("(" * 1_500 + "1" + ")" * 1_500, "40 deep"),
        ("1+" * 2_000 + "1", "4,000 characters"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_mistakes(expression, saying):
    frame = rows(sales=1.5, state="Ohio")
    refused(run, frame, {"keep": "u > 0"}, {"derive": {"y": expression}}, saying=saying)


def test_the_longest_expression_is_computed():
    assert set(derived(rows(), "1+" * 1_999 + "1")) == {2_000}


@pytest.mark.parametrize(
    "times",
    [
        ("Q42010", "Q12011", "Q22011", "Q32011"),
        ("2010q4", "2011q1", "2011q2", "2011q3"),
        (20104, 20111, 20112, 20113),
        ("2010-10-01", "2011-01-01", "2011-04-01", "2011-07-01"),
        ("31.12.2010", "31.03.2011", "30.06.2011", "30.09.2011"),
        pd.period_range("2010Q4", periods=4, freq="Q"),
        pd.date_range("2010-12-31", periods=4, freq="QE"),
    ],
    ids=lambda times: str(times[0]),
)
def test_periods_compare_by_time_however_they_are_spelt(times):
    frame = rows(times, units=[1])
    assert derived(frame, 't >= "2011Q2"') == [0, 0, 1, 1]
    assert derived(frame, 't > "2011Q2"') == [0, 0, 0, 1]
    assert derived(frame, "t <= 2011 & t > 2010") == [0, 1, 1, 1]
    assert derived(frame, "t >= g") == [0, 1, 1, 1]
    assert derived(frame, "year(t)") == [2010, 2011, 2011, 2011]
    assert derived(frame, 'at(y, "2011Q2")') == [2.5] * 4
    assert derived(frame, "lag(y, 2)") == [None, None, 0.5, 1.5]
    steps = [{"derive": {"g": "first(y > 2)"}}]
    assert build_panel(frame, study_from_keywords(prepare=steps, **KEYS)).start.tolist() == [2]


def test_steps_read_values_as_cleaning_does(tmp_path):
    path = tmp_path / "data.csv"
    path.write_text("u;t;g;Net Sales;open\n1;2001;2002;1.200,5;yes\n1;2002;2002;-999;no\n2;2001;;(D);n/a\n")
    assert derived(path, "`net sales` * 2", missing=[-999, "(D)"]) == [2401, None, None]
    assert derived(path, "open & 1") == [1, 0, None]


def test_labels_and_dates_of_stata(tmp_path):
    frame = rows(
        pd.date_range("2001-01-01", periods=3, freq="QS"), sex=[1] * 3 + [2] * 3, share=np.float32(0.1)
    )
    path = tmp_path / "data.dta"
    frame.to_stata(path, convert_dates={"t": "tq", "g": "tq"}, value_labels={"sex": {1: "man", 2: "woman"}})
    assert derived(path, 'sex == "woman"') == derived(path, "sex == 2") == [0, 0, 0, 1, 1, 1]
    assert derived(path, 't >= "2001Q2"') == derived(path, "t >= 165") == [0, 1, 1] * 2
    assert derived(path, "share == 0.1") == [1] * 6


def test_long_ids_are_compared_exactly():
    frame = rows(units=[2**62, 2**62 + 1])
    assert (
        derived(frame, f"u == {2**62 + 1}") == derived(frame, f"u in [7, {2**62 + 1}]") == [0, 0, 0, 1, 1, 1]
    )


def test_a_computed_value_is_no_missing_code():
    steps = [{"derive": {"z": "x + 4"}}]
    frame = rows(x=[5, 9, 1, 1, 1, 1])
    panel = build_panel(
        frame, study_from_keywords(prepare=steps, missing=[9], **KEYS | {"outcomes": ["x", "z"]})
    )
    np.testing.assert_array_equal([panel.outcomes[name][0] for name in "xz"], [[5, NAN, 1], [9, NAN, 5]])


def test_keep_counts_missing_conditions_apart():
    prepared = run(rows(x=[1, 1, NAN, 0, 0, NAN]), {"keep": "x > 0"})
    (step,) = prepared.steps
    assert (step.rows_before, step.rows_after, column(prepared, "y")) == (6, 2, [0.5, 1.5])
    assert step.note == "The condition is false in 2 rows, and missing in 2 rows. 1 unit left the data."
    refused(run, rows(), {"keep": "t > 2010"}, saying="No row is left")


def test_a_misspelt_value_is_pointed_out():
    prepared = run(rows(state="Georgia"), {"keep": 'state != "Gorgia"'})
    assert "Did you mean 'Georgia'?" in warnings(prepared)["value_not_found"]


def test_a_result_that_does_not_exist_is_counted_unless_it_is_not_used():
    frame = rows(x=[1, 0, -1, NAN, 1, 1])
    assert (
        "log(x) does not exist in 2 rows"
        in warnings(run(frame, {"derive": {"y": "log(x)"}}))["undefined_result"]
    )
    assert not warnings(run(frame, {"derive": {"y": "ifelse(x > 0, log(x), 0)"}}))


@pytest.mark.parametrize(
    ("times", "lagged"),
    [
        ((2001, 2002, 2004, 2005), [None, 0.5, None, 2.5]),
        ((2000, 2004, 2008, 2012), [None, 0.5, 1.5, 2.5]),
        ((201811, 201812, 201901, 201903), [None, 0.5, 1.5, None]),
    ],
)
def test_lag_counts_periods(times, lagged):
    assert derived(rows(times, units=[1]), "lag(y)") == lagged


def test_first_never_takes_an_unknown_unit_for_untreated():
    frame = rows(units=[1, 2, 3, 4], dose=[0, 0, 3, 0, 0, 0, NAN, NAN, NAN, 0, NAN, 1])
    panel = build_panel(frame, study_from_keywords(prepare=[{"derive": {"g": "first(dose > 0)"}}], **KEYS))
    assert (panel.units.tolist(), np.minimum(panel.start, 3).tolist()) == ([1, 2, 4], [2, 3, 2])
    assert (panel.source.n_units, [drop.n_controls for drop in panel.drops]) == (4, [1])
    assert {finding.code for finding in panel.findings} == {"start_unknown", "start_uncertain"}


def test_a_start_that_is_blank_for_want_of_a_value_gets_a_warning():
    frame = rows(units=[1, 2, 3], law=[1] * 3 + [0] * 3 + [NAN] * 3)
    prepared = run(frame, {"derive": {"g": "ifelse(law == 1, 2002, NA)"}})
    assert "blank in 3 rows" in warnings(prepared)["start_unknown"]


def test_a_step_may_replace_the_unit_or_the_time_unseen():
    frame = rows(person=[7, 7, 7, 8, 8, 8], year=[2011, 2012, 2013] * 2)
    prepared = run(frame, {"keep": "y > 1"}, {"derive": {"u": "person", "t": "year"}})
    assert (column(prepared, "u")[:3], column(prepared, "t")[:3]) == ([7, 7, 8], [2012, 2013, 2011])


def test_the_frame_is_not_changed():
    frame = rows(x=[1, 0, 1, 1, 1, 1.0])
    before = frame.copy()
    run(frame, {"derive": {"x": "log(x)", "y": "x / 0"}}, {"keep": "t > 2001"})
    pd.testing.assert_frame_equal(frame, before)


@pytest.mark.parametrize(
    ("text", "saying"),
    [
        ("data:\n  filter: t > 2001", "prepare:\n      - keep: t > 2001"),
        ("prepare:\n  - keep: ! missing(y)\ndata:", "keep: '! missing(y)'"),
        ("prepare:\n  - filter: t > 2001\ndata:", "Did you mean keep?"),
        ("prepare:\n  keep: t > 2001\ndata:", "starting with a dash"),
        ("prepare:\n  - derive: {z: min(y, 2)}\ndata:", "line"),
        ("prepare:\n  - join: {path: a.csv, on: [u]}\ndata:", "Did you mean by?"),
        ("prepare:\n  - keep: t >\ndata:", "prepare step 1 (keep, line 2)"),
    ],
)
def test_mistakes_in_a_study_file(tmp_path, text, saying):
    keys = "\n  path: a.csv\n  unit: u\n  time: t\n  cohort: g\n  outcomes: y\n"
    (tmp_path / "study.yaml").write_text(text + keys)
    refused(load_study, tmp_path / "study.yaml", saying=saying)


@pytest.mark.parametrize("key", ["outcomes", "covariates"])
def test_an_expression_given_as_a_column_shows_its_step(key):
    saying = [f"name log_y in {key}", """prepare=[{"derive": {"log_y": 'log(y)'}}]"""]
    refused(postmatch.analyze, rows(), **KEYS | {key: "log(y)"}, saying=saying)


def test_a_long_table_is_computed_in_blocks_with_the_same_result():
    frame = rows(units=range(70_001), x=np.random.default_rng(0).normal(size=210_003))
    prepared = run(frame, {"derive": {"y": "ifelse(x > 1, 2, log(x))"}}, {"keep": "x > -0.5"})
    kept = frame[frame.x > -0.5]
    expected = np.log(kept.x.where(kept.x > 0)).mask(kept.x > 1, 2)
    np.testing.assert_allclose(prepared.table.columns["y"].cells, expected, rtol=1e-14)
    assert prepared.table.row_numbers.equals(kept.index)
    assert f"{70_001 - kept.u.nunique():,} units left" in prepared.steps[1].note


def test_a_start_in_years_stays_one_beside_weekly_rows(tmp_path):
    frame = rows(pd.date_range("1998-12-19", periods=4, freq="7D"), law=pd.Timestamp("1999-01-01"))
    frame.drop(columns="g").to_stata(path := tmp_path / "data.dta", convert_dates={"t": "tw", "law": "ty"})
    steps = [{"derive": {"g": "ifelse(u == 1, law, NA)"}}]
    panel = load_panel(study_from_keywords(path=path, prepare=steps, **KEYS))
    assert (panel.periods[panel.start[0]][:4], panel.periods[panel.start[0] - 1][:4]) == ("1999", "1998")
    assert not panel.findings


def test_a_start_computed_from_a_labelled_missing_code_gets_a_warning(tmp_path):
    frame, path = rows(units=[1, 2, 3], law=[2002.0] * 3 + [0] * 3 + [-9] * 3), tmp_path / "data.sav"
    labels = {"law": {-9: "date unknown"}}
    pyreadstat.write_sav(frame, str(path), missing_ranges={"law": [-9]}, variable_value_labels=labels)
    prepared = run(path, {"derive": {"g": "first(law > 0 & t >= law & not missing(law))"}})
    assert "-9 ('date unknown') counts as missing in 3 rows" in warnings(prepared)["start_unknown"]
