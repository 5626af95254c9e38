"""Each rule fires on a panel built to deserve it, and none fires on a sound one."""

from pathlib import Path

import numpy as np
import pytest
from panels import KEYS, staggered_panel

import postmatch
from postmatch.findings.rules import thresholds

THRESHOLDS = thresholds("mahalanobis")


def sound(n_units=400, **design):
    """A panel with ample controls, in which the usual practice would be right too."""
    frame = staggered_panel(n_units, **{"never_share": 0.75} | design)
    trend = (0.5 * frame["x1"] + 0.05 * frame["x2"]) * (frame["year"] - 2001)
    outcomes = frame.filter(regex=r"^y\d*$").columns
    frame[outcomes] = frame[outcomes].sub(trend, axis=0)
    return frame


def findings(frame, code=None, **keywords):
    found = postmatch.analyze(frame, **KEYS | {"covariates": ["x1", "x2"]} | keywords).findings
    found = found[found["code"].isin([code] if code else THRESHOLDS)]
    assert found["advice"].str.endswith(".").all()
    return found


def units_of(frame, cohort):
    return frame.loc[frame["first_treated"] == cohort, "unit"].unique()


@pytest.mark.parametrize(
    "keywords",
    [{}, {"method": "propensity"}, {"controls": "not_yet"}, {"replace": False}, {"covariates": []}],
    ids=str,
)
def test_a_sound_panel_has_no_finding(keywords):
    assert postmatch.analyze(sound(), **KEYS | {"covariates": ["x1", "x2"]} | keywords).findings.empty


def test_many_sound_outcomes_have_no_finding_though_some_fail_a_single_test():
    frame = sound(n_outcomes=60)
    outcomes = list(frame.filter(regex=r"^y\d*$"))
    result = postmatch.analyze(frame, **KEYS | {"outcomes": outcomes}, covariates=["x1", "x2"])
    assert (result.pretrends.query("test == 'joint'")["p_value"] < 0.05).any()
    assert result.findings.empty


def test_chance_imbalance_in_many_small_cohorts_is_no_finding():
    frame = sound(600, years=range(2001, 2013), cohorts=range(2003, 2013))
    result = postmatch.analyze(frame, **KEYS, covariates=["x1", "x2", "size", "income"])
    assert (result.balance.query("sample == 'after'")["smd"].abs() > 0.1).any()
    assert "imbalance" not in set(result.findings["code"])


def test_imbalance_and_a_dominant_control_in_the_cohort_without_overlap():
    frame = sound()
    frame.loc[frame["first_treated"] == 2005, "x1"] += 4
    found = findings(frame).dropna(subset="cohort").set_index("code")
    assert found.loc["imbalance", "cohort"] == found.loc["dominant_control", "cohort"] == 2005
    assert " in x1" in found.loc["imbalance", "message"]


def test_pre_trend_only_in_the_outcome_that_drifts():
    frame = sound(n_outcomes=2)
    frame["y2"] += 0.5 * (frame["first_treated"] > 0) * frame["year"]
    assert findings(frame, "pre_trend", outcomes=["y", "y2"])["outcome"].tolist() == ["y2"]


def test_pre_trends_of_two_cohorts_that_cancel_overall():
    frame = sound(cohorts=(2004, 2005), years=range(2001, 2007))
    drift = frame["first_treated"].map({0: 0, 2004: 1, 2005: -1})
    frame["y"] += drift * frame["year"]
    assert set(findings(frame, "pre_trend", window={"pre": 3})["cohort"]) == {2004, 2005}


@pytest.mark.parametrize(("n_lost", "severity"), [(5, "info"), (6, "warning")])
def test_dropped_treated_units_are_counted_once(n_lost, severity):
    frame = sound()
    frame.loc[frame["unit"].isin(units_of(frame, 2003)[:n_lost]), "x1"] = np.nan
    (row,) = findings(frame, "treated_dropped", controls="not_yet").itertuples()
    assert row.severity == severity
    assert f"{n_lost} of the 100 treated units" in row.message
    assert "x1" in row.message


@pytest.mark.parametrize(("n_lost", "n_findings"), [(60, 0), (61, 2)])
def test_controls_lost_to_missing_values(n_lost, n_findings):
    frame = sound()
    frame.loc[frame["unit"].isin(units_of(frame, 0)[:n_lost]), "y"] = np.nan
    assert len(findings(frame, "controls_dropped")) == n_findings


def test_few_treated_units_are_reported_once_for_all_outcomes():
    frame = sound(100, cohorts=(2004,), never_share=0.94, n_outcomes=3)
    found = findings(frame, "few_clusters", outcomes=["y", "y2", "y3"], neighbors=4)
    assert found["message"].tolist() == ["The overall effect rests on only 6 treated units."]
    assert found["outcome"].isna().all()


def test_a_cohort_of_one_state_borrows_its_variance():
    frame = sound(n_states=40)
    frame.loc[frame["first_treated"] == 2003, "state"] = 99
    (row,) = findings(frame, "borrowed_variance", cluster="state").itertuples()
    assert row.cohort == 2003
    assert "single treated cluster" in row.message


def test_pooling_bias_when_cohorts_differ_in_what_drives_the_trend():
    frame = sound(1200)
    treated = frame["first_treated"] > 0
    frame.loc[treated, "first_treated"] = np.where(frame.loc[treated, "x1"] > 0.4, 2002, 2004)
    frame["y"] += 2 * frame["x1"] * frame["year"]
    (message,) = findings(frame, "pooling_bias")["message"]
    assert " down by " in message


@pytest.mark.parametrize(("trend", "effect", "verdict"), [(1, 0, "too wide"), (-1, 7, "too narrow")])
def test_naive_error_in_either_direction(trend, effect, verdict):
    frame = sound(3000, cohorts=(2004,), never_share=0.9)
    frame["y"] += frame["x1"] * (trend * (frame["year"] - 2001) + effect * frame["treated"])
    (message,) = findings(frame, "naive_error")["message"]
    assert verdict in message


def test_an_extreme_unit_is_named_by_the_stated_rule():
    frame = sound()
    unit = units_of(frame, 2003)[0]
    frame.loc[(frame["unit"] == unit) & (frame["year"] == 2005), "y"] = 9999
    (message,) = findings(frame, "extreme_unit")["message"]
    assert message.startswith(f"Unit {unit} ")


def test_the_manual_states_each_rule_as_the_report_does():
    manual = (Path(__file__).parents[2] / "docs" / "report.md").read_text(encoding="utf-8")
    for code, rule in THRESHOLDS.items():
        assert f"| `{code}` | {rule} |" in manual
