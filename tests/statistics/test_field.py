"""The designs that real studies have: each gives the right number, or says why it cannot."""

import numpy as np
import pandas as pd
import pytest
from panels import staggered_panel
from reference_data import reference_file

import postmatch
from postmatch.estimation.matched import sample
from postmatch.findings.chance import critical_value

from .checks import X, assert_sound, overall, row, rows, run, said


def test_small_cohorts_are_corrected_on_a_wider_fit():
    frame = staggered_panel(
        100, years=range(2001, 2009), cohorts=range(2003, 2009), never_share=0.82, noise=0
    )
    result = run(frame, covariates=X)
    assert np.allclose(rows(result.effects, level="cohort").estimate, 2)
    assert (result.match_quality.correction_neighbors >= 16).all()
    assert abs(overall(run(frame, covariates=X, bias_correction=False)).estimate - 2) > 0.01


def test_the_pool_size_that_the_correction_asks_for_is_enough():
    frame = staggered_panel(cohorts=(2003,))
    controls = frame[frame.first_treated == 0].unit.unique()

    def skipped(n_controls):
        own = frame[~frame.unit.isin(controls[n_controls:])]
        return said(run(own, covariates=[*X, "size", "income"]), "bias_correction_skipped")

    assert all("needs 13," in skipped(size) for size in (1, 3, 12))
    assert not skipped(13)


def test_a_cohort_far_outside_its_pool_gets_a_warning():
    frame = staggered_panel(cohorts=(2003,))
    assert not said(run(frame, covariates=X), "correction_extrapolates")
    frame["x1"] += 60 * (frame.first_treated > 0)
    assert said(run(frame, covariates=X), "correction_extrapolates")


def border_pairs(shock):
    frame = staggered_panel(120, cohorts=(2003,), never_share=0.5)
    frame["pair"] = frame.groupby("first_treated").unit.rank(method="dense").astype(int)
    frame["y"] += shock * np.random.default_rng(0).normal(size=(61, 6))[frame.pair, frame.year - 2001]
    return frame


@pytest.mark.parametrize(
    "options", [{}, {"cluster": "pair"}, {"method": "entropy"}, {"method": "doubly_robust"}]
)
def test_border_pairs_have_the_error_of_a_paired_t_test(options):
    frame = border_pairs(shock=50)
    signed = frame.y * np.where(frame.first_treated > 0, 1, -1) * np.where(frame.year < 2003, -1 / 2, 1 / 4)
    gaps = signed.groupby(frame.pair).sum()
    found = overall(run(frame, exact=["pair"], **options))
    assert (found.estimate, found.std_error) == pytest.approx((gaps.mean(), gaps.sem()))


def test_one_treated_unit_has_about_the_error_of_a_prediction():
    frame = staggered_panel(400, cohorts=(2004,), never_share=399 / 400).assign(
        y=lambda d: d.y - d.year * (0.5 * d.x1 + 0.05 * d.x2)
    )
    result = run(frame)
    found = overall(result)
    assert found.std_error == pytest.approx(np.sqrt(2 / 3), rel=0.1)
    assert "borrowed" in found.note
    assert result.effects.band_low.isna().all()
    assert pd.isna(row(result.pretrends, test="joint", cohort=None).p_value)
    assert said(result, "borrowed_variance")
    assert_sound(result)


def test_one_treated_unit_with_four_controls_has_no_error():
    result = run(staggered_panel(5, cohorts=(2004,), never_share=0.8))
    assert pd.isna(overall(result).std_error)
    assert said(result, "no_standard_error")


def test_organ_donation_gets_an_interval():
    frame = pd.read_csv(reference_file("organ_donation.csv"))
    frame["law"] = (frame.State == "California") & frame.Quarter.isin(["Q32011", "Q42011", "Q12012"])
    frame["Quarter"] = frame.Quarter.str[2:] + frame.Quarter.str[:2]
    found = overall(
        postmatch.analyze(frame, unit="State", time="Quarter", treatment="law", outcomes=["Rate"])
    )
    assert (round(found.estimate, 4), round(found.std_error, 3), found.df) == (-0.0225, 0.032, 25)


def test_few_clusters_gives_the_real_count_beside_the_effective_one():
    frame = staggered_panel(400, cohorts=(2004,))
    frame["state"] = np.where(frame.first_treated > 0, np.minimum(frame.unit % 30, 9), 10 + frame.unit % 40)
    assert "10 treated clusters, which count as 2.2" in said(run(frame, cluster="state"), "few_clusters")


@pytest.mark.parametrize(
    ("options", "warns"),
    [
        ({"covariates": X, "bias_correction": ["y"]}, True),
        ({"covariates": ["level"]}, True),
        ({"covariates": ["level_2002"]}, True),
        ({"covariates": [*X, "income", "size"]}, False),
    ],
)
def test_conditioning_on_the_outcome_is_found_under_any_name(options, warns):
    frame = staggered_panel().assign(level=lambda d: np.exp(d.y))
    frame["level_2002"] = frame.level.where(frame.year == 2002).groupby(frame.unit).transform("max")
    assert bool(said(run(frame, **options), "lagged_outcome")) == warns


