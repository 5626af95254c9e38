"""A study's `sensitivity`, `breakdown`, `trend` test, `power` and `covariance`."""

import numpy as np
import pytest
from panels import staggered_panel
from scipy import stats

import postmatch

from .checks import X, overall, row, rows, run, said

YEARS = range(2001, 2011)
FRAME = staggered_panel(160, years=YEARS, cohorts=(2005, 2006, 2008), n_states=30)
FRAME["w"] = np.exp(0.5 * np.sin(FRAME.unit))
GAPS = FRAME.assign(y=FRAME.y.mask(np.random.default_rng(0).random(len(FRAME)) < 0.04))
LONERS = staggered_panel(50, years=YEARS, cohorts=(2004, 2005, 2006, 2007, 2008), never_share=0.9)
ONE_TREATED = staggered_panel(40, years=YEARS, cohorts=(2006,), never_share=0.975)
DESIGNS = {
    "plain": (FRAME, {}),
    "weights_clusters": (FRAME, {"weights": "w", "cluster": "state"}),
    "entropy": (FRAME, {"method": "entropy", "anticipation": 1}),
    "doubly_robust": (FRAME, {"method": "doubly_robust", "window": {"pre": 3, "post": 2}}),
    "keep": (GAPS, {"incomplete": "keep"}),
    "cohorts_of_one": (LONERS, {}),
    "not_yet": (FRAME, {"controls": "not_yet", "anticipation": 1}),
    "not_yet_keep": (GAPS, {"controls": "not_yet", "incomplete": "keep"}),
    "not_yet_drop": (GAPS, {"controls": "not_yet"}),
    "biennial": (FRAME.assign(y=FRAME.y.where(FRAME.year % 2 == 1)), {}),
    "hole": (FRAME.assign(y=FRAME.y.where(FRAME.year != 2009)), {}),
}


def ends(result, **where):
    return rows(result.sensitivity, **where)[["conf_low", "conf_high"]].to_numpy()


def drifting(frame, slopes):
    return frame.assign(y=frame.y + frame.first_treated.map(slopes).fillna(0) * frame.year)


@pytest.mark.parametrize("design", [name for name in DESIGNS if "not_yet" not in name])
def test_the_relative_bound_zero_is_the_interval_of_the_last_baseline(design):
    frame, options = DESIGNS[design]
    result, last = (run(frame, covariates=X, baseline=name, **options) for name in ("mean", "last"))
    expected = overall(last)
    assert rows(result.breakdown, target="overall").estimate.tolist() == pytest.approx(
        [expected.estimate] * 2
    )
    found = ends(result, target="overall", restriction="relative", bound=0)[0]
    assert found == pytest.approx([expected.conf_low, expected.conf_high], abs=0.001 * expected.std_error)
    assert len(result.sensitivity) == 20
    assert result.breakdown.breakdown.notna().all()


@pytest.mark.parametrize("design", DESIGNS)
def test_a_straight_drift_is_found_priced_and_taken_out(design):
    frame, options = DESIGNS[design]
    if "not_yet" in design:
        # The later cohorts are controls too, so only the first drifts and the others are not estimated.
        frame = frame.assign(first_treated=frame.first_treated.replace({2006: 2007}))
        slopes = {2005: 0.7}
    else:
        slopes = dict.fromkeys(set(frame.first_treated) - {0}, 0.7)
    plain, drifted = (run(own, covariates=X, **options) for own in (frame, drifting(frame, slopes)))
    where = {"test": "trend", "cohort": 2005 if "not_yet" in design else None}
    moved = row(drifted.pretrends, **where).estimate - row(plain.pretrends, **where).estimate
    assert moved == pytest.approx(0.7)
    if "not_yet" not in design:
        power = plain.power.iloc[0]
        shift = overall(drifted).estimate - overall(plain).estimate
        assert shift == pytest.approx(0.7 * power.bias / power.slope)
    assert np.isfinite(ends(drifted)).all()
    assert len(ends(drifted)) == 20


@pytest.mark.parametrize("design", [name for name in DESIGNS if "keep" not in name and "drop" not in name])
def test_without_noise_unequal_drifts_leave_the_true_effect(design):
    template, options = DESIGNS[design]
    treated = (template.first_treated > 0) & (template.year >= template.first_treated)
    noise = 1e-7 * np.random.default_rng(0).normal(size=len(template))
    frame = template.assign(y=0 * template.y + 2.0 * treated + noise)
    slopes = {2005: 0.3, 2006: -0.2, 2008: 0.9}
    if design == "not_yet":
        slopes = {2005: 0.3}
    result = run(drifting(frame, slopes), covariates=X, **options)
    assert np.allclose(ends(result, restriction="smooth", bound=0).mean(axis=1), 2, atol=0.02)
    low, high = ends(result, restriction="relative", bound=1).T
    assert (low <= 2 + 1e-5).all()
    assert (high >= 2 - 1e-5).all()


