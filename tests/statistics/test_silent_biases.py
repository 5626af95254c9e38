"""Designs with a planted bias get the warning that names it, and their sound twins do not."""

import numpy as np
import pandas as pd
import pytest

from .checks import overall, row, rows, run

N_BEFORE = 5


def long(outcome, start, **columns):
    """A panel from an array of units by periods. A column has a value for each unit, or is such an array."""
    n_units, n_periods = outcome.shape
    wide = {"unit": np.arange(n_units), "first_treated": start, "y": outcome, **columns}
    flat = {k: np.ravel(v) if np.ndim(v) == 2 else np.repeat(v, n_periods) for k, v in wide.items()}
    return pd.DataFrame({"year": np.tile(np.arange(1, n_periods + 1), n_units), **flat})


@pytest.fixture
def world():
    """No effect. The treated, a third of the units, lie higher throughout."""
    rng = np.random.default_rng(1)
    start = (np.arange(1800) < 600) * (N_BEFORE + 1)
    level = rng.normal(size=1800) + (start > 0)
    return rng, start, level, level[:, None] + rng.normal(size=(1800, 8))


def warnings(frame, **keywords):
    result = run(frame, alternatives=False, **keywords)
    return set(rows(result.findings, severity="warning").code)


@pytest.mark.parametrize(
    ("column", "code"),
    [
        (lambda y, level, noise: y[:, :N_BEFORE].mean(axis=1), "lagged_outcome"),
        (lambda y, level, noise: np.exp(y[:, N_BEFORE - 1] + 0.3 * noise), "lagged_outcome"),
        (lambda y, level, noise: y[:, N_BEFORE:].mean(axis=1), "selects_on_future"),
        (lambda y, level, noise: level + 0.3 * noise, None),
    ],
    ids=["mean before", "noisy copy, in levels", "mean after", "proxy of size"],
)
def test_a_ready_made_copy_of_the_outcome_is_told_from_a_proxy_of_size(world, column, code):
    rng, start, level, y = world
    frame = long(y, start, x=column(y, level, rng.normal(size=len(y))))
    assert warnings(frame, covariates=["x"]) & {"lagged_outcome", "selects_on_future"} == {code} - {None}


@pytest.mark.parametrize("tilt", [-0.1, 0.1])
def test_a_covariate_that_tilts_the_trend_is_no_copy(world, tilt):
    _, start, level, y = world
    frame = long(y + tilt * np.outer(level, np.arange(8)), start, x=level)
    assert not warnings(frame, covariates=["x"]) & {"lagged_outcome", "selects_on_future"}


def test_derived_lags_make_rows_zero_by_construction_and_a_far_period_shows_the_bias(world):
    _, start, _, y = world
    derive = {"derive": {"a": "lag(y, 0)", "b": "lag(y, 1)"}}
    result = run(long(y, start), prepare=[derive], covariates=["a", "b"], baseline="last", alternatives=False)
    forced = row(result.effects, level="event", event_time=-2)
    assert pd.isna(forced.p_value) and forced.note.startswith("Zero by construction")
    assert row(result.pretrends, test="farthest").p_value < 0.01
    assert {"lagged_outcome", "regression_to_the_mean"} <= set(result.findings.code)


@pytest.mark.parametrize("is_blank_for_controls", [False, True])
def test_subgroups_of_the_outcomes_past_are_named(world, is_blank_for_controls):
    _, start, _, y = world
    group = np.where((start == 0) & is_blank_for_controls, np.nan, y[:, 0])
    assert "lagged_outcome" in warnings(long(y, start, group=group), subgroups=["group"])


def test_opposite_drifts_cancel_overall_and_are_found_in_the_subgroups(world):
    _, start, _, y = world
    group = np.arange(len(y)) % 2
    drift = np.outer((start > 0) * (2 * group - 1), 0.15 * np.arange(8))
    assert warnings(long(y + drift, start, group=group), subgroups=["group"]) == {"subgroup_pre_trend"}
    assert not warnings(long(y, start, group=group), subgroups=["group"])


def test_subgroups_at_reads_the_last_pre_period_for_both_arms(world):
    rng, start, _, y = world
    group = rng.integers(2, size=y.shape)
    frame = long(y, start, group=group, fixed=group[:, N_BEFORE - 1])
    result = run(frame, subgroups=["group", "fixed"], subgroups_at="last_pre_period")
    varying, fixed = (rows(result.subgroups, by=by, level="overall") for by in ("group", "fixed"))
    np.testing.assert_allclose(varying[["estimate", "std_error"]], fixed[["estimate", "std_error"]])
    assert "subgroup_varies" in warnings(frame, subgroups=["group"])