def test_imbalance_too_small_for_each_cohort_is_found_over_all_of_them():
    frame = staggered_panel(
        260, years=range(2001, 2024), cohorts=range(2003, 2023), never_share=0.6, selection=0
    )
    frame["x1"] += 2.2 * (frame.first_treated > 0)
    result = run(frame, covariates=["x1"], neighbors=8)
    found = rows(result.findings, code="imbalance")
    assert list(found.cohort.isna()) == [True]
    after = rows(result.balance, sample="after").merge(result.match_quality, on="match")
    expected = np.average(after.mean_control, weights=after.n_treated)
    assert row(result.overall_balance, sample="after").mean_control == pytest.approx(expected)


def test_the_findings_critical_values_are_those_of_a_two_sided_t_table():
    """At 5% and 1% on 10 degrees of freedom, and the normal's at 0.1%."""
    found = [critical_value(n_figures, size) for n_figures, size in ((1, 11), (5, 11), (50, 1))]
    assert found == pytest.approx([2.228, 3.169, 3.291], abs=5e-4)


def test_equal_means_with_unequal_distributions_are_imbalance():
    frame = staggered_panel(2000, years=range(2002, 2004), cohorts=(2003,), selection=0)
    frame["sales"] = np.exp(2.4 * (frame.x1 + 0.8 * (frame.first_treated > 0)))
    result = run(frame, covariates=["sales"], method="cem")
    assert abs(row(result.balance, sample="after").smd) < 0.1
    assert "distribution of sales" in said(result, "imbalance")


def test_a_slope_that_comes_from_the_mix_of_cohorts_is_a_warning():
    frame = staggered_panel(600)
    assert not said(run(frame, covariates=X), "cohort_mix")
    frame["y"] += 4 * frame.treated * (frame.first_treated == 2005)
    assert row(run(frame, covariates=X).findings, code="cohort_mix").severity == "warning"
    assert not said(run(frame, covariates=X, same_cohorts=True, window={"pre": 2, "post": 2}), "cohort_mix")


def test_the_mix_of_cohorts_is_stated_where_it_moves_the_event_study_most():
    """Constant effects of 2, 10 and −6 give the rows 2, 2, 6 and 2."""
    frame = staggered_panel(150, cohorts=(2003, 2004, 2005), noise=1e-4)
    frame["y"] += frame.treated * frame.first_treated.map({0: 0, 2003: 0, 2004: 8, 2005: -8})
    message = said(run(frame, covariates=X), "cohort_mix")
    assert "3 at event time 0, and 2 at 2. That alone moves it up by 4," in message


@pytest.mark.parametrize("options", [{}, {"weights": "w", "cluster": "state"}])
def test_all_units_is_the_regression_on_every_row(options):
    frame = staggered_panel(40, cohorts=(2001, 2003, 2005), growth=1).sample(frac=0.85, random_state=1)
    frame["w"] = frame.income.abs() + 0.1
    weight = frame.w.to_numpy() if options else np.ones(len(frame))
    dummies = [pd.get_dummies(frame.unit), pd.get_dummies(frame.year, drop_first=True)]
    design = np.column_stack([frame.treated, *dummies]).astype(float)
    solver = np.linalg.solve(design.T * weight @ design, design.T * weight)
    beta = solver @ frame.y
    sums = (solver[0] * (frame.y - design @ beta)).groupby(frame[options.get("cluster", "unit")]).sum()
    factor = len(sums) / (len(sums) - 1) * (len(frame) - 1) / (len(frame) - 7)
    found = row(run(frame, **options).pooled, specification="all_units")
    assert (found.estimate, found.std_error) == pytest.approx((beta[0], np.sqrt(factor * (sums**2).sum())))
    assert found.n_treated + found.n_controls == 40


def test_the_bound_is_one_figure_for_each_cohort_and_blank_in_a_tiny_one():
    bounds = run(staggered_panel(1000), covariates=["x1"]).efficiency.groupby("cohort").std_error_bound
    assert list(bounds.nunique(dropna=False)) == [1, 1]
    tiny = run(staggered_panel(100, never_share=0.92), covariates=["x1"]).efficiency
    assert tiny.std_error_bound.isna().all()
    assert tiny.note.str.contains("mostly noise").all()


def test_controls_drawn_in_without_peers_give_about_the_same_error(monkeypatch):
    frame = staggered_panel(1200, cohorts=(2004,), never_share=0.8, selection=1)
    frame["x1"] += 3 * (frame.first_treated > 0)
    result = run(frame, covariates=X, exact=["region"])
    assert result.match_quality.correction_neighbors.notna().all()
    monkeypatch.setattr(sample, "MOST_DRAWN_IN", 0)
    searched, plain = overall(result), overall(run(frame, covariates=X, exact=["region"]))
    assert plain.estimate == searched.estimate
    assert plain.std_error != searched.std_error
    assert plain.std_error == pytest.approx(searched.std_error, rel=0.05)
