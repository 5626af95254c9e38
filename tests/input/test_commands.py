"""postmatch init and postmatch check."""

import re
import shutil

import numpy as np
import pandas as pd
import pytest
import yaml
from input.checks import CONFIG, FILES
from panels import staggered_panel, switching_panel

from postmatch.cli import main
from postmatch.study.loading import load_study


@pytest.fixture
def postmatch(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        status = main([*map(str, arguments)])
        return status, "".join(capsys.readouterr())

    return run


@pytest.fixture
def draft(postmatch, tmp_path, capsys):
    def init(*arguments):
        assert main(["init", *map(str, arguments)]) == 0
        text, init.said = capsys.readouterr()
        (tmp_path / "study.yaml").write_text(text, encoding="utf-8")
        return tmp_path / "study.yaml"

    return init


def roles(study):
    data = study.data
    return data.unit, data.time, data.cohort or data.treatment, data.outcomes, study.matching.covariates


@pytest.mark.parametrize("name", ["config.yaml", "nsw.yaml"])
def test_the_draft_of_an_example_is_the_example(name, draft):
    example = load_study(CONFIG / name)
    assert roles(load_study(draft(example.data.path))) == roles(example)


@pytest.mark.parametrize("name", ["portal.csv", "excel-continental.csv", "merged-cells.xlsx", "stata-14.dta"])
def test_drafts_of_awkward_files_pass_the_check(name, draft, postmatch):
    path = draft(shutil.copy(FILES / name, "my data"))
    found = str(roles(load_study(path))).lower()
    assert found == str(("id", "quarter", "start", ["sales"], ["region", "size"]))
    assert postmatch("check", path)[0] == 0


def test_a_draft_finds_a_treatment_and_quotes_odd_names(draft, postmatch):
    frame = staggered_panel(60)[["y", "treated", "year", "unit", "x1"]]
    frame["ever"] = frame.groupby("unit").treated.transform("max")
    names = ["no", 'a: "b" #c', "2020", "né\n", "[x], y"]
    frame.set_axis([*names, "ever"], axis=1).to_csv("panel.csv", index=False)
    path = draft("panel.csv")
    assert roles(load_study(path)) == ("né", "2020", names[1], ["no"], ["[x], y"])
    assert postmatch("check", path)[0] == 0


def test_what_cannot_be_guessed_is_left_to_fill_in(draft, postmatch, tmp_path):
    (tmp_path / "wide.csv").write_text("id,y2001,y2002\n1,2.5,3\n2,4.5,1\n")
    path = draft("wide.csv")
    assert "FILL IN" in path.read_text()
    status, text = postmatch("check", path)
    assert status == 2
    assert "data.unit is required" in text
    status, text = postmatch("init", "nowhere.csv")
    assert status == 2
    assert "nowhere.csv" in text


STUDY = "data: {path: panel.csv, unit: unit, time: year, cohort: first_treated, outcomes: [y, y2]}\n"


def test_check_shows_cohorts_drops_and_warnings_and_writes_nothing(postmatch, tmp_path):
    frame = staggered_panel(100, cohorts=(2001, 2002, 2005, 2005), n_outcomes=2)
    frame.loc[frame.unit == frame.unit[frame.first_treated == 0].min(), "y2"] = np.nan
    frame.to_csv("panel.csv", index=False)
    (tmp_path / "study.yaml").write_text(STUDY + "matching: {lags: {income: 2}}\nreport: {labels: {y3: Y}}")
    status, text = postmatch("check", "study.yaml")
    assert status == 0
    text = re.sub(r"\s+", " ", text)
    for words in (
        "600 rows, 100 units",
        "never treated 60 dropped: treated in the first period 10 cohort 2002 10 cohort 2005 20",
        "2005 2001 to 2004 2005 to 2006 20 59 1 control (outcome missing)",
        "For y, cohort 2002 cannot be estimated",
        "report.labels names y3",
    ):
        assert words in text
    assert sorted(path.name for path in tmp_path.iterdir()) == ["panel.csv", "study.yaml"]


def test_check_reports_mistakes_in_the_study_and_the_data_together(postmatch, tmp_path):
    frame = staggered_panel(20)
    frame.loc[1, "year"] = 2001
    frame.to_csv("panel.csv", index=False)
    (tmp_path / "study.yaml").write_text(STUDY + "matching: {neighbours: 2}\nestimation: {level: 95}")
    status, text = postmatch("check", "study.yaml")
    assert status == 2
    for words in ("mean neighbors?", "estimation.level", "no column 'y2'", "unit 1 in period 2001"):
        assert words in text


@pytest.mark.parametrize("start", ["did", "g"])
def test_init_sees_through_the_helper_columns_of_a_regression(draft, postmatch, start):
    panel = staggered_panel()
    cohort = panel["first_treated"].where(panel["first_treated"] > 0)
    frame = panel[["unit", "year", "x1", "y"]].assign(
        post=(panel["year"] > 2003) * 1, treat=cohort.notna() * 1, event=panel["year"] - cohort
    )
    frame[start] = panel["treated"] if start == "did" else cohort.fillna(np.inf)
    frame.to_csv("panel.csv", index_label="row")
    study = draft("panel.csv")
    assert roles(load_study(study)) == ("unit", "year", start, ["y"], ["x1"])
    assert postmatch("check", study)[0] == 0


def test_a_draft_leaves_out_weights_ids_and_notes(draft):
    frame = staggered_panel(60)[["unit", "year", "first_treated", "x1", "y"]]
    frame = frame.assign(
        pop_wt=frame.x1.abs(),
        tax_id=frame.unit * 977,
        record=frame.unit + 500,
        notes=np.where(frame.unit % 2, "checked", "see file"),
        **{f"m{power}": frame.y**power for power in range(2, 9)},
    )
    frame.to_csv("panel.csv", index=False)
    path = draft("panel.csv")
    assert roles(load_study(path)) == ("unit", "year", "first_treated", ["y"], ["x1"])
    assert "# weights: pop_wt" in path.read_text()
    assert "m8]" in path.read_text()


@pytest.mark.parametrize(
    ("name", "values", "step", "time"),
    [
        ("sex", [1, 2], "keep: sex == 1", "year"),
        ("age group", ["15: young", "old", "all"], "`age group` ==", "year"),
        ("month", range(1, 13), "year_month: year * 100 + month", "year_month"),
    ],
)
def test_a_draft_names_the_further_column_that_identifies_rows(draft, postmatch, name, values, step, time):
    frame = staggered_panel(30)[["unit", "year", "first_treated", "y"]].rename(columns={"unit": "st"})
    frame = frame.assign(stpop=frame.index * 37 + 5000).merge(pd.DataFrame({name: values}), how="cross")
    frame.assign(y=frame.y + frame.index / 7).to_csv("panel.csv", index=False)
    path = draft("panel.csv")
    assert roles(load_study(path))[:3] == ("st", time, "first_treated")
    assert step in path.read_text()
    assert postmatch("check", path)[0] == 0


def test_a_draft_counts_repeated_rows(draft):
    frame = staggered_panel(30)
    pd.concat([frame, frame[:2]]).to_csv("panel.csv", index=False)
    assert (
        "unit and year do not quite identify the rows: they repeat in 2 rows"
        in draft("panel.csv").read_text()
    )


def test_a_draft_clusters_counties_by_state(draft, postmatch):
    assert load_study(draft(CONFIG / "counties.csv")).data.cluster == "state"
    pd.read_csv(CONFIG / "counties.csv").drop(columns="state").to_csv("panel.csv", index=False)
    assert load_study(path := draft("panel.csv")).data.cluster == "state_fips"
    assert postmatch("check", path)[0] == 0


def test_a_draft_finds_one_cohort_among_blanks(draft):
    frame = (
        staggered_panel(30, cohorts=(2003,)).drop(columns="treated").replace({"first_treated": {0: np.nan}})
    )
    frame.to_csv("panel.csv", index=False)
    assert load_study(draft("panel.csv")).data.cohort == "first_treated"


@pytest.mark.parametrize(("rows_lost", "rule"), [(0, "drop"), (5, "keep")])
def test_init_keeps_units_with_gaps_and_offers_weights_as_such(tmp_path, capsys, rows_lost, rule):
    frame = staggered_panel().assign(survey_weight=lambda rows: rows.x2.abs())
    frame.drop(index=range(1, 1 + 7 * rows_lost, 7)).to_csv(tmp_path / "panel.csv", index=False)
    assert main(["init", str(tmp_path / "panel.csv")]) == 0
    draft = capsys.readouterr().out
    study = yaml.safe_load(draft)
    assert study["estimation"]["incomplete"] == rule
    assert "# weights: survey_weight" in draft
    assert "survey_weight" not in study["matching"]["covariates"]


@pytest.mark.parametrize(("name", "with_cohort"), [("treated", False), ("union", False), ("union", True)])
def test_init_leaves_the_estimand_to_the_user_if_treatment_ends(draft, postmatch, name, with_cohort):
    frame = switching_panel()[["unit", "year", "treated", "x1", "y"]]
    n_ending = frame.unit[frame.groupby("unit").treated.diff() < 0].nunique()
    if with_cohort:
        frame["first_year"] = frame.year.where(frame.treated == 1).groupby(frame.unit).transform("min")
    frame.rename(columns={"treated": name}).to_csv("panel.csv", index=False)
    path = draft("panel.csv")
    text = path.read_text()
    assert roles(load_study(path)) == ("unit", "year", name, ["y"], ["x1"])
    assert all(f"'{name}' goes back to 0 in {n_ending} units" in each for each in (text, draft.said))
    status, said = postmatch("check", path)
    assert status == 2
    assert "data.reversals to first_start" in said
    for choice in ("first_start", "episodes"):
        path.write_text(text.replace("  reversals:", f"  reversals: {choice}"))
        assert postmatch("check", path)[0] == 0


@pytest.mark.parametrize("start", ["first_treated", "treated"])
def test_init_takes_no_outcome_or_dummy_for_a_treatment_that_ends(draft, start):
    panel = staggered_panel()
    panel[["unit", "year", start]].assign(
        employed=1 * (panel.income > 0),
        adoption=1 * (panel.year == panel.first_treated),
        reform_year=1 * (panel.year == 2003),
    ).to_csv("panel.csv", index=False)
    path = draft("panel.csv")
    assert roles(load_study(path))[2] == start
    assert "employed" in load_study(path).data.outcomes
    assert "reversals" not in path.read_text() + draft.said


@pytest.mark.parametrize("lagged", ["treated_lag1", "L_treated", "post_reform"])
def test_init_takes_no_lag_for_the_treatment(draft, lagged):
    panel = staggered_panel()
    frame = panel[["unit", "year", "y"]].assign(**{lagged: panel.groupby("unit").treated.shift(fill_value=0)})
    frame.assign(policy=panel.treated).to_csv("panel.csv", index=False)
    path = draft("panel.csv")
    assert roles(load_study(path))[2] == "policy"
    assert "this is a guess" not in path.read_text()


@pytest.mark.parametrize("lagged", ["lag_treated", "union"])
def test_init_marks_a_guess_and_matches_on_nothing_called_treatment(draft, lagged):
    panel = staggered_panel()
    frame = panel[["unit", "year", "x1", "y"]].assign(treatment=panel.unit % 3)
    frame[lagged] = panel.groupby("unit").treated.shift(fill_value=0)
    frame.to_csv("panel.csv", index=False)
    path = draft("panel.csv")
    assert roles(load_study(path))[2:] == (lagged, ["y"], ["x1"])
    assert re.search(f"treatment: {lagged} +# CHOOSE, as this is a guess", path.read_text())


@pytest.mark.parametrize(("rival", "delay"), [("ever_treated", 0), ("treated_lag", 1)])
def test_init_sees_a_treatment_that_ends_beside_one_that_lasts(draft, rival, delay):
    frame = switching_panel()[["unit", "year", "treated", "y"]]
    lasting = frame.groupby("unit").treated.cummax()
    frame.insert(0, rival, lasting.groupby(frame.unit).shift(delay, fill_value=0))
    frame.to_csv("panel.csv", index=False)
    assert roles(load_study(draft("panel.csv")))[2:4] == ("treated", ["y"])
    assert "'treated' goes back to 0" in draft.said


def people():
    frame = pd.DataFrame([(i, year) for i in range(60) for year in range(2001, 2007)], columns=["i", "year"])
    treated = (frame.i % 3 == 0) & (frame.year >= 2004)
    return frame.assign(treated=treated * 1, y=np.random.default_rng(0).normal(size=360).round(3))


def test_init_doubts_a_cohort_that_the_treatment_contradicts(draft):
    people().assign(cohort=lambda f: 2001 + f.i % 6).to_csv("panel.csv", index=False)
    text = draft("panel.csv").read_text()
    assert "cohort and treated disagree" in text
    assert re.search("cohort: cohort +# CHOOSE", text)


def test_init_finds_people_within_households(draft, postmatch):
    frame = people().assign(hh=lambda f: np.sqrt(f.i * 8).astype(int))
    frame["person"] = frame.groupby(["hh", "year"]).cumcount() + 1
    frame.drop(columns="i").to_csv("panel.csv", index=False)
    study = load_study(draft("panel.csv"))
    assert (list(study.data.unit_columns), list(study.prepare)) == (["hh", "person"], [])
    assert postmatch("check", "study.yaml")[0] == 0


@pytest.mark.parametrize("header", [True, False])
def test_init_asks_for_the_names_that_a_file_lacks(draft, header):
    people().to_csv("panel.csv", index=False, header=header)
    assert ("column_names" in draft("panel.csv").read_text()) != header
