"""The stacked data, against the reported estimates and the frame that it came from."""

import csv

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from panels import KEYS, staggered_panel, switching_panel
from sklearn.linear_model import LinearRegression

import postmatch
from postmatch.diagnostics.stacked import stacked
from postmatch.report.paper.data_file import stata_names, write_stacked

X = {"covariates": ["x1", "x2"]}


def weighted_panel():
    return staggered_panel(120).assign(people=lambda frame: 100.0 + 40 * (frame["unit"] % 7))


def by_stack(rows, outcome, baseline):
    """(Σ w ΔY − Σ K̃ ΔY) / N in each stack, with its number of post-periods and the treated's mean gap."""
    for _, stack in rows.dropna(subset=outcome).groupby("stack"):
        wide = stack.pivot(index="unit", columns="event_time", values=outcome)
        units = stack.groupby("unit").first()
        post = wide.loc[:, 0:]
        change = post.mean(axis=1) - wide[[t for t in wide if t in baseline]].mean(axis=1)
        treated = units[units["treated"] == 1]
        yield {
            "cohort": stack["cohort"].iloc[0],
            "n_post": post.shape[1],
            "effect": (change * units["corrected_weight"] * (2 * units["treated"] - 1)).sum()
            / treated["weight"].sum(),
            "gap": np.average(treated[f"effect_{outcome}"], weights=treated["weight"]),
        }


def assert_gives_the_cohort_effects(result, outcome="y", baseline=range(-9, 0)):
    stacks = pd.DataFrame(by_stack(result.stacked(), outcome, baseline)).query("n_post > 0")
    reported = result.effects.query("level == 'cohort' and outcome == @outcome")
    assert len(reported) == stacks["cohort"].nunique() > 1
    for row in reported.itertuples():
        own = stacks[stacks["cohort"] == row.cohort]
        for column in ("effect", "gap"):
            assert np.average(own[column], weights=own["n_post"]) == pytest.approx(row.estimate, abs=1e-9)


@pytest.mark.parametrize(
    "keywords",
    [
        {},
        {"bias_correction": False, "neighbors": 3},
        {"method": "entropy", "weights": "people"},
        {"method": "doubly_robust", "cluster": "state"},
        {"method": "propensity", "weights": "people"},
        {"method": "cem", "bins": {"x1": 3, "x2": 2}},
        {"controls": "not_yet", "caliper": 0.5},
        {"window": {"pre": 2, "post": 2}, "lags": {"income": 2}, "exact": ["region"]},
    ],
    ids=str,
)
def test_corrected_weights_and_gaps_give_the_reported_effects(keywords):
    assert_gives_the_cohort_effects(postmatch.analyze(weighted_panel(), **KEYS, **X, **keywords))


def test_they_do_so_with_anticipation_with_gaps_and_for_episodes():
    frame = staggered_panel(120, cohorts=(2004, 2005))
    anticipating = postmatch.analyze(frame, **KEYS, **X, anticipation=1)
    assert_gives_the_cohort_effects(anticipating, baseline=range(-9, -1))
    frame.loc[frame.index % 23 == 0, "y"] = np.nan
    kept = postmatch.analyze(frame, **KEYS, **X, incomplete="keep", baseline="last")
    assert_gives_the_cohort_effects(kept, baseline=[-1])
    keys = KEYS | {"cohort": None, "treatment": "treated", "reversals": "episodes", "history": 2}
    episodes = postmatch.analyze(switching_panel(), **keys, covariates=["x1"], window={"post": 2})
    assert_gives_the_cohort_effects(episodes, baseline=[-1])


def test_outcomes_share_a_stack_only_if_they_share_its_units():
    frame = staggered_panel(120, n_outcomes=3)
    frame.loc[frame["unit"] % 9 == 0, "y2"] = np.nan
    result = postmatch.analyze(frame, **KEYS | {"outcomes": ["y", "y2", "y3"]}, **X)
    rows = result.stacked()
    assert rows["stack"].nunique() == 4
    assert not rows.duplicated(["stack", "unit", "period"]).any()
    assert (rows["y"].isna() == rows["y3"].isna()).all() and (rows["y"].isna() == rows["y2"].notna()).all()
    for outcome in ("y", "y2", "y3"):
        assert_gives_the_cohort_effects(result, outcome)


def test_rows_hold_the_users_values_and_the_weights_of_that_table():
    frame = weighted_panel()
    keywords = {"covariates": ["income", "region", "size"], "categorical": ["size"], "lags": {"y": 1}}
    result = postmatch.analyze(frame, **KEYS, **keywords, cluster="state", weights="people")
    rows, source = result.stacked(), frame.set_index(["unit", "year"])
    now, before = (
        source.loc[zip(rows["unit"], t, strict=True)] for t in (rows["period"], rows["cohort"] - 1)
    )
    for name in ("y", "state", "region", "size"):
        assert rows[name].tolist() == now[name].tolist()
    assert rows["income"].tolist() == before["income"].tolist()
    assert rows["y (lag 1)"].tolist() == before["y"].tolist()
    assert (rows["event_time"] == rows["period"] - rows["cohort"]).all()
    assert rows["effect_y"].isna().tolist() == (rows["treated"] == 0).tolist()
    columns = ["cohort", "unit", "treated", "weight"]
    listed = rows.query("event_time == 0 and weight > 0")[columns]
    assert listed.to_numpy().tolist() == result.weights[columns].to_numpy().tolist()


