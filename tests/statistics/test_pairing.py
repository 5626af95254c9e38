"""Optimal pairing, bounds on single covariates and the logit scale, against dense solutions."""

import numpy as np
import pandas as pd
import pytest
from panels import staggered_panel
from reference_data import reference_file
from scipy.optimize import linear_sum_assignment
from sklearn.linear_model import LogisticRegression

from postmatch.errors import StudyError
from postmatch.matching import bounds, optimal

from .checks import X, assert_sound, run, said


class Case:
    """A random cross-section with every distance worked out, and infinity for a pair out of reach."""

    def __init__(self, seed):
        rng = np.random.default_rng(seed)
        self.n_treated, n_pool = int(rng.integers(2, 40)), int(rng.integers(2, 90))
        size, width = self.n_treated + n_pool, int(rng.integers(1, 4))
        x = rng.normal(size=(size, width)) + (np.arange(size) < self.n_treated)[:, None] * rng.random()
        x = np.round(2 * x) / 2 if rng.random() < 0.4 else x
        cell = rng.integers(0, rng.integers(1, 4), size)
        names = [f"x{k}" for k in range(width)]
        self.options = {"covariates": names, "exact": ["cell"], "method": "euclidean"}
        self.options |= {"neighbors": int(rng.integers(1, 4)), "caliper": rng.choice([None, 1.0])}
        gap = x[: self.n_treated, None] - x[self.n_treated :]
        self.distance = np.linalg.norm(gap, axis=2)
        self.distance[cell[: self.n_treated, None] != cell[self.n_treated :]] = np.inf
        self.distance[self.distance > (self.options["caliper"] or np.inf)] = np.inf
        if rng.random() < 0.5:
            self.options["max_gap"] = {"x0": 0.5}
            self.distance[np.abs(gap[..., 0]) > 0.5] = np.inf
        units = pd.DataFrame(x, columns=names).assign(unit=range(size), cell=cell)
        units["first_treated"] = 2 * (units.unit < self.n_treated)
        self.frame = pd.concat([units.assign(year=year, y=rng.normal(size=size)) for year in (1, 2)])

    def pairs(self, **options):
        if np.isinf(self.distance).all():
            pytest.skip("nobody is in reach in this draw")
        found = run(self.frame, **self.options, **options).matches
        rows, columns = found.treated_unit.to_numpy(), found.control_unit.to_numpy() - self.n_treated
        assert np.allclose(found.distance, self.distance[rows, columns])
        return rows, columns


@pytest.mark.parametrize("seed", range(40))
def test_optimal_pairs_have_the_dense_total(seed, monkeypatch):
    monkeypatch.setattr(optimal, "_MOST_LISTED", 200 if seed % 4 == 0 else optimal._MOST_LISTED)
    case = Case(seed)
    rows, columns = case.pairs(replace=False, pairing="optimal")
    cost = np.repeat(np.minimum(case.distance, 1e5), case.options["neighbors"], axis=0)
    best = cost[linear_sum_assignment(cost)]
    assert len(set(columns)) == len(columns) == (best < 1e5).sum()
    assert np.bincount(rows).max() <= case.options["neighbors"]
    assert case.distance[rows, columns].sum() == pytest.approx(best[best < 1e5].sum())


@pytest.mark.parametrize("seed", range(20))
def test_neighbours_are_the_nearest_within_the_bounds(seed, monkeypatch):
    monkeypatch.setattr(bounds, "_WIDEST_SEARCH", 0 if seed % 2 else 500)
    case = Case(seed)
    last = np.sort(case.distance, axis=1)[:, : case.options["neighbors"]][:, -1:]
    expected = np.isfinite(case.distance) & (case.distance <= last + 1e-9)
    assert set(zip(*case.pairs(), strict=True)) == set(map(tuple, np.argwhere(expected)))


