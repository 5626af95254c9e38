"""Subgroups against separate runs, and their differences against planted effects and closed forms."""

import numpy as np
import pytest
from panels import staggered_panel
from scipy import stats

import postmatch

from .test_alternatives import DESIGNS, FIGURES, analyze, field_panel


def assert_group_is(table, group, separate):
    for level in ("overall", "event"):
        found = table[(table.group == group) & (table.level == level)]
        expected = separate.effects[separate.effects.level == level]
        columns = [*FIGURES, "event_time"]
        np.testing.assert_allclose(found[columns].astype(float), expected[columns].astype(float), 1e-9, 1e-12)


@pytest.mark.parametrize("keys", DESIGNS.values(), ids=DESIGNS)
def test_each_subgroup_is_a_run_on_its_units_alone(keys):
    frame = field_panel(240)
    frame["half"] = np.where(frame.unit % 2, "odd", "even")
    frame.loc[(frame.half == "odd") & (frame.year == 2001), ["y", "gappy"]] = np.nan
    table = analyze(frame, **keys, subgroups="half").subgroups
    for group, own in frame.groupby("half"):
        assert_group_is(table, group, analyze(own, **keys))
    first = table[table.outcome == table.outcome[0]]
    even, odd = first.query("level == 'overall'").estimate
    difference, equality = (first[first.level == level].iloc[0] for level in ("difference", "equality"))
    assert (difference.group, difference.versus) == ("odd", "even")
    assert difference.estimate == pytest.approx(odd - even)
    assert equality.p_value == pytest.approx(difference.p_value)
    if "cluster" not in keys:
        assert difference.std_error == pytest.approx(np.hypot(*first.query("level == 'overall'").std_error))


def test_kinds_of_programme_share_the_pool_and_its_noise():
    frame = staggered_panel(400, cohorts=(2004,))
    frame["kind"] = frame.region.where(frame.first_treated > 0)
    table = analyze(frame, subgroups="kind").subgroups
    assert_group_is(table, "north", analyze(frame[frame.kind.isna() | (frame.kind == "north")]))

    # Without covariates the common controls cancel, which leaves a two-sample test among the treated.
    table = analyze(frame, covariates=[], subgroups="kind").subgroups
    wide = frame.pivot(index=["unit", "kind"], columns="year", values="y")
    change = (wide.loc[:, 2004:].mean(axis=1) - wide.loc[:, :2003].mean(axis=1)).groupby("kind")
    mean, variance = change.mean(), change.var() / change.count()
    found = table.query("level == 'difference'").set_index("group")
    np.testing.assert_allclose(found.estimate, (mean - mean["east"])[1:])
    np.testing.assert_allclose(found.std_error, np.sqrt(variance + variance["east"])[1:], rtol=0.02)
    wald = ((mean - np.average(mean, weights=1 / variance)) ** 2 / variance).sum()
    assert table.p_value.iloc[-1] == pytest.approx(stats.chi2.sf(wald, 2), abs=0.02)


def test_under_not_yet_the_whole_pool_has_other_groups_later_units():
    frame = staggered_panel(200)
    frame["wave"] = frame.first_treated.where(frame.first_treated > 0)
    result = analyze(frame, controls="not_yet", subgroups="wave")
    found, expected = result.subgroups.query("level == 'overall'"), result.effects.query("level == 'cohort'")
    np.testing.assert_allclose(found[FIGURES].astype(float), expected[FIGURES].astype(float))


def test_a_number_is_cut_at_the_thirds_of_the_treated_in_the_first_period():
    frame = staggered_panel(225)
    first = frame.unit.map(frame.query("year == 2001").set_index("unit").income)
    high = np.sort(first[(frame.first_treated > 0) & (frame.year == 2001)])[59]
    frame["y"] += 5.0 * frame.treated * (first > high)
    table = analyze(frame, subgroups=["income", "size"]).subgroups
    groups = table.query("by == 'income' and level == 'overall'")
    assert list(groups.n_treated) == [30, 30, 30]
    top = groups.group.iloc[-1]
    assert_group_is(table, top, analyze(frame[first > float(top.removeprefix("over "))]))
    assert table.query("by == 'income' and level == 'equality'").p_value.item() < 1e-4
    assert list(table.query("by == 'size' and level == 'overall'").group) == list("12345")


def test_small_groups_and_blanks_say_so_and_change_nothing_else():
    frame = staggered_panel(120, cohorts=(2004,))
    treated, never = (frame.unit[frame.first_treated == start].unique() for start in (2004, 0))
    special = {treated[0]: "a", never[0]: "b", treated[1]: "one", treated[2]: None}
    special |= dict.fromkeys(never[1:12], "one")
    frame["g"] = [special.get(unit, "many") for unit in frame.unit]
    result = analyze(frame, subgroups="g")
    rows = result.subgroups.query("level != 'event'").set_index(["level", "group"])
    assert "1 treated unit and no controls" in rows.note["overall", "a"]
    assert "no treated unit" in rows.note["overall", "b"]
    assert rows.versus["difference", "one"] == "many"
    assert "borrowed" in rows.note["difference", "one"]
    assert rows.std_error["difference", "one"] == pytest.approx(np.hypot(*rows.std_error["overall"].dropna()))
    assert rows.note["equality"].item().startswith("No test")
    assert "1 treated unit" in result.findings.query("code == 'subgroup_missing'").message.item()
    assert result.effects.equals(analyze(frame).effects)


def test_a_column_that_cannot_make_groups_is_refused():
    frame = staggered_panel(120).assign(name=lambda own: "u" + own.unit.astype(str), blank=np.nan)
    for column, message in (("name", "limit is 100"), ("blank", "no value"), ("regoin", "Did you mean")):
        with pytest.raises(postmatch.StudyError, match=message):
            analyze(frame, subgroups=column)
