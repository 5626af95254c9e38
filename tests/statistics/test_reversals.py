"""Treatment that ends: `reversals: first_start` and `episodes`."""

import re

import numpy as np
import pandas as pd
import pytest
from panels import staggered_panel, switching_panel
from reference_data import reference_file

from postmatch import StudyError, analyze

KEYS = {"unit": "unit", "time": "year", "treatment": "treated", "outcomes": "y"}
EPISODES = KEYS | {"reversals": "episodes"}
METHODS = ["mahalanobis", "standardized", "euclidean", "propensity", "cem", "entropy", "doubly_robust"]


def events(result):
    return result.effects.query("level == 'event'").set_index("event_time")


def wide(frame, column):
    return frame.pivot(index="unit", columns="year", values=column).to_numpy(float)


def by_hand(frame, history, lead, weighted=False, nearest=False):
    """One row for each episode: its unit, weight and effect at `lead`, and who is treated then."""
    on, y, x = wide(frame, "treated"), wide(frame, "y"), wide(frame, "x1")[:, 0]
    weight = np.nanmax(wide(frame, "people"), axis=1) if weighted else np.ones(len(on))
    found = []
    for start in range(history, on.shape[1] - lead):
        change, past = y[:, start + lead] - y[:, start - 1], on[:, start - history : start]
        for unit in np.flatnonzero((on[:, start - 1] == 0) & (on[:, start] == 1) & ~np.isnan(change)):
            controls = np.flatnonzero(
                (on[:, start] == 0) & (past == past[unit]).all(axis=1) & ~np.isnan(change)
            )
            if len(controls) and nearest:
                controls = controls[[np.abs(x[controls] - x[unit]).argmin()]]
            if len(controls):
                trend, share = (
                    np.average(own[controls], weights=weight[controls])
                    for own in (change, on[:, start + lead])
                )
                found.append((unit, weight[unit], change[unit] - trend, on[unit, start + lead], share))
    return pd.DataFrame(found, columns=["unit", "weight", "effect", "treated_on", "controls_on"])


@pytest.mark.parametrize(
    ("history", "post", "expected", "n_episodes"),
    [(1, 1, [-1.2042341], None), (4, 5, [-1.2135288, -1.4593706, -1.1505140, -0.7085344, -0.9027231], 96)],
)
def test_the_estimates_are_those_of_panelmatch(history, post, expected, n_episodes):
    result = analyze(
        pd.read_csv(reference_file("democracy.csv")),
        **EPISODES | {"unit": "wbcode2", "treatment": "dem"},
        history=history,
        baseline="last",
        same_cohorts=True,
        window={"pre": 1, "post": post},
    )
    assert events(result).loc[0:, "estimate"].tolist() == pytest.approx(expected, abs=5e-8)
    assert n_episodes in (None, events(result).at[0, "n_treated"])


@pytest.mark.parametrize(
    ("history", "weighted", "nearest"),
    [(1, False, False), (3, True, False), (2, True, True), (4, False, True)],
)
def test_event_rows_and_exposure_equal_a_loop_over_episodes(history, weighted, nearest):
    frame = switching_panel(80, seed=history)
    result = analyze(
        frame,
        **EPISODES,
        history=history,
        baseline="last",
        weights="people" if weighted else None,
        covariates=["x1"] * nearest,
        bias_correction=False,
    )
    found = events(result).join(result.exposure.set_index("event_time").drop(columns="outcome"))
    for lead in range(3):
        own = by_hand(frame, history, lead, weighted, nearest)
        expected = np.average(own[["effect", "treated_on", "controls_on"]], axis=0, weights=own["weight"])
        assert found.loc[lead, ["estimate", "treated_on", "controls_on"]].tolist() == pytest.approx(expected)
        assert found.loc[lead, ["n_treated", "n_treated_units"]].tolist() == [len(own), own["unit"].nunique()]
    before = found.loc[:-1]
    assert before.index.tolist() == list(range(-history, 0))
    assert before["treated_on"].tolist() == pytest.approx(before["controls_on"].tolist())


