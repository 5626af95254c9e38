"""The tables `sensitivity`, `breakdown` and `subgroups`, against the dense implementation in oracle/."""

import numpy as np
import pandas as pd
import pytest
from panels import staggered_panel, switching_panel

from .checks import X, assert_same, rows, run
from .oracle.sensitivity import Sensitivity
from .oracle.subgroups import subgroups
from .oracle.tables import Oracle


def panel(n_units, seed, **options):
    """With weights, and the groups a, b and c, of which a is twice as large."""
    frame = staggered_panel(n_units, growth=0.4, seed=seed, **options)
    weight = np.random.default_rng(seed).lognormal(sigma=0.6, size=n_units + 1)
    return grouped(frame.assign(w=weight[frame.unit]))


def grouped(frame):
    return frame.assign(group=np.array(list("aabc"))[frame.unit % 4])


def with_gaps(frame, *years):
    return frame.assign(y=frame.y.mask((frame.unit % 7 == 0) & frame.year.isin(years)))


def in_one_state(frame, chosen):
    return frame.assign(state=frame.state.mask(chosen, 99))


def analyzed(frame, **design):
    if "history" in design:
        design |= {"cohort": None, "treatment": "treated", "reversals": "episodes"}
    return run(frame, **{"covariates": X} | design)


LONG_YEARS = {"years": range(2001, 2010), "cohorts": (2006, 2008)}
LONG, FEW, MANY = (panel(n_units, seed=1, **LONG_YEARS) for n_units in (100, 30, 260))
EARLY_COHORT = panel(80, seed=2, cohorts=(2002, 2005))
NOISY_COHORT = LONG.assign(y=LONG.y * np.where((LONG.first_treated == 2008) & (LONG.year == 2009), 4, 1))
SWITCHING = grouped(switching_panel(160, n_years=6, switch=0.15, seed=3))
NOT_YET = {"controls": "not_yet"}
CLUSTERED = {"cluster": "state"}
WEIGHTED = {"weights": "w"}

TRENDS = {
    "default": (LONG, {}),
    "one_cohort": (LONG[LONG.first_treated != 2008], {"neighbors": 2, "level": 0.9}),
    "few_units": (FEW, {}),
    "normal_intervals": (MANY, {"neighbors": 4}),
    "weights_and_clusters": (LONG, WEIGHTED | CLUSTERED),
    "propensity": (LONG, {"method": "propensity", "pre_changes": 3}),
    "anticipation": (LONG, {"anticipation": 1, "window": {"pre": 3, "post": 3}}),
    "cohort_without_a_change": (EARLY_COHORT, {}),
    "cohorts_of_unequal_noise": (NOISY_COHORT, {}),
    "late_changes_of_one_state": (in_one_state(LONG, LONG.first_treated == 2006), WEIGHTED | CLUSTERED),
    "entropy": (LONG, {"method": "entropy"} | WEIGHTED | CLUSTERED),
    "not_yet": (LONG, NOT_YET),
    "not_yet_doubly_robust": (LONG, {"method": "doubly_robust"} | NOT_YET | CLUSTERED),
    "not_yet_with_gaps": (with_gaps(LONG, 2003, 2007), {"incomplete": "keep"} | NOT_YET),
    "episodes": (SWITCHING, {"history": 3}),
    "episodes_doubly_robust": (SWITCHING, {"history": 3, "method": "doubly_robust", "weights": "people"}),
}


@pytest.fixture(scope="module", params=TRENDS)
def study(request):
    frame, design = TRENDS[request.param]
    return analyzed(frame, **design), Oracle(frame, **{"covariates": X} | design)


