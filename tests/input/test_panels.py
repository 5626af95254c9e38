"""Awkward panels, through `analyze`. Without noise, the right answer is known exactly."""

import re

import numpy as np
import pandas as pd
import pytest
from input.checks import assert_same_panel, build, codes, refused, small
from panels import KEYS, staggered_panel

import postmatch
from postmatch.data.time.periods import NEVER
from postmatch.panel.model import Drop

BY_TREATMENT = KEYS | {"cohort": None, "treatment": "treated"}
either_key = pytest.mark.parametrize("keys", [KEYS, BY_TREATMENT], ids=["cohort", "treatment"])


def panel(**options):
    """Effects are 2, 3, 4, ... by event time. Untreated trends are linear in x1 and x2."""
    return staggered_panel(**{"n_units": 120, "noise": 0, "growth": 1.0} | options)


def analyze(frame, keys=KEYS, **keywords):
    result = postmatch.analyze(frame, **keys | {"covariates": ["x1", "x2"]} | keywords)
    assert_every_unit_is_counted(result, frame)
    return result


def assert_every_unit_is_counted(result, frame):
    for _, rows in result.sample.groupby("outcome"):
        outside, cohorts = rows[rows.cohort.isna()], rows[rows.cohort.notna()]
        pools = cohorts.groupby("cohort").n_controls.sum()
        assert pools.nunique() == 1
        counted = rows.n_treated.sum() + outside.n_controls.sum() + pools.iloc[0]
        assert counted == frame.unit.nunique()


def event_effects(result, outcome="y"):
    rows = result.effects.query("level == 'event' and event_time >= 0 and outcome == @outcome")
    return dict(zip(rows.event_time, rows.estimate.round(8), strict=True))


def lost(result, reason, outcome="y"):
    rows = result.sample.query("reason == @reason and outcome == @outcome")
    return [(row.cohort, row.n_treated, row.n_controls) for row in rows.fillna({"cohort": 0}).itertuples()]


def members(frame, cohort, n):
    return frame.unit.isin(frame.unit[frame.first_treated == cohort].unique()[:n])


TRUTH = {0: 2, 1: 3, 2: 4, 3: 5}


@either_key
def test_uneven_waves_and_a_start_between_two(keys):
    result = analyze(panel(years=[1990, 1991, 1995, 2000, 2002, 2010], cohorts=(1993, 2002)), keys)
    assert event_effects(result) == TRUTH
    assert result.effects.query("level == 'cohort'").cohort.tolist() == [1995, 2002]


@either_key
def test_units_that_enter_late_leave_early_or_come_treated(keys):
    frame = panel()
    late = members(frame, 2005, 3) & (frame.year < 2003)
    early = members(frame, 0, 4) & (frame.year > 2004)
    come_treated = members(frame, 2003, 5) & (frame.year < 2004)
    result = analyze(frame[~(late | early | come_treated)], keys)
    assert event_effects(result) == TRUTH
    assert lost(result, "already treated on entry") == [(0, 5, 0)]
    assert lost(result, "outcome missing") == [(2003, 0, 4), (2005, 3, 4)]

    result = analyze(frame[~(late | early)], keys, window={"pre": 2, "post": 2})
    assert lost(result, "outcome missing") == [(2005, 0, 4)]


@either_key
def test_units_treated_in_the_first_period_are_dropped_and_counted(keys):
    result = analyze(panel(cohorts=(2001, 2003, 1995)), keys)
    assert event_effects(result) == TRUTH
    assert lost(result, "treated in the first period") == [(0, 32, 0)]


def test_a_start_in_a_gap_is_unknown_from_a_treatment_but_not_from_a_cohort():
    frame = panel()
    frame = frame[~(members(frame, 2005, 2) & (frame.year == 2005))]
    result = analyze(frame, BY_TREATMENT)
    assert event_effects(result) == TRUTH
    assert lost(result, "start falls in a gap of the unit's rows") == [(0, 2, 0)]
    assert lost(analyze(frame), "outcome missing") == [(2005, 2, 0)]


