"""A small seeded version of the validation study. Margins are multiples of the Monte Carlo error."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import postmatch
from postmatch.data.time.periods import NEVER
from postmatch.simulation.designs import DESIGNS
from postmatch.simulation.measures import Draw, run_draws
from postmatch.simulation.summary import check, summarize


def summary(name, n_draws, *estimators):
    design = replace(DESIGNS[name], estimators=estimators)
    return {row["estimator"]: row for row in summarize(design, run_draws(design, 0, range(n_draws)))}


def assert_covers(row, nominal=95):
    assert row["draws_with_inference"] == row["draws"]
    assert abs(row["coverage"] - nominal) < 3 * np.sqrt(nominal * (100 - nominal) / row["draws"])


def assert_bias(row, expected):
    assert abs(row["bias"] - expected) < 3 * row["std_dev"] / np.sqrt(row["draws"])


def test_the_pooled_regression_has_the_published_bias_and_the_corrected_estimate_none():
    rows = summary("paper-1", 150, "pooled", "corrected")
    assert_bias(rows["pooled"], 0.702)
    assert rows["pooled"]["mean_std_error"] == pytest.approx(1.274, rel=0.05)
    assert_bias(rows["corrected"], 0)


@pytest.mark.parametrize(
    ("name", "naive", "adjusted"), [("paper-2", 0.257, 0.085), ("paper-3", 0.209, 0.239)]
)
def test_standard_errors_are_the_published_ones(name, naive, adjusted):
    rows = summary(name, 200, "naive", "overall", "bound")
    assert rows["naive"]["mean_std_error"] == pytest.approx(naive, rel=0.05)
    assert rows["overall"]["mean_std_error"] == pytest.approx(adjusted, rel=0.05)
    assert_bias(rows["overall"], 0)
    assert_covers(rows["overall"])
    assert abs(rows["bound"]["bias"]) < 0.02 * rows["bound"]["truth"]


def test_the_true_effect_of_the_third_design_is_the_published_one():
    assert DESIGNS["paper-3"].world.overall_effect == pytest.approx(5.7202, abs=5e-5)


@pytest.mark.parametrize("name", ["shared-controls", "within-clusters"])
def test_intervals_bands_and_tests_hold_their_level(name):
    for row in summary(name, 120, "overall", "band", "pretrend").values():
        assert_covers(row)


def test_the_joint_test_rejects_when_trends_diverge():
    assert summary("diverging", 30, "pretrend")["pretrend"]["coverage"] < 20


def test_the_first_step_mends_the_coverage_of_a_propensity_score():
    rows = summary("propensity-narrow", 200, "overall", "score_known")
    assert_covers(rows["overall"])
    assert rows["score_known"]["coverage"] < 88


@pytest.mark.parametrize("name", ["dominant-state", "8-clusters", "one-state", "entropy-population"])
def test_intervals_cover_in_designs_like_those_of_real_studies(name):
    assert_covers(summary(name, 150, "overall")["overall"])


def test_most_sound_draws_are_quiet_and_no_diverging_one_is():
    assert summary("quiet-50-treated", 5, "quiet")["quiet"]["coverage"] > 50
    assert summary("diverging", 3, "quiet")["quiet"]["coverage"] == 0


@pytest.mark.parametrize(
    "name", [name for name, design in DESIGNS.items() if design.group not in ("warnings", "registers")]
)
def test_a_draw_is_estimated_as_analyze_would(name):
    design = DESIGNS[name]
    draw = Draw(design, np.random.default_rng(5))
    panel = draw.context.panel
    n_periods = len(panel.periods)
    by_unit = {"unit": panel.units, "cohort": np.where(panel.start == NEVER, 0, panel.start + 1)}
    by_unit |= {column: found.values for column, found in panel.columns.items()}
    keywords = design.study.matching.model_dump(exclude_unset=True) | dict(design.estimation)
    if panel.cluster is not None:
        by_unit["group"], keywords["cluster"] = panel.cluster, "group"
    if panel.weights is not None:
        by_unit["w"], keywords["weights"] = panel.weights.values, "w"
    frame = pd.DataFrame(
        {
            column: np.repeat(values, n_periods if values.ndim == 1 else 1)
            for column, values in by_unit.items()
        }
    )
    frame = frame.assign(period=np.tile(panel.periods, len(panel.units)), y=panel.outcomes["y"].ravel())

    if panel.treatment is not None:
        frame["treated"] = panel.treatment.ravel()
    if panel.survey:
        world = design.world
        frame = pd.DataFrame(world.people(np.random.default_rng(5))).eval("cohort = 5 * (unit == 0)")
        step = {"by": ["unit", "period"], "weights": "w", "adjust": "age" if world.adjusts else None}
        keywords["prepare"] = [
            {"collapse": step | {"sampling_unit": "village" if world.names_villages else None}}
        ]
    keywords = {"cohort": "cohort", **design.data, **keywords}

    result = postmatch.analyze(frame, unit="unit", time="period", outcomes=["y"], **keywords)
    overall, measured = result.effects.iloc[0], draw.overall()
    assert (measured.estimate, measured.std_error) == pytest.approx(
        (overall.estimate, overall.std_error), rel=1e-10
    )


def test_a_draw_is_the_same_in_any_batch():
    design = DESIGNS["50-units"]
    np.testing.assert_array_equal(run_draws(design, 3, range(6))[4:], run_draws(design, 3, range(4, 6)))
    assert (run_draws(design, 3, range(1))[0, 0, 0] != run_draws(design, 4, range(1))[0, 0, 0]).all()


def test_a_figure_outside_its_range_is_reported():
    design = DESIGNS["shared-controls"]
    results = np.zeros((100, 3, 5))
    results[:95, 0, 3], results[:90, 1, 3], results[:, 2, 3] = 1, 1, 1
    assert [row["met"] for row in check(design, summarize(design, results))] == [True, False, False]
