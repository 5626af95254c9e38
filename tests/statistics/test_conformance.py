"""What every value of `matching.method` must do. A new one is tested here as soon as its file exists."""

import html

import numpy as np
import pandas as pd
import pytest
from panels import staggered_panel

from postmatch.estimation.context import Context
from postmatch.estimation.estimator import Changes
from postmatch.estimation.registry import method_named
from postmatch.panel.loading import build_panel
from postmatch.results.stages import COLUMNS
from postmatch.study.conflicts import NOT_WHEN_FITTED
from postmatch.study.method_names import FITTED_METHODS, METHODS

from .checks import EFFECT_KEYS, assert_same, assert_sound, overall, row, rows, run

YEARS, COHORTS, COVARIATES = range(2001, 2006), (2003, 2005), ["age", "size"]
KEYS = {
    "effects": EFFECT_KEYS,
    "specifications": ["cohort", "test", "specification"],
    "pretrends": ["cohort", "test"],
    "pooled": ["specification"],
    "decomposition": ["component"],
}


def panel(noise, n_units=160):
    """The effect is 2 + 0.5 e, and trends are linear in `age` and `size`. The treated are older.

    Both are whole numbers, so most treated units have a twin, and the others leave a gap to correct.
    """
    frame = staggered_panel(n_units, years=YEARS, cohorts=COHORTS, selection=1.0, n_states=20, seed=1)
    rng, age, time = np.random.default_rng(0), frame.x1.round(), frame.year - frame.first_treated
    level, weight = rng.normal(size=(2, n_units + 1))[:, frame.unit]
    trend = (age - 0.3 * frame["size"]) * (frame.year - 2000)
    y = level + trend + frame.treated * (2 + 0.5 * time)
    y += noise * rng.normal(size=len(frame))
    return frame.assign(age=age, y=y, trend=trend, w=np.exp(weight / 2), rich=1 * (frame.income > 0))


QUIET, NOISY = panel(0), panel(1)
SURVEY = {"weights": "w", "cluster": "state"}


@pytest.fixture(scope="module", params=METHODS)
def method(request):
    return request.param


def suited(method, frame):
    """A method that is fitted to the outcome takes no covariates, so it is spared their trends."""
    return frame.assign(y=frame.y - frame.trend) if method in FITTED_METHODS else frame


@pytest.fixture(scope="module")
def study(method):
    def analyze(frame, **keys):
        keys = {"method": method, "covariates": COVARIATES} | keys
        if method in FITTED_METHODS:
            kept = {key: value for key, value in keys.items() if key not in NOT_WHEN_FITTED}
            keys = {key: "clean" if value == "not_yet" else value for key, value in kept.items()}
        return run(suited(method, frame), **keys)

    return analyze


@pytest.fixture(scope="module")
def plain(study):
    return study(NOISY, subgroups="rich")


@pytest.fixture(scope="module")
def survey(study):
    return study(NOISY, **SURVEY)


def assert_same_tables(found, expected, but=()):
    for name, keys in KEYS.items():
        table = getattr(expected, name).drop(columns=list(but), errors="ignore")
        assert_same(getattr(found, name), table, keys, rtol=1e-6)


def planted(effects):
    time = effects.event_time.astype(float)
    return np.where(time < 0, 0, 2 + 0.5 * time)


@pytest.mark.parametrize(
    "keys", [{"exact": "rich", "controls": "not_yet"}, SURVEY | {"lags": {"rich": 2}, "baseline": "last"}]
)
def test_without_noise_the_planted_effects_come_back(study, keys):
    effects = study(QUIET, **keys).effects.dropna(subset="event_time")
    assert set(effects.cohort.dropna()) == set(COHORTS)
    np.testing.assert_allclose(effects.estimate, planted(effects), atol=1e-8)


def test_with_noise_the_band_holds_them_and_the_error_is_of_the_right_size(study):
    effects = study(panel(1, 2000)).effects
    events = rows(effects, level="event")
    assert ((events.band_low < planted(events)) & (planted(events) < events.band_high)).all()
    # Cohort 2005 sets one year against four, and the noise has a variance of 1.
    last = row(effects, level="cohort", cohort=2005)
    assert last.conf_low < 2 < last.conf_high
    true_error = np.sqrt(1.25 * (1 / last.effective_treated + 1 / last.effective_controls))
    assert last.std_error == pytest.approx(true_error, rel=0.1)


