"""Each alternative is a separate run with its keys; the warning fires on a planted disagreement."""

import numpy as np
import pytest
from panels import KEYS, staggered_panel

import postmatch
from postmatch.estimation import context

FIGURES = ["estimate", "std_error", "df", "p_value", "conf_low", "conf_high", "n_treated", "n_controls"]
X = ["x1", "x2"]
UNPAIRED = dict.fromkeys(["neighbors", "replace", "caliper", "bias_correction", "pairing", "max_gap"])
BUILT_IN = {
    "no_matching": UNPAIRED | dict.fromkeys(["covariates", "exact", "lags", "method", "bins", "categorical"]),
    "baseline_last": {"baseline": "last"},
    "baseline_mean": {"baseline": "mean"},
    "controls_not_yet": {"controls": "not_yet"},
    "controls_never": {"controls": "never"},
    "neighbors_4": {"neighbors": 4},
    "neighbors_1": {"neighbors": 1},
    "no_bias_correction": {"bias_correction": False},
    "bias_correction": {"bias_correction": True},
    "mahalanobis": {"method": "mahalanobis"},
    "propensity": {"method": "propensity", "bins": None},
    "doubly_robust": UNPAIRED | {"method": "doubly_robust", "bins": None},
    "entropy": UNPAIRED | {"method": "entropy", "bins": None},
    "anticipation_1": {"anticipation": 1},
    "no_weights": {"weights": None},
    "incomplete_keep": {"incomplete": "keep"},
    "incomplete_drop": {"incomplete": "drop"},
    "synthetic": UNPAIRED
    | dict.fromkeys(["covariates", "exact", "bins", "incomplete"])
    | {"method": "synthetic"},
}


def field_panel(n_units=120, seed=0):
    """With weights, gaps, a cohort of one, and cells that have a single control."""
    frame = staggered_panel(n_units, cohorts=(2004, 2005), n_outcomes=2, seed=seed)
    rng = np.random.default_rng(seed)
    frame["w"] = rng.lognormal(size=n_units + 1)[frame.unit]
    frame["gappy"] = frame.y.mask(rng.random(len(frame)) < 0.06)
    frame["cell"] = frame.unit % 45
    frame.loc[frame.unit == frame.unit[frame.first_treated > 0].min(), "first_treated"] = 2006
    return frame


def analyze(frame, **keys):
    return postmatch.analyze(frame, **KEYS | {"covariates": X} | keys)


def assert_same(found, separate):
    expected = separate.effects.query("level == 'overall'")
    np.testing.assert_allclose(found[FIGURES].astype(float), expected[FIGURES].astype(float), rtol=1e-9)


DESIGNS = {
    "two outcomes": {"outcomes": ["y", "y2"]},
    "weights, clusters, gaps": {
        "weights": "w",
        "cluster": "state",
        "outcomes": ["gappy"],
        "incomplete": "keep",
    },
    "not yet, varying": {
        "controls": "not_yet",
        "covariates": ["x1", "income"],
        "baseline": "last",
        "neighbors": 2,
        "caliper": 1.0,
    },
    "entropy, same cohorts": {"method": "entropy", "same_cohorts": True, "window": {"pre": 2, "post": 2}},
    "doubly robust, gaps": {"method": "doubly_robust", "outcomes": ["gappy"]},
    "lone controls": {"exact": ["cell"], "bias_correction": False},
    "cem": {"method": "cem", "bins": {"x1": 3, "x2": 2}, "bias_correction": ["income"]},
}


@pytest.mark.parametrize("keys", DESIGNS.values(), ids=DESIGNS)
def test_each_built_in_alternative_is_a_separate_run(keys):
    frame = field_panel()
    result = analyze(frame, **keys)
    table = result.alternatives
    assert table.alternative.iloc[0] == "reported"
    assert table.estimate.count() >= 7
    for name, found in table.groupby("alternative"):
        changed = keys | ({} if name == "reported" else BUILT_IN[name])
        if found.estimate.isna().all():
            assert found.note.str.startswith("Not estimated").all()
            with pytest.raises(postmatch.StudyError):
                analyze(frame, **changed)
        else:
            assert_same(found, analyze(frame, **changed))
    assert ("no_weights" in set(table.alternative)) == ("weights" in keys)
    assert table.alternative.str.startswith("incomplete").any() == (keys.get("outcomes") == ["gappy"])


def test_with_anticipation_weights_that_drift_are_read_earlier_though_no_covariate_varies():
    frame = staggered_panel(80).assign(w=lambda f: np.exp(f.income / 2))
    found = analyze(frame, weights="w").alternatives.query("alternative == 'anticipation_1'")
    assert_same(found, analyze(frame, weights="w", anticipation=1))


def test_balance_is_judged_on_the_reported_covariates_too():
    result = analyze(field_panel(400), alternatives={"less": {"covariates": ["size"]}})
    smd = result.alternatives.set_index("alternative").max_abs_smd
    balance = result.overall_balance.assign(smd=lambda own: own.smd.abs()).groupby("sample").smd.max()
    assert smd["reported"] == pytest.approx(balance["after"])
    assert smd["no_matching"] == pytest.approx(balance["before"])
    assert smd["entropy"] < 1e-6
    assert smd["less"] > 0.3