@pytest.mark.parametrize("seed", range(20))
def test_greedy_pairs_keep_within_the_bounds(seed):
    case, chosen = Case(seed), []
    for _, i, j in sorted((round(d, 9), i, j) for (i, j), d in np.ndenumerate(case.distance) if d < np.inf):
        if sum(i == row for row, _ in chosen) < case.options["neighbors"] and all(j != c for _, c in chosen):
            chosen.append((i, j))
    assert set(zip(*case.pairs(replace=False), strict=True)) == set(chosen)


def test_lalonde_has_the_least_total_gap():
    people = pd.read_csv(reference_file("lalonde.csv"))
    people = people.assign(unit=range(len(people)), first_treated=2 * people.treat)
    frame = pd.concat([people.assign(year=1, y=0.0), people.assign(year=2, y=people.re78)])
    covariates = ["age", "educ", "race", "married", "nodegree", "re74", "re75"]
    pairs = run(frame, covariates=covariates, method="propensity", replace=False, pairing="optimal").matches
    score = fitted(pd.get_dummies(people[covariates], drop_first=True), people.treat).predict_proba
    score = score(standardized(pd.get_dummies(people[covariates], drop_first=True)))[:, 1]
    assert np.abs(score[pairs.treated_unit] - score[pairs.control_unit]).sum() == pytest.approx(
        39.692799, abs=1e-6
    )


def standardized(x):
    return ((x - x.mean()) / x.std()).to_numpy(float)


def fitted(x, treated):
    return LogisticRegression(C=1e12, solver="newton-cholesky", tol=1e-12).fit(standardized(x), treated)


def test_the_logit_scale_matches_on_the_linear_index():
    frame = staggered_panel(cohorts=(2004,), selection=2)
    units = frame.groupby("unit").first()
    index = fitted(units[X], units.first_treated > 0).decision_function(standardized(units[X]))
    frame["index"] = (index / index.std(ddof=1))[frame.unit - 1]
    by_logit = run(frame, covariates=X, method="propensity", score_scale="logit", caliper=0.1).matches
    by_index = run(frame, covariates=["index"], method="euclidean", caliper=0.1).matches
    assert len(by_logit) < 80
    pd.testing.assert_frame_equal(by_logit, by_index, atol=1e-7)


@pytest.mark.parametrize("method", ["mahalanobis", "propensity", "cem"])
@pytest.mark.parametrize(
    "options",
    [
        {"weights": "size", "cluster": "state"},
        {"replace": False, "controls": "not_yet"},
        {"replace": False, "pairing": "optimal", "exact": ["region"], "neighbors": 2},
    ],
)
def test_bounds_hold_with_other_options(method, options):
    frame = staggered_panel()
    result = run(frame, covariates=X, method=method, max_gap={"x2": 0.3}, **options)
    x2, pairs = frame.groupby("unit").x2.first(), result.matches
    assert np.abs(x2[pairs.treated_unit].to_numpy() - x2[pairs.control_unit].to_numpy()).max() <= 0.3
    assert_sound(result)


def test_optimal_pairing_says_when_ids_or_a_shortage_decide():
    frame, options = staggered_panel(cohorts=(2004,)), {"replace": False, "pairing": "optimal"}
    codes = set(run(frame, covariates=X, **options).findings.code)
    assert not codes & {"ties_by_id", "pairing_not_exact"}
    assert said(run(frame, covariates=["size"], **options), "ties_by_id")
    assert said(run(frame, covariates=X, neighbors=3, **options), "pairing_not_exact")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"pairing": "optimal"}, "needs replace: false"),
        ({"max_gap": {"size": 1}}, "not a covariate"),
        ({"max_gap": {"region": 1}, "covariates": ["region"]}, "holds categories"),
        ({"max_gap": {"x1": -1}}, "0 or more"),
        ({"max_gap": {"x1": 1}, "method": "entropy"}, "does not apply"),
        ({"score_scale": "logit"}, "only to method propensity"),
        ({"pairing": "optimal", "replace": False, "neighbors": 100_000}, "pairing: greedy"),
    ],
)
def test_what_cannot_work_is_refused(options, words):
    with pytest.raises(StudyError, match=words):
        run(staggered_panel(), **{"covariates": X} | options)