def test_pairs_are_numbered_only_if_no_control_is_shared():
    frame = staggered_panel(120)
    assert "pair" not in postmatch.analyze(frame, **KEYS, **X).stacked()
    result = postmatch.analyze(frame, **KEYS, **X, replace=False, bias_correction=False)
    pairs = result.stacked().query("event_time == 0").pivot(index="pair", columns="treated", values="unit")
    assert sorted(zip(pairs[1], pairs[0], strict=True)) == sorted(
        zip(result.matches["treated_unit"], result.matches["control_unit"], strict=True)
    )


@pytest.fixture(scope="module")
def awkward():
    """Dates, ids that a float cannot hold, and names that clash with ours or with Stata's."""
    frame = staggered_panel(60).drop(columns="treated")
    frame["unit"] += 2**60
    frame["year"] = pd.to_datetime(frame["year"].astype(str))
    frame["first_treated"] = pd.to_datetime(frame["first_treated"].astype(str), format="%Y", errors="coerce")
    names = {"y": "weight", "x1": '=a,"b"', "x2": "in", "state": "effect_weight", "income": "Lön 2"}
    keywords = KEYS | {"outcomes": ["weight"], "covariates": ['=a,"b"', "in", "Lön 2", "region"]}
    labels = {"weight": "Body weight"}
    result = postmatch.analyze(
        frame.rename(columns=names), **keywords, cluster="effect_weight", labels=labels
    )
    return stacked(result._context, ["weight"])


def test_a_users_column_gives_way_to_ours(awkward):
    assert list(awkward.frame)[6:] == [
        *("weight", "corrected_weight", "effect_weight_data"),
        *('=a,"b"', "in", "Lön 2", "region", "weight_data", "effect_weight"),
    ]


def test_another_reader_finds_the_data_and_its_labels_in_the_stata_file(awkward, tmp_path):
    write_stacked(awkward, tmp_path / "stacked.dta")
    read, about = pyreadstat.read_dta(tmp_path / "stacked.dta", apply_value_formats=True)
    assert list(read)[9:12] == ["a_b", "v_in", "Lön_2"]
    assert [about.column_names_to_labels[name] for name in ("a_b", "weight_data")] == [
        '=a,"b"',
        "Body weight",
    ]
    assert [*map(int, read["unit"])] == awkward.frame["unit"].tolist()
    assert pd.to_datetime(read["period"]).tolist() == awkward.frame["period"].tolist()
    assert read["region"].tolist() == awkward.frame["region"].tolist()
    for name in ("corrected_weight", "weight_data", "effect_weight"):
        np.testing.assert_array_equal(read[name], awkward.frame[name])


def test_parquet_and_csv_keep_every_name_and_no_heading_is_a_formula(awkward, tmp_path):
    for kind in ("parquet", "csv"):
        write_stacked(awkward, tmp_path / f"stacked.{kind}")
    pd.testing.assert_frame_equal(
        pd.read_parquet(tmp_path / "stacked.parquet"), awkward.frame, check_dtype=False
    )
    with (tmp_path / "stacked.csv").open(encoding="utf-8", newline="") as file:
        header, *lines = csv.reader(file)
    assert header == [name.replace("=", "'=") for name in awkward.frame]
    assert [float(line[7]) for line in lines] == awkward.frame["corrected_weight"].tolist()


def test_stata_names_are_valid_and_distinct():
    columns = ["a b", "a_b", "2020", "%", "str12", "_n", "x" * 40, "x" * 41]
    expected = ["a_b_2", "a_b", "v_2020", "v_", "v_str12", "n", "x" * 32, "x" * 30 + "_2"]
    assert stata_names(columns) == expected


@pytest.mark.parametrize("cluster", ["state", "employer"])
def test_a_regression_package_on_the_stacked_file_gives_the_row_stacked(cluster, tmp_path):
    frame = weighted_panel().assign(employer=lambda frame: (frame["unit"] + frame["year"] // 2) % 25)
    result = postmatch.analyze(frame, **KEYS, **X, cluster=cluster, weights="people", window={"pre": 3})
    write_stacked(stacked(result._context, ["y"]), tmp_path / "stacked.dta")
    rows = pd.read_stata(tmp_path / "stacked.dta").query("weight > 0")
    read_at = frame.set_index(["unit", "year"]).loc[zip(rows["unit"], rows["cohort"] - 1, strict=True)]
    assert rows[cluster].tolist() == read_at[cluster].tolist()
    effects = [pd.get_dummies(rows["stack"] * 10_000 + rows[name]) for name in ("unit", "period")]
    x = np.column_stack([rows["treated"] * (rows["event_time"] >= 0), *effects])
    found = LinearRegression().fit(x, rows["y"], rows["weight"]).coef_[0]
    assert found == pytest.approx(result.pooled.set_index("specification").estimate["stacked"])