@pytest.mark.parametrize("restriction", ["relative", "smooth"])
@pytest.mark.parametrize("target", ["overall", "first"])
def test_sensitivity_and_breakdown(study, target, restriction):
    result, oracle = study
    expected, where = Sensitivity(oracle, target), {"target": target, "restriction": restriction}
    intervals = rows(result.sensitivity, **where)
    assert len(intervals) == 5
    for bound, *ends in intervals[["bound", "conf_low", "conf_high"]].to_numpy(float):
        low, high = expected.interval(restriction, bound)
        # postmatch searches on grids, which fix the shortest length more sharply than its centre.
        assert ends == pytest.approx([low, high], abs=1e-3 * (high - low))
        if restriction == "smooth":
            assert ends[1] - ends[0] == pytest.approx(high - low, rel=1e-4)

    summary = rows(result.breakdown, **where)
    assert_same(summary, pd.DataFrame([where | expected.described(restriction)]), list(where))

    def holds_zero(bound):
        low, high = expected.interval(restriction, bound)
        return low <= 0 <= high

    breakdown = summary.breakdown.item()
    assert holds_zero(1.005 * breakdown)
    assert breakdown == 0 or not any(holds_zero(part * breakdown) for part in (0, 0.5, 0.995))


MIDDLING = panel(180, seed=4, years=range(2002, 2006))
LARGE = panel(700, seed=5, years=range(2002, 2005), cohorts=(2003,), never_share=0.5)
RANK = MIDDLING.groupby(MIDDLING.first_treated > 0).unit.rank(method="dense").astype(int)
TREATED_OF_C = (MIDDLING.group == "c") & (MIDDLING.first_treated > 0)
GROUPS = {
    "default": (MIDDLING, {}),
    "two_groups": (MIDDLING[MIDDLING.group != "c"], {"neighbors": 2, "level": 0.9, "baseline": "last"}),
    "few_units": (panel(60, seed=6), {"covariates": ["x1"]}),
    "normal_intervals": (LARGE, {"covariates": ["x1"], "neighbors": 4}),
    "weights_and_clusters": (MIDDLING, WEIGHTED | CLUSTERED),
    "groups_of_clusters": (MIDDLING.assign(state=MIDDLING.unit % 32), CLUSTERED),
    "too_few_clusters": (MIDDLING.assign(state=MIDDLING.state % 3), CLUSTERED),
    "group_of_one_state": (in_one_state(MIDDLING, TREATED_OF_C), CLUSTERED),
    "group_of_one_unit": (MIDDLING[~TREATED_OF_C | (MIDDLING.unit == MIDDLING.unit[TREATED_OF_C].min())], {}),
    "lone_controls": (
        MIDDLING.assign(pair=MIDDLING.unit % 30)[(RANK <= 50) | (MIDDLING.first_treated > 0)],
        {"covariates": [], "exact": ["pair"]},
    ),
    "propensity": (MIDDLING, {"method": "propensity", "covariates": ["x1"]}),
    "entropy": (MIDDLING, {"method": "entropy", "covariates": ["x1"]} | WEIGHTED),
    "not_yet": (MIDDLING, NOT_YET),
    "not_yet_doubly_robust": (
        MIDDLING,
        {"method": "doubly_robust", "covariates": ["x1"]} | NOT_YET | CLUSTERED,
    ),
    "gaps": (with_gaps(MIDDLING, 2004), {"incomplete": "keep"}),
    "episodes": (SWITCHING, {"history": 2, "window": {"post": 2}, "baseline": "last"}),
}


@pytest.mark.parametrize("pool", ["own", "whole"])
@pytest.mark.parametrize("name", GROUPS)
def test_subgroups(name, pool):
    frame, design = GROUPS[name]
    if pool == "whole":
        starts = frame.groupby("unit").treated.diff() == 1
        frame = frame.assign(group=frame.group.where(frame.unit.isin(frame.unit[starts])))
    table = analyzed(frame, subgroups=["group"], **design).subgroups
    expected = subgroups(frame, "group", pool == "whole", **{"covariates": X} | design)
    keys = ["level", "group", "event_time"]
    assert set(table.pool.dropna()) == {pool}
    assert set(table.versus.dropna()) == {"a"}
    assert_same(
        table,
        expected,
        keys,
        ["estimate", "std_error", "df", "statistic", "p_value", "conf_low", "conf_high"],
    )
    assert_same(
        table.dropna(subset="std_error"),
        expected.dropna(subset="std_error"),
        keys,
        ["n_treated", "n_controls"],
    )