def test_outcomes_that_differ_in_who_is_missing():
    frame = panel(n_outcomes=3)
    frame.loc[members(frame, 2003, 6) & (frame.year == 2002), "y2"] = np.nan
    frame.loc[frame.year == 2004, "y3"] = np.nan
    result = analyze(frame, outcomes="y*")
    assert event_effects(result) == event_effects(result, "y2") == event_effects(result, "y3") == TRUTH
    assert [lost(result, "outcome missing", name) for name in ("y", "y2", "y3")] == [[], [(2003, 6, 0)], []]
    cells = result.effects.query("outcome == 'y3' and level == 'cell' and cohort == 2003")
    assert cells.period.tolist() == [2001, 2002, 2003, 2005, 2006]


def test_a_missing_covariate_is_named_with_the_units_it_costs():
    frame = panel()
    frame.loc[members(frame, 2003, 2) | members(frame, 0, 7), "x2"] = np.nan
    frame.loc[frame.year == 2002, "x1"] = np.nan  # Known from the unit's other rows.
    result = analyze(frame)
    assert event_effects(result) == TRUTH
    assert lost(result, "covariate missing: x2") == [(2003, 2, 7), (2005, 0, 7)]
    assert lost(result, "covariate missing: x1") == []


def test_too_few_pre_periods_for_the_lags_or_the_window():
    frame = panel(n_units=300)
    result = analyze(frame, lags={"income": 3})
    assert event_effects(result) == {0: 2, 1: 3}
    assert lost(result, "too few pre-periods for the lags") == [(2003, 60, 180)]
    assert event_effects(analyze(frame, window={"pre": 4})) == TRUTH
    refused(analyze, frame, lags={"income": 5}, saying="fewer lags")


def test_a_long_unbalanced_panel_is_told_the_window_that_keeps_its_units():
    frame = panel(n_units=900, years=range(2000, 2020), cohorts=(2008, 2011))
    rng = np.random.default_rng(1)
    entry, last = (rng.integers(*years, 901)[frame.unit] for years in ((2000, 2008), (2012, 2020)))
    frame = frame[frame.year.between(entry, last) | (frame.unit % 5 == 0)]
    whole = analyze(frame)
    advice = whole.findings.query("code == 'window_would_keep_more'").iloc[0]
    pre, post, share = map(int, re.search(r"pre: (\d+), post: (\d+).*?(\d+)%", advice.advice).groups())

    result = analyze(frame, window={"pre": pre, "post": post})
    kept = [each.effects.query("level == 'overall'").n_treated.item() / 360 for each in (whole, result)]
    assert f"Only {kept[0]:.0%} of the treated" in advice.message
    assert kept[0] < 0.5 < 0.8 <= kept[1]
    assert round(100 * kept[1]) == share
    assert event_effects(result) == {time: 2 + time for time in range(post)}
    assert "window_would_keep_more" not in set(result.findings.code)


def test_no_window_is_advised_where_none_would_help():
    frame = panel(n_units=300)
    frame.loc[frame.unit % 3 > 0, "y"] = np.nan
    assert "window_would_keep_more" not in set(analyze(frame).findings.code)


@either_key
def test_periods_filter_first_but_starts_come_from_the_whole_file(keys):
    frame = panel()
    frame.loc[frame.year == 2006, "x1"] += 1  # Outside the study, so x1 is still fixed.
    cleaned = build(frame, **keys, periods=[2001, 2002, 2004], covariates="x1")
    assert sorted(set(cleaned.start)) == [2, 3, NEVER]
    assert cleaned.columns["x1"].values.ndim == 1
    assert event_effects(analyze(frame, keys, periods=[2001, 2002, 2004])) == {0: 3}


def test_identical_duplicates_are_dropped_and_counted():
    frame = panel()
    frame.loc[3, "y"] = np.nan
    doubled = pd.concat([frame, frame.iloc[[3, 3, 50]].assign(income=0.0)])
    assert_same_panel(build(doubled, **KEYS), build(frame, **KEYS))
    findings = analyze(doubled).findings
    assert "3 identical duplicate rows" in findings.query("code == 'duplicate_rows'").message.item()


