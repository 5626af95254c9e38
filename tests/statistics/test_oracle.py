"""Each design, crossed with each table, against the dense implementation in oracle/."""

import numpy as np
import pandas as pd
import pytest
from panels import staggered_panel
from scipy import stats

from .checks import (
    EFFECT_KEYS,
    X,
    assert_oracle_pairs,
    assert_same,
    assert_sound,
    assert_valid_matches,
    paired,
    row,
    rows,
    run,
)
from .oracle.correction import growth
from .oracle.tables import Oracle, balance

BALANCED = staggered_panel(110, cohorts=(2003, 2005), growth=0.4, seed=1)
THREE_COHORTS = staggered_panel(110, cohorts=(2003, 2004, 2006), never_share=0.4, growth=0.4, seed=2)
EVERYONE_TREATED = THREE_COHORTS[THREE_COHORTS.first_treated > 0]
LATE_STARTERS = staggered_panel(110, cohorts=(2004, 2007, 2008), never_share=0.4, seed=3)
BY_STATE = BALANCED.assign(state=BALANCED.first_treated * 10 + BALANCED.state % 4)
HOLES = THREE_COHORTS.assign(
    y=THREE_COHORTS.y.mask(np.arange(len(THREE_COHORTS)) % 37 == 0),
    x2=THREE_COHORTS.x2.mask(THREE_COHORTS.unit % 19 == 0),
)
RNG = np.random.default_rng(0)
SMALL = staggered_panel(70, years=range(2001, 2006), cohorts=(2003, 2004), growth=0.4, seed=4)
SMALL["w"] = RNG.lognormal(size=71)[SMALL.unit]
DRIFTING_WEIGHTS = SMALL.assign(w=(SMALL.w * RNG.uniform(0.5, 2, len(SMALL))).mask(SMALL.unit % 23 == 0, 0))
GAPS = SMALL.assign(y=SMALL.y.mask(RNG.random(len(SMALL)) < 0.08))
FEW_GAPS = SMALL.assign(
    y=SMALL.y.mask((SMALL.unit % 6 == 0) & SMALL.year.isin([2002, 2005]) & (SMALL.unit > 9))
)
RANK = SMALL.groupby(SMALL.first_treated > 0).unit.rank(method="dense").astype(int) - 1
PAIRS = SMALL.assign(pair=RANK % 28)[RANK < 32]
SHARED_CONTROLS = SMALL.assign(pair=RANK % 14)[(RANK < 16) | (SMALL.first_treated > 0)]
TINY_COHORTS = staggered_panel(
    70, years=range(2001, 2006), cohorts=(2003, 2004, 2005), never_share=0.9, seed=5
)
FAR = SMALL.assign(x1=SMALL.x1 + 4 * (SMALL.first_treated == 2003))
ONE_STATE = SMALL.assign(state=SMALL.state.mask(SMALL.first_treated == 2003, 99))
ONE_LEFT = SMALL.assign(
    y=SMALL.y.mask(
        (SMALL.first_treated == 2003)
        & (SMALL.year > 2003)
        & (RANK[SMALL.first_treated == 2003].min() != RANK)
    )
)
LAST_POOL_ONE_STATE = SMALL.assign(state=SMALL.state.mask(SMALL.first_treated == 0, 99))
LONE_AND_GAPS = SMALL.assign(
    pair=RANK % 30,
    y=SMALL.y.mask((SMALL.unit % 6 == 0) & (SMALL.year == 2002)),
    state=SMALL.state.mask(SMALL.first_treated == 2004, 99),
)
RARE_CATEGORY = SMALL.assign(pair=RANK % 9, rare=1 * (np.where(SMALL.first_treated > 0, 18, 1) > RANK))[
    (RANK < 14) | (SMALL.first_treated > 0)
].assign(first_treated=SMALL.first_treated.clip(upper=2003))
MANY_COHORTS = staggered_panel(60, cohorts=(2003, 2004, 2005, 2006), never_share=0.5, seed=6)
WEIGHTED = {"covariates": X, "weights": "w"}
KEEP = {"covariates": X, "incomplete": "keep"}
IN_CELLS = {"covariates": [], "exact": ["cell"], "incomplete": "keep"}


def small_cells(seed):
    """Twelve exact cells of about five units. Half the units are unseen in the first year."""
    frame = staggered_panel(60, years=range(2001, 2006), cohorts=(2003, 2004), selection=0.3, seed=seed)
    rng = np.random.default_rng(seed)
    cell, unseen = rng.integers(12, size=61)[frame.unit], rng.random(61)[frame.unit] < 0.5
    return frame.assign(cell=cell, y=frame.y.mask(unseen & (frame.year == 2001)))


