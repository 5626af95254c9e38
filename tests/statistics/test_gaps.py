"""Units that are seen in some periods only, and event studies on the same cohorts."""

import numpy as np
import pytest
from panels import staggered_panel

from postmatch.errors import StudyError
from postmatch.simulation.field_worlds import LeavingWorld

from .checks import EFFECT_KEYS, X, assert_same, assert_sound, overall, row, rows, run, said


def with_blanks(frame, share=0.1):
    return frame.assign(y=frame.y.mask(np.random.default_rng(3).random(len(frame)) < share))


OPTIONS = [
    {},
    {"baseline": "last", "weights": "size"},
    {"controls": "not_yet", "cluster": "state"},
    {"method": "doubly_robust", "anticipation": 1},
    {"method": "propensity", "window": {"pre": 2, "post": 2}},
]


@pytest.mark.parametrize("options", OPTIONS)
def test_keep_is_drop_where_the_units_in_use_are_complete(options):
    frame = staggered_panel()
    frame.loc[frame.unit == 1, "y"] = np.nan
    kept, dropped = (run(frame, covariates=X, incomplete=rule, **options) for rule in ("keep", "drop"))
    assert_same(kept.effects, dropped.effects, EFFECT_KEYS, rtol=1e-12)
    assert_same(kept.pretrends, dropped.pretrends, ["cohort", "test"], rtol=1e-12)


@pytest.mark.parametrize("options", OPTIONS)
def test_keep_finds_the_planted_effect_and_counts_everyone(options):
    frame = with_blanks(staggered_panel(noise=0, growth=0.5))
    cells = rows(run(frame, covariates=X, incomplete="keep", **options).effects, level="cell")
    time = cells.event_time.astype(float)
    assert np.allclose(cells.estimate, (2 + 0.5 * time) * (time >= 0))

    result = run(with_blanks(staggered_panel()), covariates=X, incomplete="keep", **options)
    assert_sound(result)
    sample = result.sample
    assert set(sample.groupby((sample.reason == "kept").cumsum()).n_treated.sum()) == {40}


def test_a_cell_is_the_two_period_study_of_the_units_that_have_both():
    frame = with_blanks(staggered_panel(cohorts=(2004,)))
    result = run(frame, covariates=X, incomplete="keep", baseline="last")
    for year in (2004, 2005, 2006):
        alone = overall(run(frame, covariates=X, periods=[2003, year]))
        cell = row(result.effects, level="cell", period=year)
        assert (cell.estimate, cell.std_error, cell.n_treated) == pytest.approx(
            (alone.estimate, alone.std_error, alone.n_treated)
        )


def test_the_mean_baseline_subtracts_the_mean_of_the_earlier_cells():
    frame = with_blanks(staggered_panel(cohorts=(2004,)))
    last, mean = (
        rows(
            run(frame, covariates=X, incomplete="keep", baseline=rule).effects, level="cell"
        ).estimate.to_numpy()
        for rule in ("last", "mean")
    )
    assert np.allclose(mean, last - last[:3].mean())


def test_the_baseline_mean_takes_each_period_from_the_units_that_are_seen_in_it():
    frame = with_blanks(staggered_panel(cohorts=(2004,)).assign(y=lambda f: f.year - 2000.0), share=0.2)
    assert overall(run(frame, incomplete="keep")).baseline_mean == pytest.approx(2)


def test_the_warning_under_drop_says_how_many_keep_would_hold():
    frame = with_blanks(staggered_panel())
    held = overall(run(frame, covariates=X, incomplete="keep")).n_treated
    assert f"incomplete: keep, {held} would" in said(run(frame, covariates=X), "treated_dropped")


@pytest.mark.parametrize(("by", "options"), [("gaps", {}), ("caliper", {"caliper": 0.5})])
def test_periods_count_equally_when_most_of_a_cohort_is_lost(by, options):
    panel = LeavingWorld(by, noise=0).draw(np.random.default_rng(0))
    frame = staggered_panel(len(panel.units), years=range(1, 11))
    frame["first_treated"] = np.repeat(np.where(panel.start < 10, panel.start + 1, 0), 10)
    frame["x1"], frame["y"] = np.repeat(panel.columns["x1"].values, 10), panel.outcomes["y"].ravel()
    result = run(frame, covariates=["x1"], controls="not_yet", **options)
    assert overall(result).estimate == pytest.approx(4.5)
    assert "40 of its 400" in said(result, "later_losses")


def test_same_cohorts_is_the_study_without_the_others():
    frame = staggered_panel(300, years=range(2001, 2009), cohorts=(2002, 2004, 2005, 2008))
    options = {"covariates": X, "window": {"pre": 2, "post": 3}}
    result = run(frame, same_cohorts=True, **options)
    without = run(frame[~frame.first_treated.isin([2002, 2008])], **options)
    assert_same(result.effects, without.effects, EFFECT_KEYS)
    assert_same(result.pooled[:3], without.pooled[:3], ["specification"])
    assert set(rows(result.effects, level="event").n_treated) == {60}
    assert list(rows(result.sample, reason="cohort not seen throughout the window").n_treated) == [30, 30]


def test_same_cohorts_leaves_out_a_cohort_whose_pool_runs_out():
    frame = staggered_panel(cohorts=(2003, 2005, 2006), never_share=0)
    result = run(frame, controls="not_yet", same_cohorts=True, window={"pre": 2, "post": 2})
    assert list(rows(result.effects, level="cohort").cohort) == [2003]


@pytest.mark.parametrize("window", [None, {"pre": 2}])
def test_same_cohorts_needs_a_whole_window(window):
    with pytest.raises(StudyError, match="same_cohorts"):
        run(staggered_panel(20), same_cohorts=True, window=window)


def test_a_baseline_that_few_units_have_sets_the_degrees_of_freedom():
    frame = staggered_panel(cohorts=(2006,))
    late = frame[frame.first_treated > 0].unit.unique()[3:]
    frame["y"] = frame.y.mask(frame.unit.isin(late) & (frame.year < 2004))
    result = run(frame, incomplete="keep")
    assert overall(result).treated_clusters < 4
    assert overall(result).df < 4
    assert said(result, "few_clusters")
    assert not said(run(frame, incomplete="keep", baseline="last"), "few_clusters")