def test_the_target_is_the_weighted_mean_effect_of_the_treated_that_are_kept(study):
    result = study(QUIET.assign(y=QUIET.y + QUIET.treated * QUIET.w), weights="w")
    kept = QUIET[QUIET.unit.isin(rows(result.weights, treated=True).query("weight > 0").unit)]
    w = kept.groupby("unit").w.first()
    effect = w + np.where(kept.groupby("unit").first_treated.first() == 2003, 2.5, 2)
    found = overall(result)
    assert found.estimate == pytest.approx(np.average(effect, weights=w))
    assert (found.n_treated, found.effective_treated) == pytest.approx((len(w), w.sum() ** 2 / (w @ w)))


def test_the_order_of_rows_and_the_labels_of_units_and_clusters_play_no_part(study, survey):
    names = np.random.default_rng(0).permutation(161)
    frame = NOISY.assign(unit=[f"u{names[unit]}" for unit in NOISY.unit], state=-NOISY.state)
    assert_same_tables(study(frame.sample(frac=1, random_state=1), **SURVEY), survey)


def test_the_covariates_origin_and_common_scale_play_no_part_nor_does_the_weights_scale(study, survey):
    frame = NOISY.assign(age=1e4 * NOISY.age + 1e7, size=1e4 * NOISY["size"] - 3, w=1e6 * NOISY.w)
    assert_same_tables(study(frame, **SURVEY), survey)


def test_equal_weights_are_no_weights(study, plain):
    assert_same_tables(study(NOISY.assign(w=7.5), weights="w"), plain, but=["weight_left_out"])


@pytest.mark.parametrize("scale", [1e-12, -1e12])
def test_results_are_in_the_outcomes_units_whatever_is_added_by_unit_and_period(method, study, plain, scale):
    # A fitted method's penalty goes by the spread of all one-period changes, which only a line leaves alone.
    by_period = NOISY.year - 2000 if method in FITTED_METHODS else np.cos(NOISY.year)
    shifted = NOISY.y + 1e3 * (np.sin(NOISY.unit) + by_period)
    effects = study(NOISY.assign(y=scale * shifted, trend=scale * NOISY.trend)).effects
    effects[["estimate", "std_error"]] /= [scale, abs(scale)]
    assert_same(effects, plain.effects, EFFECT_KEYS, ["estimate", "std_error", "df", "p_value"])


def test_a_cluster_for_each_unit_is_no_clustering(study):
    """With weights, so that no closed form stands in for the influence values."""
    clustered, single = (study(NOISY, weights="w", cluster=name).effects for name in ("unit", None))
    assert_same(clustered, single, EFFECT_KEYS)


def test_copies_of_the_units_within_their_clusters_add_no_precision(method, study):
    """In two large cells. Where controls are sparse, copies crowd out the neighbours that show the noise."""
    copies = pd.concat([NOISY.assign(unit=NOISY.unit + 1000 * copy) for copy in range(3)])
    found, expected = (study(frame, covariates="rich", **SURVEY).effects for frame in (copies, NOISY))
    if method in FITTED_METHODS:
        # Its penalty goes by the number of units, so the weights move. Ignored clusters would give 0.58.
        assert (found.std_error / expected.std_error).min() > 0.9
        return
    assert_same(found, expected, EFFECT_KEYS, ["estimate"])
    # An allowance for a control's leverage may shrink, which is about 1 in the 96 controls.
    assert_same(found, expected, EFFECT_KEYS, ["std_error", "df"], rtol=1 / 96)