def test_named_alternatives_read_their_own_columns_and_leave_the_main_study_alone():
    frame = field_panel()
    for column, every in (("w", 7), ("state", 5), ("income", 3)):
        frame[column] = frame[column].mask(frame.unit % every == 0)
    main = {"periods": [2002, 2003, 2004, 2005], "outcomes": ["y", "y2"]}
    named = {
        "stricter": {"caliper": 0.2, "level": 0.9},
        "more": {"covariates": [*X, "income", "size"], "categorical": ["size"]},
        "weighted": {"weights": "w"},
        "clustered": {"cluster": "state", "method": "entropy"},
        "longer": {"periods": None, "lags": {"y": 2}},
    }
    result, plain = analyze(frame, **main, alternatives=named), analyze(frame, **main)
    for name, keys in named.items():
        assert_same(
            result.alternatives[result.alternatives.alternative == name], analyze(frame, **main | keys)
        )
    for name in ("effects", "sample", "balance"):
        assert getattr(result, name).equals(getattr(plain, name))
    assert result.alternatives.alternative.nunique() == plain.alternatives.alternative.nunique() + len(named)


def test_one_that_cannot_be_estimated_says_why_and_stops_nothing():
    named = {"typo": {"covariates": ["x11"]}, "tight": {"caliper": 1e-9}}
    result = analyze(field_panel(), alternatives=named)
    notes = result.alternatives.set_index("alternative").note
    assert "Did you mean 'x1'?" in notes["typo"]
    assert "no control in reach" in notes["tight"]
    assert result.alternatives.estimate.isna().sum() == 2
    assert (result.findings.code == "alternative_not_estimated").sum() == 2


@pytest.mark.parametrize(
    ("named", "message"),
    [
        ({"a": {"calipre": 1}}, "'a' cannot change 'calipre'.*Did you mean caliper"),
        ({"a": {"outcomes": ["y2"]}}, "cannot change 'outcomes'"),
        ({"a": {"neighbors": 0}}, "'a': neighbors must be a whole number"),
        ({"a": {"method": "entropy", "caliper": 1}}, "caliper does not apply"),
        ({"a": {}}, "changes nothing"),
        ({"reported": {"neighbors": 2}}, "Choose another"),
        (["entropy"], "must be true, false, or names"),
    ],
)
def test_a_mistake_in_a_named_alternative_is_refused(named, message):
    with pytest.raises(postmatch.StudyError, match=message):
        analyze(staggered_panel(40), alternatives=named)


def test_matches_are_shared_with_the_main_design_and_among_outcomes(monkeypatch):
    made, make = [], context.Context.match

    def counting(self, request, *rest):
        settings = self.study.matching
        if request.key not in self._matches and not request.fitted_to:
            made.append((settings.method, settings.neighbors, len(settings.covariates)))
        return make(self, request, *rest)

    monkeypatch.setattr(context.Context, "match", counting)
    result = analyze(staggered_panel(80, cohorts=(2004,), n_outcomes=3), outcomes=["y*"])
    assert result.alternatives.estimate.count() == 3 * 11
    assert len(made) == len(set(made)) == 6
    assert analyze(staggered_panel(40), alternatives=False).alternatives.empty


def test_the_warning_needs_a_well_balanced_design_that_disagrees():
    frame = staggered_panel(600, cohorts=(2005,), effect=0.0, selection=1.0)
    sound = analyze(frame)
    table = sound.alternatives.set_index("alternative")
    assert table.estimate["no_matching"] > table.conf_high["reported"]
    assert "alternative_disagrees" not in set(sound.findings.code)

    frame["y"] += 1.5 * ((frame.first_treated > 0) & (frame.year >= 2004))
    result = analyze(frame, method="entropy")
    assert "baseline_last" in result.findings.query("code == 'alternative_disagrees'").message.item()
    assert "baseline_last" in repr(result)


def test_the_bias_that_the_correction_removes_is_no_disagreement():
    result = analyze(staggered_panel(1000, effect=0.0, noise=0.01, selection=1.0))
    table = result.alternatives.set_index("alternative")
    assert table.max_abs_smd["no_bias_correction"] < 0.1
    assert table.difference["no_bias_correction"] > 4 * table.difference_std_error["no_bias_correction"]
    assert table.estimate["no_bias_correction"] > table.conf_high["reported"]
    assert "alternative_disagrees" not in set(result.findings.code)


def test_not_yet_is_left_out_where_it_would_take_too_many_matches(monkeypatch):
    def not_yet(**keys):
        table = analyze(staggered_panel(), **keys).alternatives
        return table[table.alternative == "controls_not_yet"].iloc[0]

    monkeypatch.setattr("postmatch.diagnostics.alternatives.MOST_MATCHES", 2)
    assert "about 3 matches" in not_yet().note
    assert not_yet(window={"post": 2}).std_error > 0
    assert not_yet(alternatives={"controls_not_yet": {"controls": "not_yet"}}).std_error > 0
