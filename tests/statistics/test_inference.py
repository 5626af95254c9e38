"""Clusters, small samples, bands, anticipation, windows and many outcomes, each by what it is for."""

import numpy as np
import pandas as pd
import pytest
from panels import staggered_panel
from scipy import stats

from postmatch.inference.estimates import holm

from .checks import EFFECT_KEYS, X, assert_same, assert_sound, overall, row, rows, run
from .oracle.tables import Oracle

FRAME = staggered_panel(150, seed=8)
UNCERTAINTY = ["std_error", "df", "p_value", "conf_low", "conf_high"]


def test_copies_of_a_unit_add_no_precision_once_clustered():
    copies = pd.concat([FRAME.assign(family=FRAME.unit, unit=FRAME.unit + 1000 * copy) for copy in range(4)])
    single = overall(run(FRAME))
    assert overall(run(copies, cluster="family")).std_error == pytest.approx(single.std_error)
    assert overall(run(copies)).std_error == pytest.approx(single.std_error / 2, rel=0.02)


@pytest.mark.parametrize(
    ("n_treated", "n_controls"), [(2, 248), (49, 201), (50, 200), (128, 2), (124, 6), (81, 49), (80, 50)]
)
def test_students_t_with_welchs_degrees_of_freedom_serves_under_fifty_in_either_arm(n_treated, n_controls):
    n = n_treated + n_controls
    frame = staggered_panel(n, years=[2001, 2002], cohorts=[2002], never_share=n_controls / n)
    effect = overall(run(frame))
    if min(n_treated, n_controls) >= 50:
        assert pd.isna(effect.df)
    else:
        change = frame.y.diff()[frame.year == 2002]
        treated, controls = change[frame.treated == 1], change[frame.treated == 0]
        # A control is measured against the others, which stretches its residual by n/(n - 1).
        spreads = [(1, 1), (treated.std(), controls.std() * np.sqrt(n_controls / (n_controls - 1)))]
        parts = (np.square(spread) / [n_treated, n_controls] for spread in spreads)
        welch = [v.sum() ** 2 / (v**2 / [n_treated - 1, n_controls - 1]).sum() for v in parts]
        assert effect.df == pytest.approx(min(welch))
    assert effect.conf_high - effect.estimate == pytest.approx(
        stats.t.ppf(0.975, np.inf if pd.isna(effect.df) else effect.df) * effect.std_error
    )


def test_one_large_cluster_among_small_ones_counts_as_few():
    frame = staggered_panel(300, cohorts=[2004], n_states=30, seed=14)
    large = (frame.first_treated > 0) & (frame.unit % 4 > 0)
    result = run(frame.assign(state=frame.state.mask(large, 99)), cluster="state")
    assert overall(result).treated_clusters == 2
    assert overall(result).df == 3
    assert len(rows(result.findings, code="few_clusters")) == 1
    assert overall(run(frame, cluster="state")).df > 20


def test_a_cohort_of_one_state_borrows_its_variance_and_enters_the_averages():
    frame = FRAME.assign(state=FRAME.state.mask(FRAME.first_treated == 2003, 99))
    result = run(frame, covariates=X, cluster="state")
    assert_sound(result)
    assert_same(result.effects, Oracle(frame, covariates=X, cluster="state").effects, EFFECT_KEYS)
    assert_same(result.effects, run(frame, covariates=X).effects, EFFECT_KEYS, ["estimate"])

    alone = result.effects[result.effects.treated_clusters == 1]
    assert set(alone.level) == {"cohort", "cell", "event", "calendar"}
    assert alone[UNCERTAINTY].notna().all(axis=None)
    assert alone.note.str.contains("borrowed").all()
    assert alone[["band_low", "band_high"]].isna().all(axis=None)
    assert pd.isna(row(result.pretrends, cohort=2003, test="joint").p_value)
    assert pd.isna(row(result.variance, cohort=2003).std_error_naive)
    assert pd.isna(overall(result).note) or not overall(result).note
    assert len(rows(result.findings, cohort=2003, code="borrowed_variance")) == 1


def test_controls_of_one_state_give_no_standard_error():
    frame = FRAME.assign(state=FRAME.state.mask(FRAME.first_treated == 0, 99))
    result = run(frame, covariates=X, cluster="state")
    assert_sound(result)
    assert result.effects.estimate.notna().all()
    assert result.effects[UNCERTAINTY].isna().all(axis=None)
    assert result.specifications[UNCERTAINTY].isna().all(axis=None)


def test_bands_lie_between_the_pointwise_and_bonferroni_intervals_and_follow_the_seed():
    frame = staggered_panel(600, seed=9)
    first, again, other = (
        rows(run(frame, covariates=X, seed=seed).effects, level="event") for seed in (1, 1, 2)
    )
    multiple = (first.band_high - first.estimate) / first.std_error
    assert multiple.between(stats.norm.isf(0.025), stats.norm.isf(0.025 / len(first))).all()
    assert first.equals(again)
    assert first.conf_low.equals(other.conf_low)
    assert not first.band_low.equals(other.band_low)


