"""What goes wrong in a design is said clearly, and whatever can still be estimated is."""

import numpy as np
import pandas as pd
import pytest
from panels import staggered_panel

from postmatch import StudyError

from .checks import EFFECT_KEYS, X, assert_same, assert_sound, overall, row, rows, run, said
from .oracle.tables import Oracle

FRAME = staggered_panel(150, seed=20)
EARLY = FRAME.first_treated == 2003
SOME_EARLY = FRAME.unit.isin(FRAME.unit[EARLY].unique()[:4])
METRICS = ["mahalanobis", "standardized", "euclidean", "propensity"]


def run_soundly(frame, **design):
    result = run(frame, **design)
    assert_sound(result)
    return result


def assert_same_effects(result, expected):
    assert_same(result.effects, expected.effects, EFFECT_KEYS, ["estimate", "std_error", "df"], rtol=1e-6)


def assert_only_the_late_cohort(result, **design):
    assert len(rows(result.findings, code="cohort_not_estimated", cohort=2003)) == 1
    assert rows(result.sample, cohort=2003).n_treated.sum() == 30
    assert rows(result.sample, cohort=2003, reason="kept").n_treated.sum() == 0
    assert_same_effects(result, run(FRAME[~EARLY], **design))


def test_a_logit_that_separates_a_whole_cohort():
    design = {"covariates": X, "method": "propensity"}
    result = run_soundly(FRAME.assign(x1=FRAME.x1 + 20 * EARLY), **design)
    assert_only_the_late_cohort(result, **design)
    assert "logit separates" in rows(result.findings, cohort=2003, code="cohort_not_estimated").message.item()


def test_a_logit_that_separates_a_few_treated_units_drops_and_counts_them():
    design = {"covariates": [*X, "region"], "method": "propensity", "bias_correction": False}
    result = run_soundly(FRAME.assign(region=FRAME.region.mask(SOME_EARLY, "west")), **design)
    assert said(result, "logit_separation")
    assert rows(result.sample, cohort=2003).query("reason != 'kept'").n_treated.sum() == 4
    assert_same(
        result.effects, run(FRAME[~SOME_EARLY], **design).effects, EFFECT_KEYS, ["estimate", "n_treated"]
    )


def test_a_category_that_only_controls_have_costs_no_treated_unit():
    west = FRAME.unit.isin(FRAME.unit[FRAME.first_treated == 0].unique()[:6])
    design = {"covariates": [*X, "region"], "method": "propensity", "bias_correction": False}
    result = run_soundly(FRAME.assign(region=FRAME.region.mask(west, "west")), **design)
    assert_same(result.effects, run(FRAME[~west], **design).effects, EFFECT_KEYS, ["estimate", "n_treated"])


def test_a_logit_with_more_covariates_than_units_is_refused():
    frame = staggered_panel(20, seed=21)
    names = [f"z{number}" for number in range(20)]
    frame[names] = np.random.default_rng(0).normal(size=(20, 20)).repeat(6, axis=0)
    with pytest.raises(StudyError, match="logit"):
        run(frame, covariates=names, method="propensity")


@pytest.mark.parametrize("design", [{"neighbors": 8}, {"replace": False}, {"replace": False, "neighbors": 2}])
def test_fewer_controls_than_the_design_needs(design):
    frame = staggered_panel(45, never_share=5 / 45, seed=22)
    result = run_soundly(frame, covariates=["x1"], **design)
    assert said(result, "too_few_controls")
    assert_same_effects(result, Oracle(frame, covariates=["x1"], **design))
    assert result.sample.n_treated.sum() == 40


