"""Synthetic difference in differences, against published figures and a general solver."""

import html

import numpy as np
import pandas as pd
import pytest
from panels import staggered_panel
from reference_data import reference_file
from scipy.optimize import minimize

import postmatch
from postmatch.estimation.synthetic.weights import Pool

from .checks import EFFECT_KEYS, assert_same, assert_sound, overall, row, rows, run, said

YEARS = range(2001, 2013)


def panel(n_treated, n_controls, cohorts=(2010,), **keys):
    n = n_treated + n_controls
    keys = {"years": YEARS, "selection": 0} | keys
    return staggered_panel(n, cohorts=cohorts, never_share=n_controls / n, **keys)


def synthetic(frame, **keys):
    return run(frame, method="synthetic", **keys)


def on_simplex(a, b, penalty):
    a, b, n = a - a.mean(axis=0), b - b.mean(), a.shape[1]
    scale = np.square(a).sum()
    return minimize(
        lambda x: (np.square(a @ x - b).sum() + penalty * x @ x) / scale,
        np.full(n, 1 / n),
        jac=lambda x: 2 * (a.T @ (a @ x - b) + penalty * x) / scale,
        method="SLSQP",
        bounds=[(0, 1)] * n,
        constraints={"type": "eq", "fun": lambda x: x.sum() - 1, "jac": np.ones_like},
        options={"ftol": 1e-16, "maxiter": 1000},
    ).x


def by_brute_force(treated, pool, n_pre):
    """The estimate, ω and λ, from outcomes as units by periods."""
    before, n_post = pool[:, :n_pre], pool.shape[1] - n_pre
    noise = np.diff(before).var(ddof=1)
    omega = on_simplex(before.T, treated.mean(axis=0)[:n_pre], n_pre * np.sqrt(len(treated) * n_post) * noise)
    lam = on_simplex(before, pool[:, n_pre:].mean(axis=1), 1e-12 * len(pool) * noise)
    gap = treated.mean(axis=0) - omega @ pool
    return gap[n_pre:].mean() - lam @ gap[:n_pre], omega, lam


def arms(frame, cohort=2010, outcome="y"):
    wide = frame.pivot(index=["first_treated", "unit"], columns="year", values=outcome)
    return wide.loc[cohort].to_numpy(), wide.loc[0].to_numpy()


def test_proposition_99():
    """The exact optimum. R's synthdid stops early, at −15.603828, with the same weights on periods."""
    frame = pd.read_csv(reference_file("prop99.csv"), sep=";")
    keys = {"unit": "State", "time": "Year", "treatment": "treated", "outcomes": "PacksPerCapita"}
    result = postmatch.analyze(frame, method="synthetic", **keys)
    assert overall(result).estimate == pytest.approx(-15.605398, abs=1e-6)
    periods = result.period_weights.query("weight > 0").set_index("period").weight.to_dict()
    assert periods == pytest.approx({1986: 0.366471, 1987: 0.206453, 1988: 0.427076}, abs=1e-6)
    units = rows(result.weights, treated=False).set_index("unit").weight.nlargest(3).to_dict()
    assert units == pytest.approx(
        {"Nevada": 0.124194, "New Hampshire": 0.104568, "Connecticut": 0.078362}, abs=1e-6
    )
    plain = row(result.specifications, test="effect", specification="unmatched").estimate
    assert plain == pytest.approx(-27.349, abs=1e-3)
    assert plain == pytest.approx(row(result.alternatives, alternative="no_matching").estimate)


def test_each_outcome_and_cohort_has_the_weights_and_the_placebo_of_a_general_solver():
    frame = panel(9, 25, (2006, 2011), n_outcomes=2)
    result = synthetic(frame, outcomes=["y", "y2"], alternatives={"again": {"seed": 1}})
    assert_sound(result)
    for outcome in ("y", "y2"):
        effects = []
        for cohort, n_pre, n_held in ((2006, 5, 1), (2011, 10, 2)):
            (treated, pool), where = arms(frame, cohort, outcome), {"outcome": outcome, "cohort": cohort}
            effect, omega, lam = by_brute_force(treated, pool, n_pre)
            effects += [effect] * len(treated)
            match = row(result.sample, reason="kept", **where).match
            found = rows(result.weights, match=match, treated=False).weight / len(treated)
            assert list(found) == pytest.approx(omega[omega > 1e-8], abs=1e-6)
            assert list(rows(result.period_weights, **where).weight) == pytest.approx(lam, abs=1e-5)
            placebo = by_brute_force(treated[:, :n_pre], pool[:, :n_pre], n_pre - n_held)[0]
            assert row(result.pretrends, **where).estimate == pytest.approx(placebo, abs=1e-5)
        for name in ("reported", "again"):
            found = row(result.alternatives, outcome=outcome, alternative=name).estimate
            assert found == pytest.approx(np.mean(effects), abs=1e-5)