DESIGNS = {
    "default": (BALANCED, {"covariates": X}),
    "no_covariates": (BALANCED, {"covariates": []}),
    "uncorrected": (BALANCED, {"covariates": X, "neighbors": 4, "bias_correction": False, "level": 0.9}),
    "standardized": (BALANCED, {"covariates": [*X, "region"], "method": "standardized", "neighbors": 3}),
    "euclidean": (BALANCED, {"covariates": X, "method": "euclidean", "neighbors": 2, "baseline": "last"}),
    "ties": (BALANCED, {"covariates": ["size", "region"], "neighbors": 2}),
    "exact_column": (BALANCED, {"covariates": X, "exact": ["region"], "neighbors": 2}),
    "named_correction": (BALANCED, {"covariates": X, "exact": ["region"], "bias_correction": ["x1"]}),
    "caliper": (BALANCED, {"covariates": X, "caliper": 0.35, "neighbors": 3}),
    "no_replacement": (BALANCED, {"covariates": X, "replace": False, "neighbors": 2}),
    "exact": (BALANCED, {"covariates": ["size", "region"], "method": "exact"}),
    "cem": (BALANCED, {"covariates": X, "method": "cem", "bins": {"x1": 3, "x2": [8.0, 11.0]}}),
    "cem_sturges": (BALANCED, {"covariates": ["x1", "region"], "method": "cem"}),
    "propensity": (BALANCED, {"covariates": X, "method": "propensity", "bias_correction": False}),
    "propensity_corrected": (
        BALANCED,
        {"covariates": X, "method": "propensity", "neighbors": 2, "caliper": 0.1},
    ),
    "lags": (BALANCED, {"covariates": ["x1"], "lags": {"income": 2}, "neighbors": 2}),
    "cem_lags": (BALANCED, {"covariates": [], "lags": {"income": 2}, "method": "cem", "bins": {"income": 3}}),
    "time_varying": (BALANCED, {"covariates": ["income"], "anticipation": 1}),
    "window": (BALANCED, {"covariates": X, "window": {"pre": 3, "post": 2}}),
    "periods": (BALANCED, {"covariates": X, "periods": [2001, 2002, 2003, 2005]}),
    "cluster": (BALANCED, {"covariates": X, "cluster": "state"}),
    "cluster_assigned": (BY_STATE, {"covariates": X, "cluster": "state", "exact": ["region"]}),
    "cluster_is_cell": (BALANCED, {"covariates": X, "cluster": "size", "exact": ["size"]}),
    "cluster_propensity": (BALANCED, {"covariates": X, "cluster": "state", "method": "propensity"}),
    "not_yet": (THREE_COHORTS, {"covariates": X, "controls": "not_yet"}),
    "not_yet_many_cohorts": (MANY_COHORTS, {"covariates": X, "controls": "not_yet"}),
    "not_yet_anticipating": (THREE_COHORTS, {"covariates": X, "controls": "not_yet", "anticipation": 1}),
    "everyone_treated": (EVERYONE_TREATED, {"covariates": ["x1"], "controls": "not_yet"}),
    "late_starters": (LATE_STARTERS, {"covariates": X, "anticipation": 1}),
    "holes": (HOLES, {"covariates": X, "controls": "not_yet", "baseline": "last", "window": {"post": 3}}),
    "tiny_cohorts": (TINY_COHORTS, {"covariates": [*X, "region"]}),
    "extrapolating": (FAR, {"covariates": X}),
    "weights": (DRIFTING_WEIGHTS, WEIGHTED | {"neighbors": 2, "exact": ["region"]}),
    "weights_propensity": (SMALL, WEIGHTED | {"method": "propensity", "cluster": "state", "neighbors": 2}),
    "pairs": (PAIRS, {"covariates": ["x1"], "exact": ["pair"]}),
    "pairs_clustered": (PAIRS, WEIGHTED | {"exact": ["pair"], "cluster": "state"}),
    "shared_lone_controls": (SHARED_CONTROLS, {"covariates": [], "exact": ["pair"], "controls": "not_yet"}),
    "one_state": (ONE_STATE, WEIGHTED | {"cluster": "state", "controls": "not_yet"}),
    "one_unit_left": (ONE_LEFT, {"covariates": X, "controls": "not_yet"}),
    "pool_of_one_state": (LAST_POOL_ONE_STATE, {"covariates": X, "controls": "not_yet", "cluster": "state"}),
    "one_state_against_one_state": (
        ONE_STATE.assign(state=ONE_STATE.state.mask(SMALL.first_treated == 0, 98)),
        {"covariates": X, "controls": "not_yet", "cluster": "state"},
    ),
    "entropy": (SMALL, {"covariates": X, "method": "entropy", "exact": ["region"]}),
    "entropy_weights": (SMALL, WEIGHTED | {"method": "entropy", "cluster": "state", "controls": "not_yet"}),
    "entropy_pairs": (PAIRS, {"covariates": [], "method": "entropy", "exact": ["pair"]}),
    "doubly_robust": (SMALL, {"covariates": [*X, "region"], "method": "doubly_robust"}),
    "doubly_robust_one_state": (ONE_STATE, WEIGHTED | {"method": "doubly_robust", "cluster": "state"}),
    "one_state_that_holds_controls_too": (
        ONE_STATE.assign(state=ONE_STATE.state.mask((SMALL.first_treated == 0) & (RANK < 6), 99)),
        {"covariates": X, "method": "propensity", "cluster": "state"},
    ),
    "keep": (GAPS, KEEP),
    "keep_last": (GAPS, KEEP | {"baseline": "last", "weights": "w", "cluster": "state"}),
    "keep_not_yet": (FEW_GAPS, KEEP | {"controls": "not_yet"}),
    "keep_doubly_robust": (FEW_GAPS, KEEP | {"method": "doubly_robust", "anticipation": 1}),
    "doubly_robust_lone_controls": (
        PAIRS,
        WEIGHTED | {"covariates": ["x1"], "method": "doubly_robust", "exact": ["pair"]},
    ),
    "keep_lone_controls_of_one_state": (
        LONE_AND_GAPS,
        {"covariates": [], "exact": ["pair"], "cluster": "state", "incomplete": "keep"},
    ),
    "thin_entropy": (small_cells(1), IN_CELLS | {"method": "entropy"}),
    "thin_doubly_robust": (small_cells(1), IN_CELLS | {"method": "doubly_robust", "covariates": ["x1"]}),
    "thin_with_lone_controls_elsewhere": (small_cells(0), IN_CELLS | {"cluster": "state"}),
    "exactly_half_is_not_thin": (small_cells(28), IN_CELLS),
    "thin_clustered": (small_cells(7), IN_CELLS | {"cluster": "state"}),
    "entropy_pool_of_one_state": (
        LAST_POOL_ONE_STATE,
        {"covariates": X, "method": "entropy", "controls": "not_yet", "cluster": "state"},
    ),
    "several_lone_controls_each": (
        SMALL.assign(pair=RANK % 7)[(RANK < 8) | (SMALL.first_treated > 0)],
        {"covariates": ["x1"], "method": "doubly_robust", "exact": ["pair"]},
    ),
    "lone_control_of_a_cell_and_of_a_category": (
        RARE_CATEGORY,
        {"covariates": ["rare"], "method": "doubly_robust", "exact": ["pair"]},
    ),
    "same_cohorts": (
        THREE_COHORTS,
        {"covariates": X, "same_cohorts": True, "window": {"pre": 2, "post": 2}, "controls": "not_yet"},
    ),
}