@pytest.mark.parametrize(
    "design",
    [
        {"covariates": ["x1"], "caliper": 0.5},
        {"covariates": ["x1"], "exact": ["size"]},
        {"covariates": ["size"], "method": "exact"},
        {"covariates": ["x1"], "method": "cem"},
        {"covariates": ["x1"], "caliper": 0.5, "replace": False},
    ],
)
def test_a_cohort_with_no_match_is_left_out_and_the_others_go_on(design):
    frame = FRAME.assign(x1=FRAME.x1 + 50 * EARLY, size=FRAME["size"] + 50 * EARLY)
    assert_only_the_late_cohort(run_soundly(frame, **design), **design)
    with pytest.raises(StudyError, match="control"):
        run(frame[frame.first_treated != 2005], **design)


@pytest.mark.parametrize("design", [{"anticipation": 2}, {"lags": {"income": 3}}])
def test_a_cohort_with_too_few_pre_periods_is_left_out(design):
    assert_only_the_late_cohort(run_soundly(FRAME, covariates=["x1"], **design), covariates=["x1"], **design)


@pytest.mark.parametrize(
    "design", [{"neighbors": 3}, {"neighbors": 3, "method": "propensity"}, {"method": "cem"}]
)
def test_one_treated_unit(design):
    frame = FRAME[~EARLY | (FRAME.unit == FRAME.x1[EARLY].abs().idxmin() // 6 + 1)]
    result = run_soundly(frame, covariates=["x1"], **design)
    assert_same_effects(result, Oracle(frame, covariates=["x1"], **design))
    assert "borrowed" in row(result.effects, level="cohort", cohort=2003).note
    expected = Oracle(frame, covariates=["x1"], **design).specifications
    assert_same(result.specifications, expected, ["cohort", "test", "specification"])
    assert overall(result).n_treated == 31


def test_a_regression_that_the_pool_cannot_fit_gives_no_doubly_robust_estimate():
    """With one control in each cell, any slope fits, and the cells' own trends would enter the estimate."""
    frame = staggered_panel(60, cohorts=[2003], never_share=0.5, selection=0)
    frame["pair"] = frame.groupby("first_treated").unit.rank(method="dense")
    with pytest.raises(StudyError, match=r"varies too little in .*x1"):
        run(frame, covariates=["x1"], exact=["pair"], method="doubly_robust")


def test_one_treated_unit_and_one_control():
    frame = pd.DataFrame(
        {"unit": [1, 1, 2, 2], "year": [1, 2, 1, 2], "first_treated": [2, 2, 0, 0], "y": [1, 7, 3, 5]}
    )
    result = run_soundly(frame)
    assert overall(result).estimate == pytest.approx(4)
    assert result.effects.std_error.isna().all()
    assert result.pooled.std_error.isna().all()


@pytest.mark.parametrize("method", ["mahalanobis", "propensity"])
def test_collinear_covariates_are_harmless(method):
    result = run_soundly(FRAME.assign(x3=2 * FRAME.x1 - FRAME.x2), covariates=[*X, "x3"], method=method)
    assert "x3" in said(result, "collinear_covariates")
    assert_same_effects(result, run(FRAME, covariates=X, method=method))


def test_the_indicators_of_one_category_are_not_called_collinear():
    assert not said(run(FRAME, covariates=[*X, "region"]), "collinear_covariates")


@pytest.mark.parametrize("method", [*METRICS, "cem"])
def test_a_constant_covariate_is_left_out(method):
    result = run_soundly(FRAME.assign(rate=0.1, land="uk"), covariates=["x1", "rate", "land"], method=method)
    assert "rate" in said(result, "constant_covariate")
    assert_same_effects(result, run(FRAME, covariates=["x1"], method=method))


@pytest.mark.parametrize("method", ["mahalanobis", "propensity"])
def test_only_constant_covariates_give_the_plain_difference_in_differences(method):
    result = run_soundly(FRAME.assign(rate=0.1), covariates=["rate"], method=method)
    assert_same(result.effects, run(FRAME).effects, EFFECT_KEYS, ["estimate"])


@pytest.mark.parametrize(("design", "n_treated"), [({"neighbors": 3}, 60), ({"exact": ["region"]}, 56)])
def test_a_category_that_only_the_treated_have(design, n_treated):
    frame = FRAME.assign(region=FRAME.region.mask(SOME_EARLY, "west"))
    result = run_soundly(frame, covariates=["x1", "region"], **design)
    assert "west" in said(result, "treated_only_category") or "4 of the 60" in said(result, "treated_dropped")
    assert overall(result).n_treated == n_treated
    assert_same_effects(result, Oracle(frame, covariates=["x1", "region"], **design))


@pytest.mark.parametrize(("n_controls", "skipped"), [(2, True), (6, True), (7, False)])
def test_the_correction_needs_three_pool_units_for_each_slope(n_controls, skipped):
    frame = staggered_panel(40, cohorts=[2004], never_share=n_controls / 40, seed=23)
    design = {"covariates": X, "neighbors": n_controls}
    result = run_soundly(frame, **design)
    assert bool(said(result, "bias_correction_skipped")) == skipped
    uncorrected = overall(run(frame, **design, bias_correction=False)).estimate
    assert (overall(result).estimate == pytest.approx(uncorrected)) == skipped


def test_matching_on_the_lagged_outcome_is_warned_of():
    assert row(run(FRAME, lags={"y": 2}).findings, code="lagged_outcome").severity == "warning"
    assert not said(run(FRAME, lags={"income": 2}), "lagged_outcome")


def test_ties_settled_by_id_are_reported_only_when_they_happen():
    assert said(run(FRAME, covariates=["size"], replace=False), "ties_by_id")
    assert not said(run(FRAME, covariates=X, replace=False), "ties_by_id")


@pytest.mark.parametrize(
    "outcome", ["0.1", "0.1 * year + 1000 * x1", "0.1 * (year - 2006) - 1000 * (x1 - x1.min())"]
)
def test_an_outcome_without_variation_has_no_standard_error(outcome):
    result = run_soundly(FRAME.assign(y=FRAME.eval(outcome)), covariates=X)
    assert said(result, "no_variation")
    assert overall(result).estimate == pytest.approx(0, abs=1e-9)
    for name in ("effects", "specifications", "pooled", "pretrends"):
        assert getattr(result, name).p_value.isna().all(), name


def test_an_outcome_that_cannot_be_estimated_does_not_sink_the_rest():
    result = run(FRAME.assign(y2=FRAME.y.mask(FRAME.first_treated == 0)), covariates=X, outcomes=["y2", "y"])
    assert row(result.findings, code="outcome_not_estimated").outcome == "y2"
    assert_same(result.effects, run(FRAME, covariates=X).effects, EFFECT_KEYS)


def test_a_period_in_which_nobody_has_the_outcome_is_skipped():
    result = run_soundly(FRAME.assign(y=FRAME.y.mask(FRAME.year == 2004)), covariates=X)
    assert "2004" in said(result, "period_skipped")
    assert list(rows(result.effects, level="cell", cohort=2003).event_time) == [-2, -1, 0, 2, 3]
    without = run(FRAME[FRAME.year != 2004], covariates=X)
    assert overall(result)[["estimate", "std_error"]].tolist() == pytest.approx(
        overall(without)[["estimate", "std_error"]].tolist()
    )
    assert_same(result.pooled, without.pooled, ["specification"])


def test_without_never_treated_units_the_error_points_to_not_yet():
    frame = FRAME[FRAME.first_treated > 0]
    with pytest.raises(StudyError, match="not_yet"):
        run(frame)
    result = run_soundly(frame, controls="not_yet")
    assert list(rows(result.effects, level="calendar").period) == [2003, 2004]
    assert list(result.pooled.specification) == ["unmatched", "all_units", "stacked"]
    assert said(result, "no_pool") and said(result, "pooled_unavailable")


def test_cohorts_that_a_skipped_period_joins_are_one_in_the_pooled_regression():
    frame = staggered_panel(100, cohorts=[2003, 2004, 2006], seed=24)
    result = run_soundly(frame.assign(y=frame.y.mask(frame.year == 2003)), covariates=["x1"])
    without = run(frame[frame.year != 2003], covariates=["x1"])
    # In the stacked regression they stay two comparisons, which changes its small-sample factor.
    assert_same(result.pooled, without.pooled, ["specification"], ["estimate"])
    assert_same(result.pooled[:-1], without.pooled[:-1], ["specification"])
    assert result.decomposition.value.sum() == pytest.approx(
        row(result.pooled, specification="matched").estimate
    )


def test_a_logit_that_does_not_converge_gives_no_estimate(monkeypatch):
    monkeypatch.setattr("postmatch.matching.methods.propensity.MAX_STEPS", 2)
    with pytest.raises(StudyError, match="did not converge"):
        run(FRAME, covariates=X, method="propensity")


def test_weights_stand_in_for_more_than_ten_million_pairs():
    result = run(staggered_panel(6400, years=[2001, 2002], cohorts=[2002], never_share=0.5))
    assert "10,240,000" in said(result, "matches_too_large")
    assert result.matches.empty
    assert result.weights.weight.to_numpy() == pytest.approx(np.ones(6400))


def test_a_wild_value_in_one_unit_is_named_even_if_it_is_never_matched():
    frame = staggered_panel(300)
    sound = run(frame, covariates=["x1"])
    assert "extreme_unit" not in set(sound.findings["code"])
    unused = min(set(frame["unit"]) - set(sound.weights["unit"]))
    frame.loc[(frame["unit"] == unused) & (frame["year"] == 2006), "y"] = 1234.5
    assert f"Unit {unused} " in said(run(frame, covariates=["x1"]), "extreme_unit")


def test_a_covariate_read_before_the_last_pre_period_is_reported():
    frame = staggered_panel()
    frame.loc[frame["year"] == 2004, "income"] = np.nan
    result = run(frame, covariates=["income"])
    assert "cohort 2005, so it is read in 2003" in said(result, "covariate_read_earlier")
    treated = frame[(frame["first_treated"] == 2005) & (frame["year"] == 2003)]
    assert result.balance.query("cohort == 2005")["mean_treated"].iloc[0] == pytest.approx(
        treated["income"].mean()
    )


def test_a_single_matched_control_leaves_the_correction_to_more_neighbors():
    lone = FRAME.unit[EARLY].iloc[0]
    frame = FRAME[~EARLY | (FRAME.unit == lone)]
    result = run(frame, covariates=X)
    assert not said(result, "bias_correction_skipped")
    [comparison] = Oracle(frame, covariates=X).by_cohort[2003]
    assert (
        row(result.match_quality, cohort=2003).correction_neighbors == comparison.chosen_fit.neighbors >= 16
    )


def test_pairs_without_replacement_go_by_id_when_every_control_is_equally_far():
    frame = staggered_panel(80, cohorts=(2003,), never_share=0.75)
    frame["kind"] = "kind " + frame.unit.astype(str)
    result = run(frame, covariates=["kind"], method="euclidean", replace=False)
    controls = sorted(set(frame.unit[frame.first_treated == 0]))
    assert result.matches.control_unit.tolist() == controls[:20]
    assert "ids" in said(result, "ties_by_id")


def test_a_period_of_controls_alone_that_empties_every_cohort_is_named():
    stray = FRAME[(FRAME.first_treated == 0) & (FRAME.year == 2001)].assign(year=2000)
    with pytest.raises(StudyError, match=r"0 of 30 have the outcome in 2000\b.*estimation\.periods") as error:
        run(pd.concat([FRAME, stray]))
    assert "covariate" not in str(error.value)


def test_a_cohort_that_loses_its_first_comparison_is_said_to_have_no_placebo():
    frame = staggered_panel(300, years=range(2000, 2008), cohorts=(2002, 2003, 2005), never_share=0.3)
    result = run(frame[(frame.first_treated != 2002) | (frame.year != 2002)], controls="not_yet")
    assert "no placebo test" in said(result, "periods_not_estimated")
    assert 2002 not in set(result.pretrends.cohort.dropna())