@pytest.mark.parametrize("name", ["plain", "survey"])
def test_the_corrected_weights_and_the_gaps_each_give_the_estimate(method, name, request):
    result = request.getfixturevalue(name)
    context = Context(build_panel(suited(method, NOISY), result.study), result.study)
    outcome = context.outcome("y", context.planner.plan("y"))
    for cohort, [term] in zip(COHORTS, outcome.design.overall, strict=True):
        estimator, match = term.estimator, term.estimator.match
        before, after = np.split(outcome.values, [YEARS.index(cohort)], axis=1)
        # Beside the outcome's change, one that no model explains.
        baseline = np.average(before, 1, list(rows(result.period_weights, cohort=cohort).weight) or None)
        change = np.column_stack([after.mean(axis=1) - baseline, np.sin(np.arange(len(after)))])
        fit = estimator.fit(Changes(change[match.request.treated], change[match.request.pool]))
        assert fit.value[0] == pytest.approx(row(result.effects, level="cohort", cohort=cohort).estimate)

        treated, total = estimator.weights.treated, estimator.weights.total
        of_pool = estimator.corrected_weight @ change[match.request.pool]
        assert (treated.weight @ change[treated.units] - of_pool) / total == pytest.approx(fit.value)
        assert np.average(fit.gaps, 0, treated.weight[treated.weight > 0]) == pytest.approx(fit.value)
        sums = estimator.corrected_weight.sum(), estimator.weights.controls.weight.sum()
        assert sums == pytest.approx((total, total))


def test_every_table_has_its_columns_and_rows(method, plain, survey):
    assert_sound(plain)
    coefficient = row(survey.pooled, specification="matched").estimate
    assert survey.decomposition.value.sum() == pytest.approx(coefficient)
    declared, sizes = method_named(method), {name: len(getattr(plain, name)) for name in COLUMNS}
    # Only reversals and preparation fill the first three, and not every method pairs units.
    may_be_empty = {"exposure", "histories", "preparation", "findings", "matches"}
    may_be_empty |= {"summaries", "relative_effects"}  # None is asked for, and the outcome can be negative.
    is_fitted = method in FITTED_METHODS
    empty = {"balance", "overall_balance", "overlap", "sensitivity"} if is_fitted else {"period_weights"}
    empty |= set() if declared.words.efficiency_heading else {"efficiency"}
    assert {name for name, size in sizes.items() if not size} - may_be_empty == empty
    levels = {"overall": 1, "cohort": 2, "event": 7, "calendar": 3, "cell": 10}
    assert plain.effects.level.value_counts().to_dict() == levels
    expected = {"balance": 8, "overall_balance": 4, "match_quality": 2, "covariance": 49, "paths": 10}
    assert {name: sizes[name] for name in expected} == expected | dict.fromkeys(empty & set(expected), 0)
    # The first cohort's two pre-periods leave none to hold out of a fit.
    assert list(plain.specifications.specification) == [*declared.specifications] * (4 - is_fitted)
    assert list(plain.sample.groupby("cohort").n_treated.sum()) == [32, 32]

    reported = rows(plain.specifications, test="effect", specification="reported")
    assert_same(reported, rows(plain.effects, level="cohort"), ["cohort"], ["estimate", "std_error", "df"])
    assert row(plain.alternatives, alternative="reported").std_error == pytest.approx(
        overall(plain).std_error
    )
    for table in (plain.alternatives, plain.leave_one_out, rows(plain.subgroups, level="overall")):
        assert table.estimate.notna().all()
    assert "diagnostic_failed" not in set(plain.findings.code)


def test_the_report_speaks_in_the_methods_words(method, plain, tmp_path, monkeypatch):
    # Drawing would take most of this file's time, and tests/report/ looks at the figures.
    monkeypatch.setattr("postmatch.report.figures.canvas.Drawing.svg", "")
    page = html.unescape(plain.report(tmp_path / "report.html").read_text(encoding="utf-8"))
    declared = method_named(method)
    words = declared.words
    for phrase in (
        f"differences after {words.step}",
        f"The usual practice is to {words.verb} and",
        f"never {words.likened} one another",
        f"{words.adjusted.capitalize()} controls",
        words.quality_heading,
        *declared.describe(plain.study, str, True),
        declared.describe_errors(True)[0],
        *declared.labels.get("specifications", {}).values(),
    ):
        assert phrase in page
    assert ('id="efficiency"' in page) == bool(words.efficiency_heading)