@pytest.fixture(scope="module", params=DESIGNS)
def name(request):
    return request.param


@pytest.fixture(scope="module")
def result(name):
    frame, design = DESIGNS[name]
    return run(frame, **design)


@pytest.fixture(scope="module")
def oracle(name):
    frame, design = DESIGNS[name]
    return Oracle(frame, **design)


def test_matches(name, result, oracle):
    if oracle.design.pairs:
        assert_valid_matches(result, *DESIGNS[name])
        assert_oracle_pairs(result, oracle)
    else:
        assert result.matches.empty


def test_weights(result, oracle):
    for kept, comparison in paired(result, oracle):
        match = comparison.match
        expected = {"unit": match.units, "weight": match.treated_weight + match.k}
        assert_same(
            *(t[t.weight > 0] for t in (rows(result.weights, match=kept.match), pd.DataFrame(expected))),
            ["unit"],
        )


def test_effects(result, oracle):
    assert_same(result.effects, oracle.effects, EFFECT_KEYS, ["estimate", "std_error", "df"])
    estimated = result.effects[result.effects.phase != "reference"]
    assert_same(estimated, oracle.effects.dropna(subset="n_treated"), EFFECT_KEYS)


def test_bands(result, oracle):
    events = rows(result.effects, level="event").dropna(subset="std_error")
    assert events.band_low.isna().equals(events.treated_clusters.astype(float) == 1)
    events = events.dropna(subset="band_low")
    multiple = ((events.band_high - events.estimate) / events.std_error).to_numpy(float)
    quantiles = stats.norm.ppf(stats.t.cdf(multiple, events.df.astype(float).fillna(np.inf)))
    assert np.ptp(quantiles) < 1e-6
    assert quantiles[0] == pytest.approx(oracle.band_quantile(), abs=0.04)
    assert np.allclose(events.band_low + events.band_high, 2 * events.estimate)


