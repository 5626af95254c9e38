"""The first page gives the effect's size and basis, and a verdict that is no surer than its checks."""

import html
import re

import numpy as np
import pytest
from panels import KEYS, staggered_panel

import postmatch
from postmatch.report.pages import Site
from postmatch.report.provenance import describe
from postmatch.report.sections import answer, findings, joint_verdict, size
from postmatch.report.sections.verdict import verdict
from postmatch.report.view import StudyView

FRAME = staggered_panel(600, effect=0).assign(w=lambda rows: 1 + rows["unit"] % 7)
FRAME["y"] += 100 + 10 * FRAME["treated"]
DRIFTING = FRAME["y"] + 2 * (FRAME["first_treated"] > 0) * (FRAME["year"] - 2000) - 10 * FRAME["treated"]
X = {"covariates": ["x1", "x2"]}


def view(frame=FRAME, **keywords):
    keywords = KEYS | {"alternatives": False, "sensitivity": False} | keywords
    return StudyView(postmatch.analyze(frame, **keywords).results)


def judged(frame=FRAME, **keywords):
    found = verdict(view(frame, **X | {"alternatives": True, "sensitivity": True} | keywords).outcomes[0])
    return found.summary, {check.topic: check for check in found.checks}


def test_a_percentage_of_the_baseline_is_of_the_treateds_own_mean_before_their_start():
    (outcome,) = view(percentages={"y": "baseline"}).outcomes
    before = FRAME[FRAME["year"] < FRAME["first_treated"]].groupby("unit")["y"].mean().mean()
    assert outcome.overall.share_of_baseline == pytest.approx(outcome.overall.estimate / before)
    assert f"was {before:.2f}." in size.sentence(outcome)
    assert f"The effect is {outcome.overall.estimate / before:.1%} of" in size.sentence(outcome)


def test_a_log_is_never_divided_by_its_mean_and_a_score_has_no_percentage():
    frame = FRAME.assign(
        log_y=np.log(FRAME["y"]), ly=np.log(FRAME["y"]), score=FRAME["y"] - 100, index=FRAME["y"]
    )
    report = view(
        frame,
        outcomes=["log_y", "ly", "made", "score", "index", "hundredfold"],
        prepare=[{"derive": {"made": "ln(y)", "hundredfold": "100 * log(y)"}}],
        percentages={"LY": "log", "index": "none"},
    )
    said = {outcome.name: size.sentence(outcome) for outcome in report.outcomes}
    change = (
        f"a natural log, the effect is a change of about {np.expm1(report.outcomes[0].overall.estimate):.1%}"
    )
    assert f"If the outcome is {change}" in said["log_y"]
    assert all(f"As the outcome is {change}" in said[name] for name in ("ly", "made"))
    assert [name for name in said if "%" not in said[name]] == ["score", "index", "hundredfold"]


def test_weights_and_clusters_are_named_and_counted():
    (outcome,) = view(weights="w", cluster="state").outcomes
    treated, controls = (
        FRAME[side]["state"].nunique() for side in (FRAME.first_treated > 0, FRAME.first_treated == 0)
    )
    assert f"By state: {treated} with treated units and {controls} with controls" in answer.clustering(
        outcome
    )
    w = FRAME[FRAME["first_treated"] > 0].groupby("unit")["w"].first()
    assert (
        f"its w, so the effect rests on the equivalent of {w.sum() ** 2 / (w**2).sum():.0f} "
        in answer.weighting(outcome)
    )


def test_a_large_planted_effect_passes_but_not_without_its_checks():
    summary, checks = judged()
    assert {check.state for check in checks.values()} == {"passed"}
    assert "none of the four checks speaks against" in summary
    summary, _ = judged(sensitivity=False)
    assert "incomplete, with no check of breakdown value" in summary


def test_a_significant_estimate_that_is_only_a_drift_is_not_called_an_effect():
    summary, checks = judged(FRAME.assign(y=DRIFTING))
    assert "above zero" in summary and "an effect is not established" in summary
    assert checks["tests"].state == checks["robustness"].state == "doubt"


def test_imbalance_withholds_the_verdict():
    frame = FRAME.assign(x1=FRAME["x1"] + 3 * (FRAME["first_treated"] > 0))
    summary, checks = judged(frame, alternatives=False, sensitivity=False)
    assert "not established: see balance" in summary
    assert "in x1" in checks["quality"].text


def test_the_range_is_that_of_the_alternatives_table(county):
    others = county.table("alternatives").query("alternative != 'reported'")["estimate"]
    ends = f"give {others.min():.3f} to {others.max():.3f}".replace("-", "−")
    assert ends in html.unescape(county.html).partition('id="robustness"')[0]


def test_several_outcomes_name_the_one_that_passes_and_the_one_that_drifts():
    found = joint_verdict.verdict(
        view(
            FRAME.assign(drifts=DRIFTING), outcomes=["y", "drifts"], alternatives=True, sensitivity=True, **X
        )
    )
    assert found.summary == "Of 2 significant effects, 1 passes all four checks: y."
    assert found.checks[1].text.endswith("for 1 of 2 outcomes: drifts.")


def test_small_cohorts_get_notes_and_long_tables_are_whole_in_the_appendix():
    frame = staggered_panel(100, years=range(1951, 2001), cohorts=range(1960, 1990, 3), never_share=0.6)
    report = view(frame, sensitivity=False)
    found = findings.sorted_for(report)
    assert "few_clusters" not in [notice.code for notice in found.headline]
    page = Site(report.results, describe(report.results, [], None)).front_page(for_print=True)
    body, _, appendix = page.partition('<section id="appendix">')
    assert list(report.findings.query("code == 'few_clusters'")["severity"]) == ["info"] * 10
    assert "rests on only" not in body and appendix.count("rests on only") == 10
    before_paper = body.partition('<section id="paper">')[0]
    assert max(table.count("<tr") for table in re.findall(r"<table.*?</table>", before_paper, re.S)) <= 21
    (number,) = re.findall(r'href="#table-(A\d+)">[^<]*Effect by periods since', body)
    table = appendix.partition(f'id="table-{number}"')[2].partition("</table>")[0]
    assert table.count('scope="row"') == len(report.outcomes[0].rows("effects", level="event")) > 42


def test_a_warning_about_the_only_cohort_is_about_the_headline():
    frame = staggered_panel(cohorts=(2004,))
    frame["x1"] += 3 * (frame["first_treated"] > 0)
    assert "imbalance" in [notice.code for notice in findings.sorted_for(view(frame, **X)).headline]


def test_advice_suits_the_design():
    drifting = FRAME.assign(y=DRIFTING, x1=FRAME["x1"] + 2 * (FRAME["first_treated"] > 0))
    episodes = view(drifting, cohort=None, treatment="treated", reversals="episodes", history=2)
    (advice,) = set(episodes.findings.query("code == 'pre_trend'")["advice"])
    assert "anticipation" not in advice  # Episodes refuse it.
    weighted = view(drifting, method="doubly_robust", **X).findings.query("code == 'imbalance'")
    assert {message.partition(",")[0] for message in weighted["message"]} == {"After weighting"}


def test_a_small_estimate_is_not_announced_as_zero():
    (outcome,) = view(FRAME.assign(y=FRAME["y"] * 200)).outcomes
    outcome.overall = outcome.overall._replace(estimate=0.26)
    assert (outcome.digits(0.26), answer.headline_figure(outcome)) == ("0", "0.3")
