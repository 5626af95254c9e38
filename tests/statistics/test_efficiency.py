"""α, the efficiency bound, and the trade-off over the number of neighbours."""

import numpy as np
import pandas as pd
import pytest
from panels import staggered_panel

from postmatch.estimation.matched.voronoi import alpha

from .checks import X, row, rows, run
from .oracle.tables import Oracle, balance

NEIGHBORS = (1, 2, 3, 4, 5, 10)
# By a separate quadrature, for each dimension.
ALPHA = {
    1: (1.5, 5, 10.5, 18, 27.5, 105),
    2: (1.2802, 4.5715, 9.8657, 17.1611, 26.4572, 102.9408),
    3: (1.1790, 4.3732, 9.5706, 16.7691, 25.9683, 101.9664),
    5: (1.0832, 4.1797, 9.2781, 16.3771, 25.4763, 100.9735),
    10: (1.0162, 4.0365, 9.0571, 16.0778, 25.0985, 100.2024),
}
FRAME = staggered_panel(160, seed=7)


@pytest.mark.parametrize("dimension", ALPHA)
def test_alpha_table(dimension):
    assert [alpha(m, dimension) for m in NEIGHBORS] == pytest.approx(ALPHA[dimension], abs=1e-3)


@pytest.mark.parametrize("neighbors", [1, 7, 32])
def test_alpha_falls_from_its_closed_form_to_the_square(neighbors):
    values = [alpha(neighbors, dimension) for dimension in (1, 2, 4, 20)]
    assert values[0] == pytest.approx(neighbors * (2 * neighbors + 1) / 2)
    assert values == sorted(values, reverse=True)
    assert values[-1] == pytest.approx(neighbors**2, rel=1e-3)
    assert alpha(neighbors, 300) == pytest.approx(neighbors**2, abs=1e-3)


@pytest.mark.parametrize(
    "design", [{}, {"exact": ["region"], "caliper": 1.0}, {"method": "propensity"}, {"replace": False}]
)
def test_each_row_is_the_study_with_that_many_neighbors(design):
    table = run(FRAME, covariates=X, neighbors=3, **design).efficiency
    assert set(table.neighbors) == {1, 2, 3, 4, 8, 16, 32}
    for neighbors in (1, 4, 32):
        oracle = Oracle(FRAME, covariates=X, neighbors=neighbors, **design)
        for cohort, [comparison] in oracle.by_cohort.items():
            average = oracle.average(oracle.effect_terms(cohort, kind="corrected"))
            worst = rows(balance(comparison.match), sample="after").smd.abs().max()
            ours = row(table, cohort=cohort, neighbors=neighbors)
            assert [ours.estimate, ours.std_error, ours.max_abs_smd] == pytest.approx(
                [average.estimate, average.std_error, worst]
            )


@pytest.mark.parametrize(("n_controls", "neighbors"), [(49, 1), (50, 2), (100, 4)])
def test_the_bound_follows_its_formula_at_the_most_neighbors_that_the_pool_bears(n_controls, neighbors):
    frame = staggered_panel(160, cohorts=[2004], never_share=n_controls / 160, seed=7)
    frame["x3"] = frame.x1 - frame.x2  # three covariates, but of rank two
    oracle = Oracle(frame, covariates=[*X, "x3"], neighbors=neighbors)
    expected = oracle.bound(2004, ALPHA[2][NEIGHBORS.index(neighbors)])
    table = run(frame, covariates=[*X, "x3"], neighbors=3, bias_correction=False).efficiency
    assert table.std_error_bound.to_numpy(float) == pytest.approx(expected, rel=1e-4)
    assert list(table.alpha[:4]) == pytest.approx(ALPHA[2][:4], abs=1e-3)


@pytest.mark.parametrize("dimension", [1, 2])
def test_the_estimated_bound_approaches_the_true_one(dimension):
    """Hahn's (1998) bound for the effect on the treated, from the true score, effects and variances."""
    rng, n = np.random.default_rng(dimension), 20_000
    x = rng.uniform(-1, 1, (n, dimension))
    score, effect, sd = 1 / (1 + np.exp(-x[:, 0])), 1 + x[:, 0], 1.5 + 0.5 * x[:, -1]
    treated = rng.random(n) < score
    spread = (effect - np.average(effect, weights=score)) ** 2
    bound = np.sqrt(np.mean(score * (spread + sd**2) + score**2 * sd**2 / (1 - score)) / n) / score.mean()

    units = pd.DataFrame(x, columns=X[:dimension]).assign(unit=range(n), first_treated=2 * treated)
    change = 2 * x.sum(axis=1) + treated * effect + sd * rng.normal(size=n)
    frame = pd.concat([units.assign(year=1, y=0.0), units.assign(year=2, y=change)])
    table = run(frame, covariates=X[:dimension]).efficiency.set_index("neighbors")
    assert table.std_error_bound.to_numpy(float) == pytest.approx(bound, rel=0.03)
    assert table.std_error[1] > 1.12 * bound
    assert table.std_error[32] == pytest.approx(bound, rel=0.03)


@pytest.mark.parametrize(
    "design",
    [
        {"covariates": ["size"]},
        {"covariates": X, "method": "propensity"},
        {"covariates": X, "replace": False},
    ],
)
def test_where_alpha_does_not_apply_the_bound_is_blank_with_a_reason(design):
    table = rows(run(FRAME, **design).efficiency, neighbors=1)
    assert table.std_error.notna().all()
    assert table.std_error_bound.isna().all()
    assert (table.note.str.len() > 10).all()


def test_alpha_is_blank_from_the_number_of_neighbors_that_the_pool_cannot_supply():
    table = run(staggered_panel(60, cohorts=[2004], never_share=1 / 3), covariates=X).efficiency
    assert list(table.neighbors[table.alpha.isna()]) == [32]


def test_the_bound_is_blank_just_where_its_own_error_is_above_two_fifths_of_it():
    shares, blank = [], []
    for n_treated in (30, 40, 60):
        n_units = n_treated + 49
        frame = staggered_panel(n_units, years=[2001, 2002], cohorts=[2002], never_share=49 / n_units)
        [(_, c, _)] = Oracle(frame, covariates=X).effect_terms(2002, kind="corrected")
        treated = c.n * c.d.var()
        controls = ((c.match.k**2 - c.match.k_prime) / ALPHA[2][0] - c.match.k_prime) * c.sigma2
        shares.append(np.sqrt(2 * treated**2 / (c.n - 1) + controls @ controls) / (treated + controls.sum()))
        blank.append(run(frame, covariates=X).efficiency.std_error_bound.isna().all())
    assert blank == [share > 0.4 for share in shares]
    assert any(blank) and not all(blank)


def test_exact_matching_attains_the_bound():
    table = run(FRAME, covariates=["size"], method="exact").efficiency
    assert table.std_error_bound.notna().all()
    assert list(table.std_error_bound) == pytest.approx(list(table.std_error))