@pytest.mark.parametrize("of_treated", [True, False])
def test_rows_that_one_arm_lacks_after_a_bad_shock(world, of_treated):
    _, start, level, y = world
    frame = long(y, start, shock=y - level[:, None])
    leaves = (frame.year > N_BEFORE) & (frame.shock < -1)
    assert "rows_absent" in warnings(
        frame[~(leaves & ((frame.first_treated > 0) == of_treated))], incomplete="keep"
    )
    assert "rows_absent" not in warnings(frame[~leaves], incomplete="keep")


@pytest.mark.parametrize("is_after", [True, False])
def test_blanks_that_one_arm_has_are_as_bad_as_absent_rows(world, is_after):
    _, start, level, y = world
    is_blank = (y - level[:, None] < -1) & (np.arange(8) >= N_BEFORE if is_after else np.arange(8) < 3)
    uneven, even = (
        long(np.where(blank, np.nan, y), start) for blank in (is_blank & (start == 0)[:, None], is_blank)
    )
    assert "rows_absent" in warnings(uneven, incomplete="keep")
    assert "rows_absent" not in warnings(even, incomplete="keep")


def test_subgroups_of_the_outcomes_future_are_named(world):
    _, start, _, y = world
    assert "selects_on_future" in warnings(long(y, start, group=y[:, -1]), subgroups=["group"])


@pytest.mark.parametrize("power", [1, 2])
def test_growth_that_is_convex_in_many_covariates(world, power):
    rng, start, _, y = world
    x = {f"x{number}": rng.normal(size=len(y)) for number in range(8)}
    frame = long(y + np.outer(sum(x.values()) ** power / 8, 0.3 * np.arange(8)), start, **x)
    assert ("curved_trend" in warnings(frame, covariates=[*x])) == (power == 2)
    found = run(frame.assign(z=y.ravel()), outcomes=["y", "z"], covariates=[*x], alternatives=False).findings
    assert list(rows(found, code="curved_trend").outcome) == ["y"] * (power == 2)


def test_the_allowance_for_a_rare_outcome_is_the_formulas():
    rng = np.random.default_rng(2)
    y, n = (rng.random((1150, 6)) < 0.01) * 1.0, 150
    y[:n, -1] = 0
    result = run(long(y, (np.arange(1150) < n) * 6), alternatives=False)
    change = y[:, -1] - y[:, :-1].mean(axis=1)
    treated, controls = (part - part.mean() for part in np.split(change, [n]))
    skewness = np.mean(controls**3) / np.mean(controls**2) ** 1.5
    share = 4 * skewness**2 / (4 * skewness**2 + n)
    plain = treated.var(ddof=1) / n + controls.var(ddof=1) / len(controls)
    gain = share * (controls.var() - treated.var()) / n
    assert gain > plain
    # The product measures a control against the mean of the others, which scales r by 1000/999.
    assert overall(result).skew_share == pytest.approx(share, rel=1e-6)
    assert overall(result).std_error ** 2 == pytest.approx(plain + gain, rel=3e-3)
    assert "few_events" in set(result.findings.code)


def test_an_early_adopter_does_not_shorten_the_look_back(world):
    _, start, _, y = world
    early = np.where(np.arange(len(y)) == 0, 3, start)
    with_it, without = (
        row(run(frame).breakdown, target="overall", restriction="relative")
        for frame in (long(y, early), long(y[1:], start[1:]))
    )
    assert with_it.n_changes == without.n_changes == N_BEFORE - 1
    assert with_it.largest_before == pytest.approx(without.largest_before)


@pytest.mark.parametrize("method", ["mahalanobis", "entropy"])
def test_raw_powers_of_a_birth_year_equal_centred_ones(world, method):
    rng, start, _, y = world
    age = rng.uniform(np.where(start > 0, -10, -20), 20)
    y = y + np.outer((age / 10) ** 3, np.arange(8))
    raw, centred = (
        overall(run(long(y, start, a=x, b=x**2, c=x**3), covariates=["a", "b", "c"], method=method))
        for x in (1970 + age, age)
    )
    assert raw.estimate == pytest.approx(centred.estimate, abs=1e-6)


def test_heavy_treated_units_are_no_lack_of_overlap(world):
    _, start, level, y = world
    frame = long(y, start, x=level, w=np.where(start > 0, 500, 1))
    heavy = overall(run(frame, covariates=["x"], method="doubly_robust", weights="w"))
    assert heavy.n_controls > 0.99 * (start == 0).sum()
    assert heavy.conf_low < 0 < heavy.conf_high