def test_specifications(result, oracle):
    assert_same(result.specifications, oracle.specifications, ["cohort", "test", "specification"])


def test_pretrends(result, oracle):
    tested = [table.dropna(subset="p_value") for table in (result.pretrends, oracle.pretrends)]
    assert_same(
        *(rows(table, test="placebo") for table in tested), ["cohort"], ["estimate", "std_error", "p_value"]
    )
    assert_same(
        *(rows(table, test="joint") for table in tested),
        ["cohort"],
        ["n_periods", "statistic", "df", "p_value"],
    )


def test_variance(result, oracle):
    assert_same(result.variance, oracle.variance, ["cohort"])


def test_pooled(result, oracle):
    assert_same(result.pooled.query("specification != 'stacked'"), oracle.pooled, ["specification"])
    if "matched" in oracle.pooled_weights:
        assert_same(result.decomposition, oracle.decomposition, ["component"])


def test_balance(result, oracle):
    for kept, comparison in paired(result, oracle):
        if comparison.match.x.empty:
            continue
        ours, expected = rows(result.balance, match=kept.match), balance(comparison.match)
        assert_same(ours[ours.covariate.isin(expected.covariate)], expected, ["covariate", "sample"])


def test_overall_balance(result, oracle):
    ours, expected = result.overall_balance, oracle.overall_balance
    if not expected.empty:
        assert_same(ours[ours.covariate.isin(expected.covariate)], expected, ["covariate", "sample"])


def test_match_quality_and_sample(result, oracle):
    for kept, comparison in paired(result, oracle):
        match, k = comparison.match, comparison.match.k
        expected = {
            "n_treated": match.treated.sum(),
            "n_treated_dropped": (match.in_cohort & ~match.treated).sum(),
            "n_pool": match.pool.sum(),
            "n_controls": (k > 0).sum(),
            "largest_share": k.max() / k.sum(),
            "effective_controls": k.sum() ** 2 / (k @ k),
        }
        if oracle.design.pairs:
            distances = (match.w * np.sqrt(match.squared_distance)).sum(axis=1)
            expected["mean_distance"] = np.average(distances, weights=match.treated_weight)
        if (
            oracle.design.pairs
            and oracle.design.bias_correction
            and (fit := comparison.chosen_fit)
            and fit.slopes
        ):
            expected["correction_controls"] = (fit.omega > 0).sum()
            expected["correction_growth"] = growth(match, fit)
        assert row(result.match_quality, match=kept.match)[list(expected)].to_dict() == pytest.approx(
            expected
        )
        if oracle.design.incomplete == "keep":
            continue

        counted = rows(result.sample, cohort=kept.cohort, first_period=kept.first_period)
        assert counted.n_treated.sum() == (oracle.panel.start == comparison.cohort).sum()
        assert counted.n_controls.sum() == oracle.panel.pool(comparison.cohort, comparison.post[0]).sum()


def test_paths(result, oracle):
    for cohort, (first, *_) in oracle.by_cohort.items() if oracle.design.incomplete == "drop" else []:
        shown = first.periods
        weights = {
            "treated": first.match.treated_weight,
            "matched_controls": first.match.k,
            "all_controls": first.match.pool * first.match.weight,
        }
        expected = {name: np.average(first.y[:, shown], axis=0, weights=w) for name, w in weights.items()}
        expected["period"] = np.take(oracle.years, shown)
        assert_same(rows(result.paths, cohort=cohort)[: len(shown)], pd.DataFrame(expected), ["period"])


def test_overlap_shares_add_to_one(result):
    shares = result.overlap.groupby(["match", "covariate"])[
        ["treated", "pool", "matched_treated", "matched_controls"]
    ]
    assert np.allclose(shares.sum(), 1)


def test_efficiency_holds_the_studys_own_estimate(name, result, oracle):
    if not oracle.design.pairs:
        assert result.efficiency.empty
        return
    own = rows(result.efficiency, neighbors=DESIGNS[name][1].get("neighbors", 1))
    assert_same(own, rows(result.effects, level="cohort"), ["cohort"], ["estimate", "std_error"])


def test_every_table_is_sound(result):
    assert_sound(result)
