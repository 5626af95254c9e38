"""Standard errors from the people, against regressions on the people's own rows."""

import numpy as np
import pandas as pd
import pytest
from reference_data import reference_file

import postmatch
from postmatch.cli import main
from postmatch.inference.estimates import BORROWED, SAMPLED
from postmatch.study.loading import load_study

KEYS = {"unit": "state", "time": "year", "cohort": "start", "outcomes": "y"}
QUICK = {"alternatives": False, "sensitivity": False}


def survey(n_states=3, n=900, starts=(2004,)):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"state": rng.integers(n_states, size=n), "year": rng.integers(2001, 2006, n)})
    frame["start"] = frame.state.map(dict(enumerate(starts))).fillna(0)
    on = (frame.start > 0) & (frame.year >= frame.start)
    return frame.assign(
        age=rng.normal(40, 10, n) + 5 * on,
        race=rng.choice([*"abc"], n),
        sex=rng.choice(["f", "m"], n),
        wt=rng.lognormal(size=n),
        village=frame.state * 100 + rng.integers(8, size=n),
        size=np.sqrt(frame.state + 1) % 1,
        y=lambda f: frame.state + 0.1 * f.age + (f.race == "b") + on + rng.normal(size=n),
    )


def analyze(frame, *later, collapse=(), **keys):
    step = {"collapse": {"by": ["state", "year"], **dict(collapse)}}
    return postmatch.analyze(frame, prepare=[step, *later], **KEYS | QUICK | keys)


def overall(result):
    return result.effects.query("level == 'overall'").iloc[0]


def regression(frame, on_means, by=("state", "year"), adjust=(), weights=None, sampling_unit=None, hc0=False):
    """The sandwich of least squares on a dummy for each cell and the traits."""
    cell = frame.groupby([*by]).ngroup()
    dummies = pd.get_dummies(cell, dtype=float)
    traits = [pd.get_dummies(frame[adjust], drop_first=True, dtype=float)] if adjust else []
    x, w = np.hstack([dummies, *traits]), frame[weights] if weights else pd.Series(1.0, frame.index)
    on_people = np.linalg.solve(x.T @ (x * w.to_numpy()[:, None]), x.T * w.to_numpy())
    residual = frame.y - x @ (on_people @ frame.y)
    a = np.ravel(on_means) @ on_people[: dummies.shape[1]]
    draw = frame[sampling_unit] if sampling_unit else pd.Series(frame.index, frame.index)
    share = (w / w.groupby(cell).transform("sum")).groupby([cell, draw]).sum()
    left = 1 if hc0 else 1 - 2 * share + (share**2).groupby(level=0).transform("sum")
    psi = ((a * residual).groupby([cell, draw]).sum() / np.sqrt(left)).groupby(level=1).sum()
    return pytest.approx((a @ frame.y, np.sqrt(psi @ psi)), rel=1e-6)


OVER_TIME = np.array([-1 / 3] * 3 + [1 / 2] * 2)


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"weights": "wt", "adjust": ["age", "race"]},
        {"sampling_unit": "village"},
        {"weights": "wt", "adjust": ["age", "race"], "sampling_unit": "village"},
    ],
)
def test_effects_and_placebos_equal_a_regression_on_the_people(keys):
    frame = survey()
    result = analyze(frame, collapse=keys)
    row, states = overall(result), [1, -0.5, -0.5]
    assert (row.estimate, row.std_error) == regression(frame, np.outer(states, OVER_TIME), **keys)
    assert row.n_people == len(frame)
    cell = result.effects.query("level == 'cell' and period == 2005").iloc[0]
    on_means = np.outer(states, [-1 / 3] * 3 + [0, 1])
    assert (cell.estimate, cell.std_error) == regression(frame, on_means, **keys)
    assert (result.effects.query("phase != 'reference'").note == SAMPLED).all()
    assert result.effects.query("level == 'event' and phase == 'post'").band_low.notna().all()
    assert result.pretrends.p_value.notna().all()
    codes = set(result.findings.code)
    assert "sampling_error_only" in codes
    assert not codes & {"borrowed_variance", "no_standard_error", "diagnostic_failed"}


def test_degrees_of_freedom_are_welchs():
    frame = survey(2, 200).query("year in [2003, 2004]")
    cells = frame.groupby(["state", "year"]).y
    parts, row = cells.var() / cells.size(), overall(analyze(frame))
    assert row.std_error**2 == pytest.approx(parts.sum())
    assert row.df == pytest.approx(parts.sum() ** 2 / (parts**2 / (cells.size() - 1)).sum())


@pytest.mark.parametrize(
    "keys",
    [
        {"covariates": ["size"], "neighbors": 2},
        {"covariates": ["size"], "method": "entropy"},
        {"covariates": ["size"], "method": "doubly_robust"},
        {"weights": "total_weight", "baseline": "last", "anticipation": 1},
        {"cluster": "state", "controls": "not_yet", "window": {"pre": 2, "post": 1}},
    ],
)
def test_the_error_follows_the_weight_of_each_mean(keys):
    """A mean's weight is how far the estimate moves with it."""
    frame = survey(5).assign(size=lambda f: f.state.map({0: 2.2, 1: 1, 2: 2, 3: 3, 4: 4}))
    means = frame.groupby(["state", "year"], as_index=False).agg(
        {"start": "first", "size": "first", "y": "size"}
    )
    probes = pd.DataFrame(np.eye(25)).add_prefix("p")
    means = means.assign(total_weight=means.y).join(probes)
    moved = postmatch.analyze(means, **KEYS | QUICK | keys | {"outcomes": [*probes]}).effects
    row = overall(analyze(frame, **keys))
    assert (row.estimate, row.std_error) == regression(frame, moved.query("level == 'overall'").estimate)