@pytest.mark.parametrize("n_treated", [1, 6])
def test_the_standard_error_is_that_of_fitting_again_without_each_control(n_treated):
    frame = panel(n_treated, 14)
    treated, pool = arms(frame)
    effect, omega, lam = by_brute_force(treated, pool, 9)
    placebos, residuals = [], []
    for j in range(len(pool)):
        rest = np.delete(pool, j, axis=0)
        placebo, _, own = by_brute_force(pool[[j]], rest, 9)
        gap = pool[j] - np.average(rest, 0, np.delete(omega, j))
        placebos.append(placebo)
        residuals.append(gap[9:].mean() - own @ gap[:9])
    changes = treated[:, 9:].mean(axis=1) - treated[:, :9] @ lam
    of_treated = np.square(placebos).mean() if n_treated == 1 else changes.var(ddof=1) / n_treated
    expected = effect, np.sqrt(of_treated + np.square(omega * residuals).sum())
    found = overall(synthetic(frame))
    assert (found.estimate, found.std_error) == pytest.approx(expected, rel=1e-4)


def test_the_weights_on_controls_are_optimal_however_the_pool_lies():
    """The gradient is least, and equal, wherever there is weight."""
    rng = np.random.default_rng(0)
    for _ in range(300):
        n, n_pre = rng.choice([2, 3, 10, 400]), rng.choice([2, 3, 12, 40])
        before = rng.normal(size=(n, n_pre)).cumsum(axis=1) * np.exp(
            rng.choice([0, 3]) * rng.normal(size=(n, 1))
        )
        before = before.round(rng.choice([0, 8]))
        treated = rng.normal(size=n_pre).cumsum() * rng.choice([0, 1, 1e4])
        pool = Pool.of(before, before[:, -1])
        omega = pool.unit_weights(treated, 1)
        a, b = before - before.mean(axis=1, keepdims=True), treated - treated.mean()
        gradient = a @ (omega @ a - b) + n_pre * pool.noise**2 * omega
        assert omega.sum() == pytest.approx(1)
        assert not pool.noise or gradient[omega > 0].max() - gradient.min() <= 1e-6 * np.abs(gradient).max()


def test_a_drift_that_no_control_shares_fails_the_backdated_test(tmp_path, monkeypatch):
    monkeypatch.setattr("postmatch.report.figures.canvas.Drawing.svg", "")
    sound = panel(30, 60)
    assert not said(synthetic(sound), "pre_trend")
    result = synthetic(sound.assign(y=sound.y + 2 * (sound.first_treated > 0) * (sound.year - 2006).clip(0)))
    assert "placebo test" in said(result, "pre_trend")
    assert set(result.pretrends.test) == {"placebo"}
    page = html.unescape(result.report(tmp_path / "report.html").read_text(encoding="utf-8"))
    for phrase in ("fitted pre-periods are no evidence", "a sign that the groups were moving apart"):
        assert phrase in page
    for phrase in ("should lie near zero", "The joint test takes", "No covariates are used"):
        assert phrase not in page


def test_the_figures_show_the_effect_and_the_weights_and_withhold_the_names():
    frame = panel(1, 8).assign(unit=lambda f: "firm " + f.unit.astype(str))
    result = synthetic(frame, alternatives=False)
    _, treated, control, _ = (np.array(line.get_ydata()) for line in result.plot("paths").axes[0].lines)
    effect, omega, lam = by_brute_force(*arms(frame), 9)
    assert (treated - control)[9:].mean() == pytest.approx(effect, abs=1e-5)
    bars = result.plot("period-weights").axes[0].patches
    assert [bar.get_height() / 100 for bar in bars] == pytest.approx(lam, abs=1e-4)
    for is_named in (False, True):
        axes = synthetic(frame, alternatives=False, name_units=is_named).plot("control-weights").axes[0]
        assert axes.patches[0].get_width() / 100 == pytest.approx(omega.max(), abs=1e-5)
        assert {"firm" in label.get_text() for label in axes.get_yticklabels()} == {is_named}


