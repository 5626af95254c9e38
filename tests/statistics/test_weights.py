"""Sampling and population weights."""

import numpy as np
import pandas as pd
import pytest
from panels import staggered_panel

from postmatch.errors import StudyError

from .checks import EFFECT_KEYS, X, assert_same, assert_sound, overall, row, rows, run, said


def weighted_panel(**keywords):
    frame = staggered_panel(**keywords)
    return frame.assign(w=np.exp(np.random.default_rng(1).normal(0, 0.8, frame.unit.max() + 1))[frame.unit])


@pytest.mark.parametrize("controls", ["never", "not_yet"])
def test_a_weight_of_two_is_a_unit_entered_twice(controls):
    frame = staggered_panel().assign(w=lambda d: 1 + (d.unit % 3 == 0))
    twice = pd.concat([frame, frame[frame.w == 2].assign(unit=lambda d: -d.unit)])
    weighted, repeated = run(frame, weights="w", controls=controls), run(twice, controls=controls)
    for table, keys in {"effects": EFFECT_KEYS, "pooled": ["specification"]}.items():
        assert_same(getattr(weighted, table), getattr(repeated, table), keys, ["estimate"])


def test_a_weight_is_read_in_the_last_pre_period():
    frame = weighted_panel(cohorts=(2004,))
    varying = frame.assign(w=np.where(frame.year == 2003, frame.w, frame.income.abs()))
    first, second = (run(own, weights="w", covariates=X) for own in (frame, varying))
    assert_same(second.effects, first.effects, EFFECT_KEYS)


def test_the_tables_of_weights_give_the_estimate():
    frame = weighted_panel(cohorts=(2004,))
    result = run(frame, weights="w", covariates=X, neighbors=3, bias_correction=False)
    wide, w = frame.pivot(index="unit", columns="year", values="y"), frame.groupby("unit").w.first()
    change, weights = wide.loc[:, 2004:].mean(axis=1) - wide.loc[:, :2003].mean(axis=1), result.weights
    signed = np.where(weights.treated, 1, -1) * weights.weight / weights.weight[weights.treated].sum()
    assert signed @ change[weights.unit].to_numpy() == pytest.approx(overall(result).estimate)
    assert np.allclose(weights.sampling_weight, w[weights.unit])
    assert np.allclose(weights.weight[weights.treated], weights.sampling_weight[weights.treated])
    pairs = result.matches.assign(w=lambda d: w[d.control_unit].to_numpy())
    assert np.allclose(pairs.weight, pairs.w / pairs.groupby("treated_unit").w.transform("sum"))


def test_zero_and_missing_weights_drop_the_unit_and_are_counted():
    frame = weighted_panel(cohorts=(2004,))
    zero, blank = frame[frame.first_treated > 0].unit.unique()[:2]
    frame["w"] = frame.w.mask(frame.unit == zero, 0).mask(frame.unit == blank)
    result = run(frame, weights="w", covariates=X)
    assert_same(result.effects, run(frame[frame.w > 0], weights="w", covariates=X).effects, EFFECT_KEYS)
    assert [row(result.sample, reason=why).n_treated for why in ("weight of zero", "weight missing")] == [
        1,
        1,
    ]


def test_a_negative_weight_is_an_error():
    frame = weighted_panel()
    frame.loc[7, "w"] = -1
    with pytest.raises(StudyError, match="'w' is negative"):
        run(frame, weights="w")


def test_large_units_matched_to_small_ones_get_a_note():
    frame = weighted_panel(n_units=600, cohorts=(2004,))
    frame["w"] *= np.where(frame.first_treated > 0, 20, 1)
    result = run(frame, weights="w", covariates=X)
    assert row(result.balance, covariate="w (log weight)", sample="after").smd > 1
    assert "log weight" in said(result, "imbalance")
    assert "log of w" in " ".join(rows(result.findings, code="imbalance", severity="info").advice)


def test_a_trend_that_goes_with_the_weight_is_a_warning_until_it_is_matched_on():
    frame = weighted_panel(n_units=1500, cohorts=(2004,), selection=0).assign(log_w=lambda d: np.log(d.w))
    assert not said(run(frame, weights="w", covariates=X), "weight_predicts_trend")
    frame["y"] += 0.5 * frame.log_w * frame.year
    result = run(frame, weights="w", covariates=X)
    stated = float(said(result, "weight_predicts_trend").split("up by about ")[1].rstrip("."))
    assert stated == pytest.approx(overall(result).estimate - 2, abs=0.15)
    assert not said(run(frame, weights="w", covariates=[*X, "log_w"]), "weight_predicts_trend")


def test_losing_one_heavy_unit_is_a_warning():
    frame = staggered_panel()
    heavy = frame.unit == frame[frame.first_treated > 0].unit.iloc[0]
    frame = frame.assign(w=np.where(heavy, 79, 1), y=frame.y.mask(heavy & (frame.year == 2006)))
    found = row(run(frame, weights="w").findings, code="treated_dropped")
    assert found.severity == "warning"
    assert "50.0% of their weight" in found.message


@pytest.mark.parametrize("weight", [0.15, 1, 6])
def test_one_treated_population_borrows_the_noise_of_its_size(weight):
    frame = weighted_panel(n_units=2000, cohorts=(2004,), never_share=1999 / 2000)
    frame.loc[frame.first_treated > 0, "w"] = weight
    frame["y"] = np.random.default_rng(2).normal(size=len(frame)) / np.sqrt(frame.w)
    expected = np.sqrt(2 / 3 / weight)
    # A unit in the tail is never taken as quieter than the third of the pool that is nearest in size.
    units = frame.groupby("unit").w.first()
    nearest = units[np.log(units / weight).abs().nsmallest(len(units) // 3).index]
    expected = max(expected, np.sqrt(2 / 3 * (1 / nearest).mean()))
    assert overall(run(frame, weights="w")).std_error == pytest.approx(expected, rel=0.15)


@pytest.mark.parametrize("method", ["mahalanobis", "cem", "entropy"])
def test_one_treated_state_of_weighted_counties_has_an_interval(method):
    frame = weighted_panel(n_units=300, cohorts=(2004,), never_share=0.95)
    frame.loc[frame.first_treated > 0, "state"] = 99
    result = run(frame, weights="w", cluster="state", covariates=["x1"], method=method)
    assert overall(result).conf_low < 2 < overall(result).conf_high
    assert_sound(result)


def test_the_error_settles_as_one_treated_unit_takes_all_the_weight():
    frame = staggered_panel(60)
    heavy = frame.unit == frame.unit[frame.first_treated > 0].iloc[0]
    errors = [
        run(frame.assign(w=np.where(heavy, ratio, 1.0)), covariates=X, weights="w").effects.std_error[:2]
        for ratio in (1e7, 1e9, 1e11)
    ]
    np.testing.assert_allclose(errors[1:], [errors[0]] * 2, rtol=1e-4)
