"""The two estimators that weight the pool, against what Stata and R print."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from panels import staggered_panel
from reference_data import reference_file

import postmatch
from postmatch.errors import StudyError

from .checks import EFFECT_KEYS, X, assert_same, overall, row, rows, run, said

METHODS = ["doubly_robust", "entropy"]
COUNTIES = pd.read_csv(Path(__file__).parents[2] / "config" / "counties.csv")


def counties(frame=COUNTIES, **keywords):
    keys = {"unit": "county", "time": "year", "cohort": "first_treated", "outcomes": ["log_employment"]}
    return postmatch.analyze(frame, covariates=["log_population"], baseline="last", **keys, **keywords)


def asymptotic(result, **where):
    return row(result.specifications, specification="asymptotic", test="effect", **where)


@pytest.mark.parametrize(
    ("cohort", "year", "robust", "std_error", "entropy"),
    [
        (2004, 2004, -0.0145297, 0.0221292, -0.0145329),
        (2004, 2007, -0.1069039, 0.0328865, -0.1069093),
        (2006, 2007, -0.0412939, 0.0197211, -0.0413123),
    ],
)
def test_cells_agree_with_csdid(cohort, year, robust, std_error, entropy):
    frame, periods = COUNTIES[COUNTIES.first_treated.isin([0, cohort])], [cohort - 1, year]
    found = asymptotic(counties(frame, method="doubly_robust", periods=periods))
    assert (found.estimate, found.std_error) == pytest.approx((robust, std_error), abs=5.1e-8)
    assert overall(counties(frame, method="entropy", periods=periods)).estimate == pytest.approx(
        entropy, abs=5.1e-8
    )


def test_cohorts_agree_with_csdid():
    result = counties(method="doubly_robust")
    published = {2004: (-0.0845759, 0.0245649), 2006: (-0.0201666, 0.0174696), 2007: (-0.0287814, 0.016239)}
    for cohort, expected in published.items():
        found = asymptotic(result, cohort=cohort)
        assert (found.estimate, found.std_error) == pytest.approx(expected, abs=5.1e-8)


def medicaid(**keywords):
    frame = pd.read_csv(reference_file("medicaid.csv"))
    keys = {"unit": "county_code", "time": "year", "cohort": "treat_year", "outcomes": ["crude_rate_20_64"]}
    return postmatch.analyze(frame, **keys | {"covariates": list(frame.columns[-6:])} | keywords)


def test_medicaid_agrees_with_did():
    found = asymptotic(medicaid(method="doubly_robust"))
    assert found.estimate == pytest.approx(-1.2256473, abs=5.1e-8)
    assert found.std_error == pytest.approx(4.879148, abs=5.1e-7)


def test_weighted_medicaid_agrees_with_did_and_warns_of_the_trimming():
    result = medicaid(method="doubly_robust", weights="set_wt")
    assert asymptotic(result).estimate == pytest.approx(-3.7561046, abs=5.1e-8)
    assert asymptotic(result).std_error == pytest.approx(3.094219, abs=5.1e-7)
    assert "3 controls" in said(result, "poor_overlap")


@pytest.mark.parametrize("method", ["mahalanobis", *METHODS])
def test_medicaid_without_covariates_gives_the_guides_figures(method):
    assert round(overall(medicaid(covariates=[], method=method)).estimate, 1) == 0.1
    assert round(overall(medicaid(covariates=[], method=method, weights="set_wt")).estimate, 1) == -2.6


def test_lalonde_agrees_with_weightit():
    people = pd.read_csv(reference_file("lalonde.csv")).assign(
        unit=lambda d: d.id, first_treated=lambda d: 2 * d.treat
    )
    frame = pd.concat([people.assign(year=1, y=0.0), people.assign(year=2, y=people.re78)])
    covariates = ["age", "educ", "race", "married", "nodegree", "re74", "re75"]
    result = run(frame, covariates=covariates, method="entropy")
    assert round(result.match_quality.effective_controls[0], 2) == 98.46
    assert round(overall(result).estimate) == 1273
    assert rows(result.balance, sample="after").smd.abs().max() < 1e-8


@pytest.mark.parametrize("method", METHODS)
def test_units_of_a_one_sided_category_are_dropped_and_counted(method):
    frame = staggered_panel(cohorts=(2003,))
    first = {kind: frame[(frame.first_treated > 0) == kind].unit.unique()[:3] for kind in (True, False)}
    frame.loc[frame.unit.isin(first[True]), "region"] = "island"
    frame.loc[frame.unit.isin(first[False]), "region"] = "desert"
    result = run(frame, covariates=[*X, "region"], method=method)
    without = run(frame[~frame.region.isin(["island", "desert"])], covariates=[*X, "region"], method=method)
    assert_same(result.effects, without.effects, EFFECT_KEYS)
    assert row(result.sample, reason="no control in the same category or exact cell").n_treated == 3


@pytest.mark.parametrize("method", METHODS)
def test_a_cohort_out_of_reach_has_no_estimate_and_the_covariate_is_named(method):
    frame = staggered_panel()
    frame.loc[frame.first_treated == 2005, "x2"] += 100
    result = run(frame, covariates=X, method=method)
    assert list(rows(result.effects, level="cohort").cohort) == [2003]
    assert "x2" in said(result, "cohort_not_estimated")
    assert "x1" not in said(result, "cohort_not_estimated")


def test_partial_separation_is_named():
    frame = staggered_panel(cohorts=(2003,))
    frame["grant"] = np.where((frame.first_treated > 0) & (frame.unit % 4 == 0), frame.unit, 0)
    assert "grant" in said(run(frame, covariates=[*X, "grant"], method="doubly_robust"), "logit_separation")


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "key",
    [{"neighbors": 2}, {"replace": False}, {"caliper": 1}, {"bins": {"x1": 3}}, {"bias_correction": False}],
)
def test_keys_that_mean_nothing_are_refused(method, key):
    with pytest.raises(StudyError, match=next(iter(key))):
        run(staggered_panel(20), covariates=X, method=method, **key)


@pytest.mark.parametrize("method", METHODS)
def test_a_unit_midway_between_two_lone_controls_is_linked_whatever_their_ids(method):
    rng = np.random.default_rng(0)
    # Three controls decide three coefficients. The first treated units lean on two of them equally.
    points = [(0, 0), (4, 0), (0, 4), (1.5, 1), (1, 1.5), (1.5, 1.5), *rng.dirichlet([2, 2, 2], 9)[:, 1:] * 4]
    units = pd.DataFrame(points, columns=X).assign(first_treated=[0] * 3 + [2002] * 12)
    frame = units.reset_index(names="unit").merge(pd.DataFrame({"year": [2001, 2002]}), how="cross")
    frame["y"] = rng.normal(size=len(frame))
    errors = [
        overall(run(frame.assign(unit=ids[frame.unit]), covariates=X, method=method)).std_error
        for ids in (rng.permutation(15) for _ in range(8))
    ]
    assert errors == pytest.approx([errors[0]] * 8, rel=1e-9)
