"""Designs that must agree, and alternatives against runs of their own."""

import pandas as pd
import pytest

from postmatch import StudyError

from ..statistics.checks import EFFECT_KEYS, X, assert_same, overall, row, rows, run
from .register import register

FRAME = register()
NUMBERS = ["estimate", "std_error", "df", "n_treated", "n_controls"]
LATER = {"controls": "later", "delay": {"min": 3, "max": 4}}
WHO = {"eligible": "tenure >= 2", "pool_eligible": "hours >= 19"}


def study(frame=FRAME, **keys):
    return run(frame, **{"covariates": X, "alternatives": False, "sensitivity": False} | keys)


def assert_same_effects(first, second):
    assert_same(first.effects, second.effects, EFFECT_KEYS, NUMBERS)


def test_clean_is_never_where_nobody_starts_late_enough():
    frame, window = register(cohorts=(2004, 2005)), {"post": 2}
    assert_same_effects(study(frame, controls="clean", window=window), study(frame, window=window))


def test_at_risk_gives_the_first_cells_of_not_yet():
    cells = (
        rows(study(controls=pool).effects, level="cell", event_time=0) for pool in ("at_risk", "not_yet")
    )
    assert_same(*cells, ["cohort"], NUMBERS)


def test_eligible_on_a_fixed_column_is_keep():
    eligible, kept = study(eligible="size > 1"), study(prepare=[{"keep": "size > 1"}])
    assert_same_effects(eligible, kept)
    assert_same(
        *(found.pooled.query("specification != 'all_units'") for found in (eligible, kept)), ["specification"]
    )


def test_the_list_of_all_pre_periods_is_the_mean():
    assert_same_effects(study(window={"pre": 3}, baseline=[-3, -2, -1]), study(window={"pre": 3}))


CLOCKS = {
    "every other year": lambda year: 2 * year - 2000,
    "months": lambda year: year.map(lambda value: f"2020-{value - 2000:02d}"),
    "ends of months": lambda year: year.map(
        lambda value: pd.Timestamp("2019-12-31") + pd.offsets.MonthEnd(value - 2000)
    ),
    "quarters": lambda year: year.map(lambda value: str(pd.Period("2019Q4") + (value - 2000))),
}


@pytest.mark.parametrize("clock", CLOCKS.values(), ids=CLOCKS)
def test_starts_after_the_end_are_counted_at_the_panels_spacing(clock):
    frame = register(cohorts=(2006, 2007, 2008, 2009, 2010, 2011, 2012)).query("first_treated > 0")
    timed = frame.assign(year=clock(frame.year), first_treated=clock(frame.first_treated))
    assert list(overall(study(timed, **LATER))[NUMBERS]) == list(overall(study(frame, **LATER))[NUMBERS])


def test_late_starts_are_refused_on_uneven_spacing():
    uneven = FRAME[FRAME.year != 2002]
    with pytest.raises(StudyError, match="unevenly spaced"):
        study(uneven, **LATER)
    named = study(uneven, alternatives={"later": LATER}).alternatives
    assert "unevenly spaced" in row(named, alternative="later").note
    assert overall(study(uneven[uneven.first_treated < 2009], **LATER)).n_treated


def test_never_treated_is_no_late_start():
    coded = FRAME.assign(first_treated=FRAME.first_treated.replace(0, 2011))
    assert_same_effects(study(coded, never_treated=2011, **LATER), study(**LATER))


@pytest.mark.parametrize(("baseline", "last"), [("mean", 2), ([-3, -2], 1), ([-3], 0)])
def test_rows_end_before_the_controls_own_dip(baseline, last):
    assert study(baseline=baseline, **LATER).effects.event_time.max() == last


def test_alternatives_are_runs_of_their_own():
    keys, window = WHO | LATER | {"cluster": "employer", "differ": ["region"]}, {"window": {"post": 3}}
    named = {
        "narrow": {"keep": "size > 1"},
        "other rule": {"eligible": "lag(tenure) >= 2", "pool_eligible": None},
        "shares": {"scaled": ["y"], "baseline": [-3, -1]},
        "at risk": {"controls": "at_risk"},
    }
    by_hand = named | {
        "narrow": {"prepare": [{"keep": "size > 1"}]},
        "at risk": {"controls": "at_risk", "delay": None} | window,
        "no_matching": {"covariates": [], "differ": []},
        "controls_never": {"controls": "never", "delay": None} | window,
        "entropy": {"method": "entropy", "differ": []},
        "anticipation_1": {"anticipation": 1},
    }
    table = study(**keys, alternatives=named).alternatives
    for name, changes in by_hand.items():
        expected = overall(study(**keys | changes))[NUMBERS]
        assert list(row(table, alternative=name)[NUMBERS]) == pytest.approx(list(expected)), name
