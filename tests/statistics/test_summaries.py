"""Weighted sums of the event study's rows."""

import numpy as np
import pytest
from panels import staggered_panel

import postmatch
from postmatch.report.sections import scales
from postmatch.report.view import StudyView

from .checks import X, overall, row, rows, run, said

FRAME = staggered_panel(150, growth=0.5)
ASKED = {
    "short run": {"from": 0, "to": 1},
    "present value": {"sum": True, "discount": 0.03},
    "fading": {"weights": {0: -1, 3: 1}},
    "around": {"from": -1, "to": 0},
}
WEIGHTS = {
    "short run": {0: 0.5, 1: 0.5},
    "present value": {time: 1.03**-time for time in range(4)},
    "fading": {0: -1, 3: 1},
    "around": {-1: 0.5, 0: 0.5},
}


@pytest.mark.parametrize(
    "design",
    [
        {"baseline": "last"},
        {"method": "entropy", "weights": "size", "cluster": "state", "controls": "not_yet"},
    ],
    ids=str,
)
def test_a_summary_is_the_same_sum_of_effects_and_covariance(design):
    result = run(FRAME, covariates=X, summaries=ASKED, **design)
    events = rows(result.effects, level="event").set_index("event_time")
    covariance = result.covariance.set_index(["event_time", "other_event_time"]).covariance
    assert list(result.summaries.summary) == list(ASKED)
    for name, weights in WEIGHTS.items():
        found = row(result.summaries, summary=name)
        variance = sum(
            a * b * covariance.get((s, t), 0) for s, a in weights.items() for t, b in weights.items()
        )
        assert found.estimate == pytest.approx(sum(a * events.estimate[t] for t, a in weights.items()))
        assert found.std_error == pytest.approx(variance**0.5)
        assert found.df == pytest.approx(events.df[list(weights)].min(), nan_ok=True)
        assert ("different cohorts" in str(found.note)) == (3 in weights)


def test_rows_of_one_treated_unit_borrow_the_variance_of_their_sum():
    first = FRAME.query("first_treated == 2003").unit.min()
    alone = FRAME[(FRAME.first_treated == 0) | (FRAME.unit == first)]
    result = run(alone, covariates=X, summaries={"all": {}})
    columns = ["estimate", "std_error", "df"]
    assert list(result.summaries.iloc[0][columns]) == pytest.approx(list(overall(result)[columns]))

    asked = {"early": {"to": 1, "sum": True}, "late": {"from": 2, "sum": True}, "all": {"sum": True}}
    found = run(FRAME[(FRAME.first_treated != 2003) | (FRAME.unit == first)], summaries=asked).summaries
    early, late, whole = found.std_error
    assert whole == pytest.approx(np.hypot(early, late)) and "borrow" in found.note[2]


@pytest.mark.parametrize(
    ("summary", "words"),
    [
        ({"to": 9}, "event time 4"),
        ({"from": 5}, "event time 5"),
        ({"from": 2, "to": 1}, "ends before it begins"),
        ({"weights": {0: 1}, "to": 2}, "Keep one"),
        ({"weights": {0: 0}}, "weight other than 0"),
        ({"form": 0}, "summaries must be"),
    ],
)
def test_a_faulty_summary_is_refused(summary, words):
    with pytest.raises(postmatch.StudyError, match=words):
        run(FRAME, summaries={"mine": summary})


def test_an_outcome_that_lacks_a_row_is_told_and_a_small_row_is_hidden(tmp_path):
    frame = FRAME.assign(z=FRAME.y.where(FRAME.year < 2006))
    asked = {"<short>": {"to": 1}, "long": {"to": 3}}
    result = run(
        frame, outcomes=["y", "z"], summaries=asked, min_units=40, alternatives=False, sensitivity=False
    )
    assert np.isnan(row(result.summaries, outcome="z", summary="long").estimate)
    assert "event time 3" in said(result, "summary_not_estimated")
    outcome = StudyView(result.results).outcomes[0]
    shown = [line.cells[1] for line in scales.exhibits(outcome)["summaries"].rows]
    assert float(shown[0]) == pytest.approx(result.summaries.estimate[0], abs=0.01) and shown[1] == "hidden"
    page = result.report(tmp_path / "report.html").read_text(encoding="utf-8")
    assert "&lt;short&gt;" in page.partition('<section id="robustness">')[0]