@pytest.mark.parametrize("n_states", [2, 7])
def test_a_triple_difference_within_one_state(n_states):
    frame, by = survey(n_states, 1400), ["state", "sex", "year"]
    keys = {"by": by, "adjust": ["age"], "sampling_unit": "village"}
    result = analyze(frame, collapse=keys, unit=by[:2], cluster="state", subgroups=["sex"])
    row = result.subgroups.query("level == 'difference'").iloc[0]
    states = [1] + [-1 / (n_states - 1)] * (n_states - 1)
    assert (row.estimate, row.std_error) == regression(
        frame, np.outer(np.outer(states, [-1, 1]), OVER_TIME), **keys
    )
    assert (row.note, overall(result).note) == (SAMPLED, SAMPLED if n_states == 2 else BORROWED)
    assert "sampling_error_only" in set(result.findings.code)


def test_enough_groups_keep_their_own_error():
    frame = survey(6, starts=(2003, 2004))
    means = frame.groupby(["state", "year"], as_index=False)[["start", "y"]].mean()
    result, plain = analyze(frame), postmatch.analyze(means, **KEYS | QUICK)
    assert overall(result).std_error == pytest.approx(overall(plain).std_error)
    assert (result.effects.query("level == 'cohort'").note == SAMPLED).all()


def test_later_steps_keep_each_mean_with_its_people():
    frame = survey(4)
    after = overall(
        analyze(frame, {"keep": "state != 1 & year > 2001"}, {"fill": {}}, outcomes="y*", time="year")
    )
    before = overall(analyze(frame.query("state != 1 and year > 2001")))
    assert (after.std_error, after.n_people) == pytest.approx((before.std_error, before.n_people))


def test_no_error_without_people_to_give_one():
    frame = survey()
    assert pd.isna(overall(analyze(frame, {"derive": {"y": "y * 100"}})).std_error)
    assert pd.isna(overall(analyze(frame, collapse={"sum": ["y"]})).std_error)
    assert pd.isna(overall(analyze(frame.drop_duplicates(["state", "year"]))).std_error)
    assert pd.isna(overall(analyze(frame, collapse={"sampling_unit": "size"})).std_error)


@pytest.mark.parametrize(
    ("keys", "later", "saying"),
    [
        ({"adjust": ["y"]}, [], "is an outcome"),
        ({"adjust": ["size"]}, [], "within none"),
        ({"adjust": ["age", "born"]}, [], "within none"),
        ({"adjust": ["agee"]}, [], "Did you mean"),
        ({"sampling_unit": "state"}, [], "in both by and sampling_unit"),
        ({"adjust": ["age"]}, [{"derive": {"y": "y * 2"}}], "Derive the outcome before"),
        ({"adjust": ["age"]}, [{"collapse": {"by": ["state", "year"]}}], "only in the last collapse"),
    ],
)
def test_what_cannot_be_adjusted_is_refused(keys, later, saying):
    with pytest.raises(postmatch.StudyError, match=saying):
        analyze(survey().eval("born = year - age"), *later, collapse=keys)


@pytest.mark.parametrize(
    ("adjust", "published", "n"),
    [(None, (0.1906012, 0.0689574), 5626), (["male", "married", "age"], (0.2180677, 0.0701208), 5360)],
)
def test_workers_compensation_in_kentucky(adjust, published, n):
    path, by = reference_file("injury.csv"), ["highearn", "afchnge"]
    steps = [
        {"keep": "ky == 1"},
        {"collapse": {"by": by, "adjust": adjust}},
        {"derive": {"d": "highearn * afchnge"}},
    ]
    frame = pd.read_csv(path)
    row = overall(
        postmatch.analyze(frame, prepare=steps, unit=by[0], time=by[1], treatment="d", outcomes="ldurat")
    )
    people = frame.query("ky == 1").dropna(subset=adjust or []).eval("y = ldurat")
    assert published == regression(people, [1, -1, -1, 1], by, adjust, hc0=True)
    assert (row.estimate, row.std_error) == regression(people, [1, -1, -1, 1], by, adjust)
    assert row.n_people == n


def test_init_drafts_the_collapse(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    survey().drop(columns="size").rename_axis("person_id").to_csv("survey.csv")
    assert main(["init", "survey.csv"]) == 0
    (tmp_path / "study.yaml").write_text(capsys.readouterr().out)
    study = load_study(tmp_path / "study.yaml")
    keys = study.prepare[0].collapse
    assert (keys.by, keys.weights, keys.sampling_unit) == (["state", "year"], "wt", "village")
    assert (study.data.cohort, study.data.outcomes) == ("start", ["age", "y"])
    assert main(["check", "study.yaml"]) == 0
    assert "sampling the people" in " ".join(capsys.readouterr().out.split())