@pytest.mark.parametrize("column", ["y", "x1", "region", "state", "treated"])
def test_conflicting_duplicates_are_refused(column):
    frame = panel()
    first = frame.index[(frame.first_treated == 2003) & (frame.year == 2003)][:1]
    other = frame.loc[first].assign(**{column: "west" if column == "region" else 0})
    refused(
        build,
        pd.concat([frame, other], ignore_index=True),
        **BY_TREATMENT,
        covariates=["x1", "region"],
        cluster="state",
        saying=[f"'{column}'", f"unit {other.unit.item()} in period 2003", "index 720"],
    )


def test_problems_are_all_named_at_once_and_a_cluster_that_changes_is_none():
    frame = small(g=[2002, 2002, 2003, 0, 0, 0], c=list("aaabcb"), y=[1, 2, "x", 4, 5, 6])
    saying = ["3 problems", "1 has '2002' and '2003'", "'x'", "no column 'age'"]
    refused(build, frame, cluster="c", covariates="age", saying=saying)


def test_two_ways_of_saying_never_are_no_change():
    assert build(small(g=[2002] * 3 + [0, np.nan, np.inf])).start.tolist() == [1, NEVER]
    refused(build, small(g=[np.nan, 2002, 2002, 0, 0, 0]), saying="1 has a blank and '2002'")


def by_treatment(*units, **keywords):
    frame = small(range(1, len(units[0]) + 1), [0] * len(units))
    return build(
        frame.assign(d=[cell for unit in units for cell in unit]), cohort=None, treatment="d", **keywords
    )


@pytest.mark.parametrize(
    ("off", "on"), [(0, 1), (False, True), ("no", "Yes "), ("FALSE", "TRUE"), ("0", "1.0")]
)
def test_spellings_of_treatment(off, on):
    assert by_treatment([off, off, on], [off] * 3).start.tolist() == [2, NEVER]


def test_treatments_that_are_refused():
    refused(by_treatment, [0, 1, 0], [0, 0, 0], saying="1 is treated in 2 but not in 3")
    refused(by_treatment, [0, 1, 2], [0, 0.5, 0], saying=["'2' and '0.5'", "0/1"])
    refused(by_treatment, [0, 1, "maybe"], [0, 0, 0], saying="'maybe'")
    refused(by_treatment, [1, 1, 1], [0, 0, 0], saying=["treated in the first period", "not 1 in all"])
    refused(by_treatment, [None, 1, 1], [None] * 3, saying="never 0")
    assert by_treatment([0, 1, 0], [0, 0, 0], periods=[1, 2]).start.tolist() == [1, NEVER]


def test_a_blank_treatment_is_unknown_unless_other_rows_settle_it():
    cleaned = by_treatment([None, 0, 1, None], [0, None, 1, 1], [0, None, 0, None], [None] * 4)
    assert cleaned.start.tolist() == [2, NEVER]
    assert np.isnan(cleaned.outcomes["y"]).tolist() == [[False] * 4, [False, False, False, True]]
    assert cleaned.drops == (
        Drop("treatment missing", 0, 1),
        Drop("start falls in a gap of the unit's rows", 1),
    )
    assert codes(cleaned) == ["treatment_unknown"]


def test_a_gap_outside_the_chosen_periods_costs_nothing():
    assert by_treatment([0, None, 1], [0, 0, 0], periods=[1, 3]).start.tolist() == [1, NEVER]
    assert by_treatment([0, -9, 1], [0, 0, 0], periods=[1, 3], missing=-9).start.tolist() == [1, NEVER]


def test_units_without_a_cluster_or_a_chosen_period_are_counted():
    frame = small(starts=(2002, 0, 0, 0), c=["b", None, "b", *[None] * 3, *"aaa", *"zzz"]).drop([9, 10])
    cleaned = build(frame, cluster="c", exact="c", periods=[2001, 2002])
    assert cleaned.drops == (Drop("no rows in the chosen periods", 0, 1), Drop("cluster missing", 0, 1))
    assert cleaned.cluster.tolist() == cleaned.columns["c"].values.tolist() == [1, 0]
    assert cleaned.columns["c"].levels == ("a", "b")


def test_a_column_may_play_several_parts():
    frame = small(z=np.repeat([5.0, 6.0], 3), w=np.repeat([7.0, 8.0], 3))
    cleaned = build(frame, cluster="u", covariates="y", lags={"z": 1}, bias_correction=["w"])
    assert {name: column.values.shape for name, column in cleaned.columns.items()} == {
        "y": (2, 3),
        "z": (2, 3),
        "w": (2,),
    }
    assert cleaned.cluster.tolist() == [0, 1]