def test_blanks_in_the_treatment_and_outcome_are_never_filled_in():
    frame, rng = switching_panel(120), np.random.default_rng(1)
    for column in ("treated", "y"):
        frame[column] = frame[column].mask(rng.random(len(frame)) < 0.06)
    frame = frame[rng.random(len(frame)) > 0.03]
    result = analyze(frame, **EPISODES, history=2, baseline="last", incomplete="keep")
    for lead in range(3):
        expected = by_hand(frame, 2, lead).mean()
        assert events(result).at[lead, "estimate"] == pytest.approx(expected["effect"])
        treated_on = result.exposure.set_index("event_time").at[lead, "treated_on"]
        assert treated_on == pytest.approx(expected["treated_on"])
    dropping = analyze(frame, **EPISODES, history=2, baseline="last", window={"post": 2})
    keeping = overall(frame, history=2, baseline="last", window={"post": 2}, incomplete="keep")
    assert dropping.sample["could_keep"].sum() == keeping.n_treated > dropping.effects.at[0, "n_treated"]
    assert "treatment history missing" in set(result.sample["reason"])
    histories = [
        "".join("?" if np.isnan(on) else str(int(on)) for on in own) for own in wide(frame, "treated")
    ]
    undated = len(re.findall(r"0\?+1", " ".join(histories)))
    assert f" {undated} times." in result.findings.query("code == 'switch_in_gap'")["message"].item()


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "more", [{"cluster": "unit"}, {"weights": "size", "cluster": "state", "exact": "region"}]
)
def test_where_treatment_never_ends_episodes_give_the_first_cells_of_not_yet(method, more):
    frame = staggered_panel(240, cohorts=(2002, 2004, 2005), never_share=0.4)
    keys = KEYS | more | {"method": method, "covariates": ["x1", "income"], "baseline": "last"}
    first = "level == 'cell' and event_time == 0 and cohort > 2002"
    columns = ["cohort", "estimate", "std_error", "df", "n_treated", "n_controls"]
    ours = analyze(frame, **keys, reversals="episodes", history=2).effects
    theirs = analyze(frame, **keys, controls="not_yet").effects.query(first)[columns]
    assert set(ours["cohort"].dropna()) == {2004, 2005}
    assert ours.query(first)[columns].astype(float).to_numpy() == pytest.approx(
        theirs.astype(float).to_numpy(), nan_ok=True
    )


@pytest.mark.parametrize(
    "options",
    [
        *({"method": method} for method in METHODS if method not in ("cem", "propensity")),
        {"replace": False, "exact": "region"},
        {"weights": "people", "cluster": "state", "neighbors": 3},
        {"same_cohorts": True, "window": {"pre": 2, "post": 2}, "lags": {"y": 1}},
    ],
)
def test_a_planted_effect_is_found_exactly_and_every_episode_is_accounted_for(options):
    frame = switching_panel(300, n_years=6, noise=0)
    result = analyze(frame, **EPISODES, history=2, covariates=["x1", "x2"], **options)
    assert events(result).at[0, "estimate"] == pytest.approx(2, abs=1e-6)
    on = wide(frame, "treated")
    n_episodes = (np.diff(on) == 1).sum()
    assert result.sample["n_treated"].sum() == result.adoption.dropna()["n_units"].sum() == n_episodes
    assert result.sample.query("reason == 'treated throughout'")["n_controls"].sum() == on.all(axis=1).sum()
    assert list(result.pooled.specification) == ["stacked"]
    assert result.decomposition.empty and result.comparisons.empty
    assert {"pooled_unavailable", "treatment_changes_later"} <= set(result.findings["code"])


def test_units_are_the_clusters_even_where_a_history_has_one_control():
    frame, keys = switching_panel(60, switch=0.35), EPISODES | {"history": 4}
    plain, clustered = (analyze(frame, **keys, cluster=name).effects for name in (None, "unit"))
    averages = plain["level"].isin(["overall", "event"]) & (plain["event_time"].fillna(0) < 3)
    pd.testing.assert_frame_equal(plain[averages], clustered[averages])
    assert plain.at[0, "n_treated_clusters"] == plain.at[0, "n_treated_units"] < plain.at[0, "n_treated"]


@pytest.mark.parametrize("more", [{}, {"controls": "not_yet", "anticipation": 1, "weights": "people"}])
def test_first_start_is_the_study_of_a_treatment_that_is_kept_on(more):
    frame, keys = switching_panel(switch=0.1), KEYS | more | {"covariates": ["x1"]}
    ours = analyze(frame, **keys, reversals="first_start")
    theirs = analyze(frame.assign(treated=frame.groupby("unit")["treated"].cummax()), **keys)
    for table in ("effects", "sample", "pooled"):
        pd.testing.assert_frame_equal(getattr(ours, table), getattr(theirs, table))
    assert theirs.exposure.empty
    assert (ours.exposure["controls_on"] == 0).all()
    if not more:
        on = wide(frame, "treated")
        later = [own[own.argmax() + 2] for own in on if 0 < own.argmax() < on.shape[1] - 2]
        assert ours.exposure.set_index("event_time").at[2, "treated_on"] == pytest.approx(np.mean(later))


@pytest.mark.parametrize("n_units", [40, 450])
def test_the_histories_add_up_to_the_units_under_treatment(n_units):
    frame = switching_panel(n_units)
    runs = analyze(frame, **KEYS, reversals="first_start", controls="not_yet").histories
    usable = frame[frame.groupby("unit")["treated"].transform("first") == 0]
    for year, expected in usable.groupby("year")["treated"].sum().items():
        own = runs[(runs["first_period"] <= year) & (year <= runs["last_period"])]
        assert own["n_units"].sum() == usable["unit"].nunique()
        assert (own["n_units"] * own["share_on"]).sum() == pytest.approx(expected)
    assert runs["band"].max() == min(usable["unit"].nunique(), 200)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (
            KEYS,
            "switches off in .* first_start, for the effect of having begun.* episodes, for the effect of "
            "each",
        ),
        (KEYS | {"history": 2}, "history applies only to reversals: episodes"),
        (EPISODES | {"treatment": None, "cohort": "state"}, "which a cohort column does not say"),
        (EPISODES | {"controls": "not_yet"}, "controls does not apply"),
        (EPISODES | {"anticipation": 1}, "anticipation does not apply"),
        (EPISODES | {"experimental_controls": "x2"}, "experimental_controls does not apply"),
        (EPISODES | {"window": {"pre": 4}}, "Set history to 4"),
        (EPISODES | {"history": 9}, "it has 1 earlier period.* data.history asks for 9"),
        (EPISODES | {"treatment": "ending"}, "never goes from 0 in one period to 1 in the next"),
    ],
)
def test_what_cannot_be_estimated_is_refused_with_the_reason(keys, message):
    frame = switching_panel(40)
    with pytest.raises(StudyError, match=message):
        analyze(frame.assign(ending=frame["year"] < 2004), **keys)


