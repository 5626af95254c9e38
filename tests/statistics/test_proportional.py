"""Outcomes whose trends are parallel in ratios."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from panels import staggered_panel, switching_panel

import postmatch

from .checks import X, row, rows, run, said

FIXEST = {
    2004: (-0.00638022, 0.0111398),
    2005: (-0.02748297, 0.0190590),
    2006: (-0.06414455, 0.0224508),
    2007: (-0.07048592, 0.0204004),
}
"""Cohort 2004 in the Poisson regression of R's fixest, with its standard errors."""


def county_study(**keywords):
    frame = pd.read_csv(Path(__file__).parents[2] / "config" / "counties.csv").query("first_treated <= 2004")
    frame = frame.assign(y=np.exp(frame.log_employment))
    return frame, run(frame, unit="county", proportional="y", baseline="last", **keywords)


def exact_panel(frame, growth, size=1.0):
    """Without noise: every unit grows by its factor, and treatment takes a fifth off."""
    level = np.exp(0.3 * np.sin(frame.unit)) * size * (frame.unit % 7 > 0)
    return frame.assign(y0=level * growth, y=level * growth * (1 - 0.2 * frame.treated))


def test_without_covariates_it_is_the_poisson_regression():
    frame, result = county_study()
    means = frame.query("first_treated == 2004").groupby("year").y.mean()
    for year, (coefficient, _) in FIXEST.items():
        effect = row(result.effects, level="cell", period=year).estimate
        assert np.log(means[year] / (means[year] - effect)) == pytest.approx(coefficient, abs=1e-7)
    logs = rows(result.breakdown, restriction="relative").set_index("target").estimate
    assert logs["first"] == pytest.approx(FIXEST[2004][0], abs=1e-7)
    assert logs["overall"] == pytest.approx(np.mean([value for value, _ in FIXEST.values()]), abs=1e-7)


@pytest.mark.parametrize(
    "design",
    [
        {},
        {"method": "entropy", "weights": "size"},
        {"method": "doubly_robust", "cluster": "state"},
        {"method": "propensity", "controls": "not_yet"},
        {"bias_correction": False, "baseline": "last", "replace": False},
    ],
    ids=str,
)
def test_growth_that_varies_with_covariates_leaves_the_planted_effect(design):
    frame = staggered_panel(500, never_share=0.8)
    growth = 1 + (frame.year >= 2003) * (frame.year - 2002) * (0.2 + 0.03 * frame.x1)
    frame = exact_panel(frame, growth, np.where(frame.first_treated > 0, 3 + np.tanh(frame.x1), 1))
    result = run(frame, covariates=X, proportional="y", **design)
    treated = frame.query("first_treated == 2003 and year == 2004")
    truth = np.average(-0.2 * treated.y0, weights=treated["size"] if "weights" in design else None)
    assert row(result.effects, level="cell", cohort=2003, period=2004).estimate == pytest.approx(truth)


def test_each_exact_cell_has_its_own_growth():
    frame = staggered_panel(400)
    north = frame.region == "north"
    frame = exact_panel(
        frame, (1.1 + 0.2 * north) ** (frame.year - 2001), 1 + north * frame.first_treated / 500
    )
    truth = -0.2 * frame.query("first_treated == 2005 and treated == 1").y0.mean()
    result = run(frame, exact="region", proportional="y")
    assert row(result.effects, level="cohort", cohort=2005).estimate == pytest.approx(truth)
    in_north = run(frame, subgroups="region", proportional="y").subgroups
    planted = -0.2 * frame[north].query("treated == 1").groupby("unit").y0.mean().mean()
    assert row(in_north, group="north", level="overall").estimate == pytest.approx(planted)


def test_gaps_and_episodes_leave_the_planted_effect():
    frame = staggered_panel(200)
    frame = exact_panel(frame, 1.2 ** (frame.year - 2001), 1 + (frame.first_treated > 0))
    frame = frame[(frame.unit % 5 > 0) | ~frame.year.isin([2001, 2006])]
    found = run(frame, covariates=X, proportional="y", incomplete="keep").effects
    truth = -0.2 * frame.query("first_treated == 2003 and year == 2006").y0.mean()
    assert row(found, level="cell", cohort=2003, period=2006).estimate == pytest.approx(truth)

    frame = switching_panel(200, n_years=4)
    frame = exact_panel(frame, 1.2 ** (frame.year - 2001))
    keys = {"cohort": None, "treatment": "treated", "reversals": "episodes", "history": 1}
    found = run(frame, proportional="y", **keys).effects
    switched = frame.query("year == 2004 and treated == 1").merge(
        frame.query("year == 2003 and treated == 0").unit
    )
    assert row(found, level="cell", cohort=2004, period=2004).estimate == pytest.approx(
        -0.2 * switched.y0.mean()
    )


def test_a_steady_departure_in_ratios_is_one_in_log_points(tmp_path):
    frame = staggered_panel(200, cohorts=[2005])
    noise = np.exp(np.random.default_rng(0).normal(0, 1e-3, len(frame)))
    frame = exact_panel(
        frame, (1.5 * np.exp(0.02 * (frame.first_treated > 0))) ** (frame.year - 2001) * noise
    )
    result = run(frame, covariates=X, proportional="y")
    smooth = row(result.sensitivity, target="overall", restriction="smooth", bound=0)
    assert [smooth.conf_low, smooth.conf_high] == pytest.approx([np.log(0.8)] * 2, abs=2e-3)
    page = result.report(tmp_path / "report.html").read_text(encoding="utf-8")
    assert "parallel in ratios" in page and "in log points" in page
    assert not said(result, "diagnostic_failed") and not result.alternatives.estimate.isna().any()


def test_what_cannot_be_proportional_is_refused():
    frame = staggered_panel(60)
    positive = frame.assign(y=np.exp(frame.y / 5))
    for data, keys, words in [
        (frame, {"proportional": "y"}, "negative value"),
        (positive, {"proportional": "y", "scaled": "y"}, "both scaled and proportional"),
        (positive, {"proportional": "z"}, "no outcome"),
        (positive.assign(y=positive.y * (frame.year > 2004)), {"proportional": "y"}, "no growth factor"),
    ]:
        with pytest.raises(postmatch.StudyError, match=words):
            run(data, **keys)
    result = run(frame, alternatives={"ratio": {"proportional": ["y"]}})
    assert "negative value" in row(result.alternatives, alternative="ratio").note
    assert said(run(positive.query("unit < 25"), covariates=X, proportional="y"), "one_growth_factor")


def test_the_warning_about_a_log_of_zero_names_the_key():
    frame = staggered_panel(60).assign(pay=lambda frame: np.maximum(frame.y + 2, 0))
    result = run(frame, prepare=[{"derive": {"y": "log(pay)"}}])
    assert "estimation.proportional" in row(result.findings, code="undefined_result").advice


def test_treated_that_are_zero_before_their_start_are_named():
    frame = staggered_panel(120).assign(y=lambda frame: np.exp(frame.y / 8))
    entrants = frame.assign(y=frame.y * (frame.year >= frame.first_treated))
    assert (
        row(run(entrants, proportional="y", alternatives=False).findings, code="zero_baseline").severity
        == "warning"
    )
    assert not said(run(frame, proportional="y", alternatives=False), "zero_baseline")