def test_a_covariate_recorded_only_after_the_start_is_pointed_out():
    assert codes(build(small(x=[None, None, 1, None, None, 2]), covariates="x")) == [
        "covariate_recorded_late"
    ]
    assert not build(small(x=[1, None, None, None, None, 2]), covariates="x").findings


def test_randomised_controls_are_untreated():
    frame = small(starts=(2002, 0, 0), e=np.repeat([1, 1, np.nan], 3))
    assert build(frame, experimental_controls="e").experimental.tolist() == [False, True, False]
    refused(build, frame.assign(e=0), experimental_controls="e", saying="marks no untreated unit")


def test_a_panel_without_controls_is_refused():
    refused(analyze, panel(never_share=0), saying=["no never-treated unit", "not_yet"])


def test_limits_name_the_likely_cause():
    frame = small(range(3), [1, 0] * 2000)
    stamps = pd.Timestamp("2020-01-01") + pd.to_timedelta(frame.index, "min")
    refused(build, frame.assign(t=stamps), saying=["12,000 periods", "timestamp"])
    refused(build, frame.assign(t=stamps)[:900], saying=["900 periods in 900 rows", "timestamp"])
    refused(
        build,
        frame.assign(u=frame.index // 2, t=frame.index % 4000, g=1),
        saying=["24,000,000 cells", "row number"],
    )
    starts = frame.u % 1500 + 1
    refused(build, frame.assign(g=starts, t=frame.t * starts), saying=["1,500 cohorts", "coarser"])


@pytest.mark.parametrize("seed", range(12))
def test_any_order_of_any_rows_gives_what_a_pivot_gives(seed):
    rng = np.random.default_rng(seed)
    frame = staggered_panel(40, seed=seed).sample(frac=rng.choice([0.6, 0.9, 1]), random_state=seed)
    frame = frame.assign(unit=frame.unit * rng.choice([1, -7, 10**9]))
    if seed % 2:
        frame = frame.sort_values(["unit", "year"])
    cleaned = build(frame, **KEYS, covariates=["x1", "income"])
    by_unit = frame.groupby("unit").agg(
        entry=("year", "min"), start=("first_treated", "max"), x1=("x1", "max")
    )
    by_unit = by_unit.query("start == 0 or start > entry")
    assert cleaned.units.tolist() == by_unit.index.tolist()
    assert cleaned.start.tolist() == [start - 2001 if start else NEVER for start in by_unit.start]
    np.testing.assert_array_equal(cleaned.columns["x1"].values, by_unit.x1)
    wide = frame.pivot(index="unit", columns="year").loc[by_unit.index]
    np.testing.assert_array_equal(cleaned.outcomes["y"], wide["y"])
    np.testing.assert_array_equal(cleaned.columns["income"].values, wide["income"])


@pytest.mark.parametrize(
    ("times", "start", "warns"),
    [
        (("2020-01-01", "2020-02-01", "2020-03-01"), "2020-02-15", True),
        (("2020-01-01", "2020-04-01", "2020-07-01"), "2020-05-01", True),
        (("2019-01-01", "2020-01-01", "2021-01-01"), "2020-07-01", True),
        (("2020-01-01", "2020-02-01", "2020-03-01"), "2020-03-01", False),
        (("2020-01-31", "2020-02-29", "2020-03-31"), "2020-03-15", False),
        (("2016-01-01", "2018-01-01", "2020-01-01"), "2019-07-01", False),
    ],
)
def test_a_start_within_a_period_dated_by_its_first_day_is_warned_of(times, start, warns):
    panel = build(small(times, (start, None)))
    assert panel.start[0] == 2
    assert codes(panel) == ["start_within_period"] * warns


def test_units_treated_after_the_chosen_periods_are_said_to_count_as_never_treated():
    panel = build(
        small(starts=(2002, 2003), d=[0, 1, 1, 0, 0, 1]), cohort=None, treatment="d", periods=[2001, 2002]
    )
    assert "For 1 unit, a start after the last period counts as never treated." in panel.source.reading