def overall(frame, **keys):
    return analyze(frame, **EPISODES | keys).effects.iloc[0]


SHORT = {"history": 2, "covariates": ["x1"], "window": {"post": 2}}
COMPARED = ["estimate", "std_error", "n_treated", "n_treated_units", "n_controls"]


def test_each_alternative_is_the_study_that_it_names():
    frame = switching_panel(n_years=6)
    table = analyze(frame, **EPISODES, **SHORT, alternatives={"longer": {"history": 3}}).alternatives
    table = table.set_index("alternative")
    assert not table.index.str.startswith(("controls", "anticipation")).any()
    assert table["estimate"].notna().all()
    for name, keys in (("longer", {"history": 3}), ("no_matching", {"covariates": []})):
        assert table.loc[name, COMPARED].tolist() == pytest.approx(
            overall(frame, **SHORT | keys)[COMPARED].tolist()
        )
    with pytest.raises(StudyError, match="anticipation does not apply"):
        analyze(frame, **EPISODES, alternatives={"early": {"anticipation": 1}})


def test_a_subgroup_is_the_study_of_its_own_units():
    frame = switching_panel(n_years=6)
    table = analyze(frame, **EPISODES, **SHORT, subgroups=["region"]).subgroups
    own = {name: overall(part, **SHORT) for name, part in frame.groupby("region")}
    for row in table.query("level == 'overall'").itertuples():
        assert [getattr(row, name) for name in COMPARED] == pytest.approx(own[row.group][COMPARED].tolist())
    (difference,) = table.query("level == 'difference'").itertuples()
    assert difference.std_error == pytest.approx(np.hypot(own["north"].std_error, own["south"].std_error))


def test_subgroups_of_the_switchers_and_units_left_out_keep_their_controls():
    frame = switching_panel(n_years=6, switch=0.3)
    switches = frame.groupby("unit")["treated"].transform(lambda on: (on.diff() == 1).any())
    frame["kind"] = frame["region"].where(switches)
    result = analyze(frame, **EPISODES, history=2, window={"pre": 1, "post": 1}, subgroups=["kind"])
    own = by_hand(frame, 2, 0).assign(unit=lambda rows: rows["unit"] + 1)
    region = own["unit"].map(frame.groupby("unit")["region"].first())
    groups = result.subgroups.query("level == 'overall'")
    assert groups["estimate"].tolist() == pytest.approx(own.groupby(region)["effect"].mean().tolist())

    left_out = result.leave_one_out.query("kind == 'cluster'")
    for row in left_out.itertuples():
        theirs = own["unit"] == int(row.left_out)
        assert row.estimate == pytest.approx(own["effect"][~theirs].mean())
        assert (row.n_treated, row.n_treated_units) == (theirs.sum(), 1)
    assert left_out["n_treated"].max() > 1


def test_a_planted_drift_is_found_before_the_switch():
    frame = switching_panel(600, n_years=5, switch=0.15, noise=0.1)
    last = frame["year"] == 2005
    starts = frame["unit"].isin(frame["unit"][last & (frame["treated"].diff() == 1)])
    frame["y"] += 0.3 * (frame["year"] - 2001) * starts
    result = analyze(frame, **EPISODES, history=4, covariates=["x1"], baseline="last")
    trend = result.pretrends.query("test == 'trend'").iloc[0]
    assert trend.estimate == pytest.approx(0.3, abs=3 * trend.std_error)
    assert trend.std_error < 0.02
    # A straight drift is taken out by the smooth restriction, which leaves the planted effect.
    smooth = result.sensitivity.query("target == 'first' and restriction == 'smooth' and bound == 0").iloc[0]
    assert smooth.conf_low < 2 < smooth.conf_high < result.effects.at[0, "conf_low"]


@pytest.mark.parametrize("options", [{"replace": False, "pairing": "optimal"}, {"max_gap": {"x1": 0.3}}])
def test_no_pair_crosses_a_history(options):
    frame = switching_panel(n_years=6, switch=0.3)
    pairs, on = analyze(frame, **EPISODES, **SHORT, **options).matches, wide(frame, "treated")
    assert len(pairs) > 40
    for pair in pairs.itertuples():
        start = pair.cohort - 2001
        treated, control = (
            on[unit - 1, start - 2 : start + 1] for unit in (pair.treated_unit, pair.control_unit)
        )
        assert (treated - control).tolist() == [0, 0, 1]
