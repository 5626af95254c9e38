"""What the report says of trends that are not parallel."""

from dataclasses import replace

import pytest
from panels import KEYS, staggered_panel

import postmatch
from postmatch.report.pages import Site
from postmatch.report.provenance import describe
from postmatch.report.sections import overview, trends, verdict
from postmatch.report.view import StudyView

FRAME = staggered_panel(years=range(2001, 2009), cohorts=(2005, 2006), n_outcomes=2)


def view(frame=FRAME, **options):
    result = postmatch.analyze(frame, **KEYS | {"covariates": ["x1", "x2"], "alternatives": False} | options)
    return result, StudyView(result.results)


def test_the_sentences_quote_the_tables():
    result, report = view()
    outcome, power = report.outcomes[0], result.power.iloc[0]
    assert f"drift of {power.slope:.2g} a period would be missed half" in verdict.drift(outcome).text
    assert f"move the estimate by {power.bias:.2f}." in verdict.drift(outcome).text
    assert f"the effect is {result.breakdown.estimate[0]:.2f}," in trends.fragility(outcome)
    assert f"may be {result.breakdown.breakdown[0]:.2f} times" in trends.fragility(outcome)
    shown = trends.exhibits(outcome)
    assert [name for name in shown if shown[name].kind == "figure"] == ["sensitivity", "power", "covariance"]


def test_a_drift_is_drawn_as_it_would_move_the_event_study():
    drifted = FRAME.assign(y=FRAME.y + (FRAME.first_treated > 0) * FRAME.year)
    (plain, report), (moved, _) = view(), view(drifted)
    shift = (moved.effects.estimate - plain.effects.estimate)[plain.effects.level == "event"]
    distance = trends._from_baseline(report.outcomes[0])
    assert [distance[time] for time in sorted(distance)] == pytest.approx(shift.tolist())


def test_an_outcome_without_intervals_says_why_and_the_other_keeps_its_own():
    _, report = view(outcomes=["y", "y2"], lags={"y2": 1})
    own, lagged = (trends.exhibits(outcome)["sensitivity"] for outcome in report.outcomes)
    assert own.kind == "figure"
    assert "earlier values of this outcome" in lagged.reason
    assert trends.fragility(report.outcomes[1]) == ""
    first, second = overview.exhibits(report)["overall-breakdown"].rows
    assert "–" not in first.cells
    assert list(second.cells[-3:]) == ["–"] * 3


def test_a_study_of_many_outcomes_draws_the_other_figures_on_request():
    frame = staggered_panel(60, cohorts=(2004,), n_outcomes=7)
    result, report = view(frame, outcomes=["y", *(f"y{n}" for n in range(2, 8))])
    site = Site(report.results, describe(report.results, [], None))
    assert site.chapter(site.report.outcomes[1]).show["covariance"] is None
    drawn = result.plot("covariance", "y2").axes[0].collections[0].get_array().reshape(6, 6)
    matrix = result.covariance.query("outcome == 'y2'").covariance.to_numpy().reshape(6, 6)
    assert drawn[0, 4] == pytest.approx(matrix[0, 4] / (matrix[0, 0] * matrix[4, 4]) ** 0.5)


def test_a_singular_covariance_leaves_the_relative_intervals():
    result, _ = view()
    tables = result.results.tables | {"sensitivity": result.sensitivity.query("restriction == 'relative'")}
    shown = trends.exhibits(StudyView(replace(result.results, tables=tables)).outcomes[0])
    assert "Smoothness" not in shown["sensitivity"].as_file
    assert list(shown["sensitivity-intervals"].rows[1].cells[2:]) == ["–"] * 2
