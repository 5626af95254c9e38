"""Splits that are exact on any data, tried on panels that obey no model."""

import numpy as np
import pytest
from panels import staggered_panel

from .checks import X, assert_same, row, rows, run
from .oracle.regression import dummy_regression
from .oracle.tables import Oracle


@pytest.fixture(scope="module", params=range(12))
def case(request):
    rng = np.random.default_rng(request.param)
    years = np.sort(rng.choice(np.arange(1990, 2020), rng.integers(3, 9), replace=False))
    cohorts = rng.choice(years[1:], rng.integers(1, min(len(years), 5)), replace=False)
    frame = staggered_panel(
        rng.integers(40, 70), years=years, cohorts=cohorts, never_share=0.5, seed=request.param
    )
    frame["y"] = rng.standard_t(3, len(frame)) + np.sin(frame.year * (frame.first_treated + 1)) * frame.x1
    frame.loc[rng.choice(len(frame), 3), "y"] = np.nan
    design = {
        "covariates": [X, ["size"], ["x1", "region"]][rng.integers(3)],
        "neighbors": int(rng.integers(1, 4)),
        "baseline": str(rng.choice(["mean", "last"])),
    } | [{}, {"caliper": 1.0}, {"replace": False}, {"window": {"pre": 2, "post": 2}}][request.param % 4]
    return run(frame, **design), Oracle(frame, **design)


def test_pooled_regressions_equal_dummy_variable_regressions(case):
    result, oracle = case
    assert_same(
        result.pooled.query("specification != 'stacked'"), oracle.pooled, ["specification"], rtol=1e-9
    )


def test_five_parts_add_up_to_the_matched_coefficient(case):
    result, _ = case
    assert len(result.decomposition) == 5
    coefficient = row(result.pooled, specification="matched").estimate
    assert result.decomposition.value.sum() == pytest.approx(coefficient, abs=1e-9)


@pytest.mark.parametrize("specification", ["unmatched", "matched"])
def test_two_group_comparisons_add_up_to_their_coefficient(case, specification):
    result, _ = case
    parts = rows(result.comparisons, specification=specification)
    assert (parts.weight > 0).all()
    assert parts.weight.sum() == pytest.approx(1, abs=1e-9)
    coefficient = row(result.pooled, specification=specification).estimate
    assert parts.weight @ parts.estimate == pytest.approx(coefficient, abs=1e-9)


def test_each_two_group_comparison_is_its_own_regression(case):
    result, oracle = case
    start, positions = oracle.panel.start.to_numpy(), np.arange(len(oracle.years))
    for part in result.comparisons.itertuples():
        cohort = oracle.years.index(part.cohort)
        against = np.inf if part.kind == "treated_vs_never" else oracle.years.index(part.against)
        assert (part.kind == "later_vs_earlier") == (against < cohort)
        periods = positions[against:] if against < cohort else positions[positions < against]
        weight = oracle.pooled_weights[part.specification]
        units = np.isin(start, [cohort, against]) & (weight > 0)
        y = oracle.panel.y.to_numpy()[np.ix_(units, periods)]
        estimate, _ = dummy_regression(y, start[units, None] <= periods, weight[units])
        assert part.estimate == pytest.approx(estimate, abs=1e-9)


def test_variance_parts_add_up_to_the_gap(case):
    cohorts = case[0].variance.dropna(subset=["cohort", "std_error"])
    parts = cohorts[["trend_spread", "covariance", "reuse", "small_sample"]].sum(axis=1, skipna=False)
    assert len(cohorts)
    assert np.allclose(parts, cohorts.std_error_naive**2 - cohorts.std_error**2, rtol=0, atol=1e-9)


def test_pooling_biases_the_coefficient_though_the_effect_is_constant():
    """The paper's first design, without noise. Its Theorem 1 gives 0.319, half of what is found."""
    frame = staggered_panel(40_000, years=range(1, 5), cohorts=[2])
    rng = np.random.default_rng(0)
    x = rng.uniform(-1, 2, 40_000)
    group = (np.outer(x, [0, 1, 2]) + rng.gumbel(size=(len(x), 3))).argmax(axis=1)
    frame = frame.assign(x1=x.repeat(4), first_treated=np.take([0, 2, 3], group).repeat(4))
    treated = (frame.first_treated > 0) & (frame.year >= frame.first_treated)
    result = run(frame.assign(y=(1 + 5 * frame.x1) * (frame.year - 1) + 5 * treated), covariates=["x1"])

    assert row(result.pooled, specification="matched").estimate - 5 == pytest.approx(0.638, abs=0.05)
    assert row(result.decomposition, component="pooling").value == pytest.approx(0.638, abs=0.05)
    assert row(result.effects, level="overall").estimate == pytest.approx(5)