def test_one_cohort_agrees_with_the_function_on_its_own_event_study():
    frame = staggered_panel(2000, years=range(2001, 2009), cohorts=(2006,), effect=0.5, n_states=1000)
    result = run(frame, covariates=X, baseline="last", cluster="state")
    events = rows(result.effects, level="event").query("phase != 'reference'")
    matrix = result.covariance.pivot(index="event_time", columns="other_event_time", values="covariance")
    for name, target in (("overall", "average"), ("first", "first")):
        for restriction in ("relative", "smooth"):
            own = rows(result.sensitivity, target=name, restriction=restriction)
            found = postmatch.sensitivity(events.estimate, matrix, 4, target, restriction)
            assert np.allclose(own[found.columns], found, atol=0.003)


@pytest.mark.parametrize("design", DESIGNS)
def test_the_covariance_has_the_reported_variances(design):
    frame, options = DESIGNS[design]
    result = run(frame, covariates=X, **options)
    events = rows(result.effects, level="event").query("phase != 'reference'")
    matrix = result.covariance.pivot(index="event_time", columns="other_event_time", values="covariance")
    assert list(matrix.index) == list(events.event_time)
    assert np.allclose(np.diag(matrix), events.std_error**2, equal_nan=True)
    assert np.allclose(matrix, matrix.T, equal_nan=True)
    assert (result.covariance.covariance.isna() == result.covariance.note.notna()).all()


def test_the_covariance_gives_the_variance_of_an_average_of_rows():
    result = run(FRAME, covariates=X, cluster="state", window={"pre": 3, "post": 3})
    after = result.covariance.query("event_time >= 0 and other_event_time >= 0")
    assert np.sqrt(after.covariance.mean()) == pytest.approx(overall(result).std_error)


def test_the_trend_is_the_pooled_slope_of_the_cells():
    result = run(FRAME, covariates=X, cluster="state")
    cells = rows(result.effects, level="cell", phase="pre").astype({"event_time": float, "n_treated": float})
    time = cells.event_time - cells.groupby("cohort").event_time.transform("mean")
    trend = row(result.pretrends, test="trend", cohort=None)
    weight = cells.n_treated * time
    assert trend.estimate == pytest.approx((weight * cells.estimate).sum() / (weight * time).sum())
    expected = (stats.t.ppf(0.975, trend.df) + stats.t.ppf([0.5, 0.8], trend.df)) * trend.std_error
    assert result.power.slope.tolist() == pytest.approx(expected)


def test_with_two_pre_periods_the_trend_is_the_placebo():
    tests = run(FRAME, covariates=X, window={"pre": 2}).pretrends
    trend, placebo = (
        rows(tests, test=name)[["estimate", "std_error", "df"]] for name in ("trend", "placebo")
    )
    assert np.allclose(trend, placebo, equal_nan=True)


def test_a_drift_that_the_joint_test_misses_raises_the_warning():
    frame = staggered_panel(160, years=range(2001, 2019), cohorts=(2016,), seed=1)
    result = run(drifting(frame, {2016: 0.04}), covariates=X)
    assert row(result.pretrends, test="joint", cohort=None).p_value > 0.05
    assert "trend test" in said(result, "pre_trend")


@pytest.mark.parametrize(
    ("frame", "options", "words"),
    [
        (FRAME, {"lags": {"y": 2}}, "earlier values"),
        (FRAME, {"window": {"pre": 1}}, "No cohort has two"),
        (ONE_TREATED, {}, "single treated"),
    ],
)
def test_no_interval_is_given_without_its_reason(frame, options, words):
    result = run(frame, covariates=X, **options)
    assert result.sensitivity.empty
    assert result.breakdown.breakdown.isna().all()
    assert result.breakdown.note.str.contains(words).tolist() == [True] * 4


def test_a_cohort_without_a_change_before_its_start_is_named_by_its_share():
    result = run(staggered_panel(100, cohorts=(2002, 2005)), covariates=X)
    assert result.breakdown.note.str.contains("50.0% of the treated").all()
    assert result.breakdown.n_changes.tolist() == [3] * 4


def test_a_breakdown_value_for_the_other_sign_says_so():
    result = run(drifting(FRAME, dict.fromkeys((2005, 2006, 2008), -3)), covariates=X)
    assert (result.breakdown.estimate < 0).all()
    assert result.breakdown.note.fillna("").str.contains("other sign").tolist() == [False, True] * 2


def test_the_keys():
    assert run(FRAME, covariates=X, pre_changes=2).breakdown.n_changes.tolist() == [2] * 4
    off = run(FRAME, covariates=X, sensitivity=False)
    assert off.sensitivity.empty
    assert off.breakdown.empty