@pytest.mark.parametrize(
    "keys",
    [
        {"covariates": "x1"},
        {"exact": "region"},
        {"lags": {"y": 2}},
        {"differ": "state"},
        {"neighbors": 2},
        {"common_support": True},
        {"bias_correction": False},
        {"baseline": "last"},
        {"baseline": [-3, -2]},
        {"incomplete": "keep"},
        {"scaled": "y"},
        {"controls": "not_yet"},
        {"reversals": "episodes", "cohort": None, "treatment": "treated"},
    ],
    ids=str,
)
def test_keys_that_mean_nothing_for_it_are_refused(keys):
    with pytest.raises(postmatch.StudyError, match=rf"(?s)(?=.*synthetic).*{next(iter(keys))}"):
        synthetic(panel(5, 10), **keys)


WINDOW = {"window": {"post": 2}}


@pytest.mark.parametrize(
    ("keys", "kept"),
    [
        ({"eligible": "x1 > -1"}, "x1 > -1 & first_treated != 2011"),
        ({"pool_eligible": "x1 > -1"}, "first_treated == 2007 | first_treated == 0 & x1 > -1"),
        ({"controls": "clean"} | WINDOW, "year < 2009"),
        ({"controls": "at_risk"}, "year > 0"),
        ({"controls": "later", "delay": {"min": 4}} | WINDOW, "year < 2009 & first_treated > 0"),
        ({"anticipation": 1}, "year != 2006 & first_treated != 2011"),
    ],
    ids=str,
)
def test_a_design_around_the_event_is_the_same_as_cutting_the_data(keys, kept):
    frame = panel(20, 20, (2007, 2011))
    cut = frame.query(kept).assign(first_treated=lambda f: f.first_treated.replace(2011, 0))
    found = row(synthetic(frame, **keys).effects, level="cohort", cohort=2007)
    expected = overall(synthetic(cut))
    assert (found.estimate, found.std_error) == pytest.approx((expected.estimate, expected.std_error))


def test_a_cluster_that_changes_is_read_before_the_start():
    frame = panel(20, 40)
    # With shocks by state, the error by cluster is the larger, and so the one that is reported.
    frame = frame.assign(state=frame.state + 12 * (frame.first_treated > 0))
    frame = frame.assign(y=frame.y + 3 * np.sin(frame.state * frame.year))
    moved = frame.assign(state=frame.state.where(frame.year > 2003, frame.unit % 5))
    found, expected = (synthetic(one, cluster="state").effects for one in (moved, frame))
    assert_same(found.head(1), expected.head(1), EFFECT_KEYS)


def test_units_with_gaps_and_cohorts_with_one_pre_period_are_counted_out():
    frame = panel(10, 20, (2002, 2010))
    lacking = frame.unit[frame.first_treated == 0].iloc[0]
    result = synthetic(frame.assign(y=frame.y.mask((frame.unit == lacking) & (frame.year == 2004))))
    assert "needs two" in said(result, "cohort_not_estimated")
    assert row(result.sample, cohort=2010, reason="outcome missing").n_controls == 1
    expected = by_brute_force(*arms(frame[frame.unit != lacking]), 9)[0]
    assert overall(result).estimate == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize(("n_treated", "n_controls"), [(1, 1), (1, 2), (4, 1), (4, 2), (1, 6)])
def test_the_smallest_samples_give_sound_tables(n_treated, n_controls):
    assert_sound(synthetic(panel(n_treated, n_controls)))


def test_it_is_the_last_alternative_and_the_advice_for_one_treated_unit_or_a_lagged_outcome():
    frame = panel(1, 12)
    result = run(frame, lags={"y": 2}, baseline="last", alternatives={"own": {"neighbors": 2}})
    assert list(result.alternatives.alternative[-2:]) == ["own", "synthetic"]
    found, expected = result.alternatives.iloc[-1], overall(synthetic(frame))
    assert (found.estimate, found.std_error) == pytest.approx((expected.estimate, expected.std_error))
    advised = result.findings[result.findings.advice.str.contains("synthetic")]
    assert set(advised.code) == {"borrowed_variance", "lagged_outcome"}


@pytest.mark.parametrize(
    ("frame", "keys"),
    [
        (panel(4, 2001, years=range(2007, 2011)), {}),
        (panel(4, 8, n_outcomes=7), {"outcomes": "y*"}),
        (panel(4, 8, years=range(1860, 2011)), {}),
        (panel(4, 8, (2002, 2010)), {}),
        (panel(4, 8), {"controls": "not_yet"}),
    ],
)
def test_it_is_no_alternative_where_it_would_be_slow_or_answer_another_question(frame, keys):
    assert "synthetic" not in set(run(frame, **keys).alternatives.alternative)
