"""`join` adds columns, and neither multiplies nor loses a row."""

import numpy as np
import pandas as pd
import pytest

from postmatch.panel.loading import build_panel
from postmatch.study.loading import study_from_keywords

from .checks import KEYS, column, refused, rows, run, warnings

STATES = rows(units=["Georgia", "Ohio", "Utah"]).drop(columns="g")


def join(other, by="u", **keys):
    return {"join": {"frame" if isinstance(other, pd.DataFrame) else "path": other, "by": by, **keys}}


def laws(states, starts=2002):
    return pd.DataFrame({"u": states, "g": starts})


@pytest.mark.parametrize("seed", range(10))
def test_against_a_left_merge(seed):
    rng = np.random.default_rng(seed)
    frame = rows(range(2001, 2006), range(12)).sample(50, random_state=seed)
    frame["state"] = (frame["u"] % 4).map(dict(enumerate("abcd")))
    other = pd.MultiIndex.from_product([[*"bcde"], range(2000, 2006)], names=["st", "t"]).to_frame(
        index=False
    )
    other = other.assign(x=rng.normal(size=24)).sample(18, random_state=seed)
    prepared = run(frame, join(other, {"state": "st", "t": "t"}), covariates="x")
    expected = frame.merge(other, how="left", left_on=["state", "t"], right_on=["st", "t"])
    for name in "utyx":
        np.testing.assert_array_equal(prepared.table.columns[name].cells, expected[name])
    assert f"({expected.x.isna().sum()} rows)" in warnings(prepared)["join_unmatched"]


def test_a_repeated_key_is_refused():
    saying = ["step 1 (join)", "'Ohio' more than once", "index 0 and the row with index 2"]
    refused(run, STATES, join(laws(["Ohio", "Utah", "Ohio "])), saying=saying)


def test_a_start_without_a_partner_does_not_become_never_unnoticed():
    other = laws(["georgia", "Ohio ", "Texas"])
    prepared = run(STATES, join(other))
    assert column(prepared, "g") == [None] * 3 + [2002] * 3 + [None] * 3
    (finding,) = prepared.table.findings
    assert (finding.severity, finding.code) == ("warning", "join_unmatched")
    for words in ("never treated", "'Georgia' with 'georgia'", "'Utah'", "'Texas'"):
        assert words in finding.message
    assert column(run(STATES, join(other, loose=True)), "g") == [2002] * 6 + [None] * 3


@pytest.mark.parametrize(
    ("expression", "keys"),
    [
        ({"start": "g + 1"}, {"cohort": "start"}),
        ({"on": "not missing(g) & t >= g"}, {"cohort": None, "treatment": "on"}),
    ],
)
def test_nor_does_one_that_is_derived_from_it(expression, keys):
    prepared = run(STATES, join(laws(["Ohio"])), {"derive": expression}, **keys)
    assert "never treated" in warnings(prepared)["join_unmatched"]


def test_keys_that_only_the_other_file_has_are_a_note_unless_they_are_near_misses():
    (finding,) = run(STATES, join(laws(["Georgia", "Ohio", "Utah", "Texas"]))).table.findings
    assert (finding.severity, finding.code) == ("info", "join_unmatched")
    assert not run(STATES, join(laws(["Georgia", "Ohio", "Utah"]))).table.findings


def test_leading_zeros_are_a_near_miss():
    frame, other = rows(units=[6, 12]).drop(columns="g"), laws(["06", "12"], [2002, 2003])
    assert "'6' with '06'" in warnings(run(frame, join(other)))["join_unmatched"]
    assert column(run(frame, join(other, loose=True)), "g") == [2002] * 3 + [2003] * 3


def test_a_join_without_any_partner_is_refused():
    refused(run, STATES, join(laws(["GA", "OH"])), saying="No row has a partner")


def test_periods_are_keys_however_they_are_spelt():
    other = pd.DataFrame({"t": ["2011q2", "2010q4", "2011q1"], "y": [3, 1, 2]})
    frame = rows(["Q42010", "Q12011", "Q22011"]).drop(columns="y")
    assert column(run(frame, join(other, "t")), "y") == [1, 2, 3] * 2


def test_a_column_in_both_files_is_refused_or_renamed():
    other = laws(["Georgia", "Ohio", "Utah"]).assign(y=[7, 8, 9])
    refused(run, STATES, join(other), saying="columns: {other_y: y}")
    prepared = run(STATES, join(other, columns={"g": "g", "x": "y"}), covariates="x")
    assert (column(prepared, "x")[::3], column(prepared, "y")[::3]) == ([7, 8, 9], [0.5, 3.5, 6.5])


def test_each_file_is_read_by_its_own_conventions(tmp_path):
    path = tmp_path / "laws.csv"
    path.write_text(
        "Laws\nu;g;x\nGeorgia;03.01.2002;1,5\nOhio;25.06.2003;-9\nUtah;;1.250,25\nSource: a survey;;\n"
    )
    study = study_from_keywords(prepare=[join(path, missing=-9)], covariates="x", missing=[1.5], **KEYS)
    panel = build_panel(STATES, study)
    assert np.minimum(panel.start, 3).tolist() == [1, 2, 3]
    np.testing.assert_array_equal(panel.columns["x"].values, [1.5, np.nan, 1250.25])


def test_dates_and_sheets_of_a_workbook(tmp_path):
    path = tmp_path / "laws.xlsx"
    with pd.ExcelWriter(path) as book:
        laws(["Ohio"], 2003).to_excel(book, sheet_name="draft", index=False)
        starts = pd.to_datetime(["2002-01-01", None, "2003-01-01"])
        laws(["Ohio", "Utah", "Georgia"], starts).to_excel(book, sheet_name="final", index=False)
    panel = build_panel(STATES, study_from_keywords(prepare=[join(path, sheet="final")], **KEYS))
    assert np.minimum(panel.start, 3).tolist() == [2, 1, 3]


@pytest.mark.parametrize("cell", ["#VALUE!", "unknown"])
def test_a_start_that_cannot_be_read_is_refused_after_a_join_too(cell):
    steps = [join(laws(["Georgia", "Ohio", "Utah"], ["2002", "2003", cell]))]
    refused(build_panel, STATES, study_from_keywords(prepare=steps, **KEYS), saying=cell)


def test_an_absent_file_is_named(tmp_path):
    refused(run, STATES, join(tmp_path / "laws.csv"), saying=["step 1 (join): laws.csv", "the join's path"])


def test_a_missing_code_in_a_joined_start_gets_a_warning():
    prepared = run(STATES, join(laws(["Georgia", "Ohio", "Utah"], [2002, -9, None]), missing=-9))
    assert "1 key of the joined frame gets a blank g" in warnings(prepared)["start_unknown"]