def test_anticipation_keeps_an_early_response_out_of_every_estimate_but_its_own_cell():
    early = FRAME.assign(y=FRAME.y + 7 * (FRAME.year == FRAME.first_treated - 1))
    plain, shifted = (
        run(frame, covariates=X, anticipation=1, controls="not_yet") for frame in (FRAME, early)
    )
    anticipated = plain.effects.phase == "anticipation"
    assert plain.effects[anticipated][["level", "event_time"]].to_numpy().tolist() == [["cell", -1]] * 2
    assert np.allclose(shifted.effects.estimate - plain.effects.estimate, 7 * anticipated)
    assert_same(shifted.pretrends, plain.pretrends, ["cohort", "test"])


def test_anticipated_periods_do_not_count_towards_the_window():
    cells = rows(run(FRAME, anticipation=1, window={"pre": 2, "post": 1}).effects, level="cell", cohort=2005)
    assert dict(zip(cells.event_time, cells.phase, strict=True)) == {
        -3: "pre",
        -2: "pre",
        -1: "anticipation",
        0: "post",
    }


def test_nothing_outside_the_window_matters():
    frame = staggered_panel(150, cohorts=[2004], seed=10)
    outside = ~frame.year.between(2002, 2005)
    spoiled = frame.assign(y=frame.y.mask(outside, 1e6 * frame.x1).mask(outside & (frame.unit % 2 == 0)))
    windowed = run(spoiled, covariates=X, window={"pre": 2, "post": 2})
    assert_same(windowed.effects, run(frame[~outside], covariates=X).effects, EFFECT_KEYS)


def test_the_pretrend_test_rejects_diverging_trends_only():
    frame = staggered_panel(400, seed=11)
    diverging = frame.assign(y=frame.y + (frame.year - 2000) * (frame.first_treated > 0))
    assert row(run(frame, covariates=X).pretrends, cohort=None, test="joint").p_value > 0.05
    assert row(run(diverging, covariates=X).pretrends, cohort=None, test="joint").p_value < 1e-4


def test_the_joint_test_takes_only_as_many_periods_as_the_sample_can_bear():
    frame = staggered_panel(70, years=range(2001, 2014), cohorts=[2013], never_share=0.9, seed=12)
    joint = rows(run(frame, covariates=["x1"]).pretrends, test="joint")
    assert joint.n_periods.between(1, 6).all()
    assert_same(joint, rows(Oracle(frame, covariates=["x1"]).pretrends, test="joint"), ["cohort"])


@pytest.fixture(scope="module")
def five_outcomes():
    frame = staggered_panel(150, effect=0.4, n_outcomes=5, seed=13)
    frame["y3"] = frame.y3.mask((frame.unit % 7 == 0) & (frame.year == 2002))
    return frame, run(frame, covariates=X, outcomes=["y", "y?"])


def test_holm_is_rs():
    p_values = [0.04, 0.001, np.nan, 0.03, 0.011, 0.6, 0.011, 0.7]
    from_p_adjust = [0.12, 0.007, np.nan, 0.12, 0.066, 1, 0.066, 1]
    assert list(holm(np.array(p_values))) == pytest.approx(from_p_adjust, nan_ok=True)


def test_only_the_overall_effects_are_adjusted(five_outcomes):
    effects = five_outcomes[1].effects
    adjusted = effects[effects.p_holm.notna()]
    assert list(adjusted.level) == ["overall"] * 5
    assert list(effects.p_stepdown.notna()) == list(effects.q_value.notna()) == list(effects.p_holm.notna())
    assert (adjusted.p_holm >= holm(adjusted.p_value.to_numpy())).all()


@pytest.mark.parametrize("outcome", ["y3", "y4"])
def test_an_outcome_does_not_depend_on_the_others(five_outcomes, outcome):
    frame, together = five_outcomes
    alone = run(frame, covariates=X, outcomes=[outcome])
    assert_same(
        rows(together.effects, outcome=outcome),
        alone.effects.drop(columns=["p_holm", "p_stepdown", "q_value"]),
        EFFECT_KEYS,
    )
    assert_same(rows(together.pretrends, outcome=outcome), alone.pretrends, ["cohort", "test"])
    assert_same(rows(together.pooled, outcome=outcome), alone.pooled, ["specification"])


def test_outcomes_that_keep_the_same_units_share_their_matches(five_outcomes):
    result = five_outcomes[1]
    matches = rows(result.sample, reason="kept").groupby("outcome").match.agg(frozenset)
    assert matches.drop("y3").nunique() == 1
    assert matches["y3"].isdisjoint(matches["y"])
    assert len(result.match_quality) == 4
