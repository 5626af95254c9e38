"""Planted ids, lines, paths and figures, searched for in all that a report consists of."""

import base64
import html
import json
import re
import zipfile
from dataclasses import replace

import docx
import numpy as np
import openpyxl
import pandas as pd
import pytest
from panels import KEYS, staggered_panel

import postmatch
from postmatch.analysis import Result
from postmatch.panel.loading import load_panel
from postmatch.pipeline.publish.study_identity import command
from postmatch.report.disclosure import publishable
from postmatch.report.disclosure.quotations import Quotations
from postmatch.report.disclosure.small_groups import HIDDEN_MESSAGE
from postmatch.report.sections import declared
from postmatch.report.view import StudyView
from postmatch.results.stage import Shown, Table
from postmatch.results.stages import TABLES
from postmatch.study.loading import load_study, study_from_keywords

STUDY = """
output: FOLDER/out
prepare:
  - join: {path: FOLDER/sizes.csv, by: [region]}
  - keep: firm != "Zq'firm 007" & region != "Zqregoin 1" & year >= "2001"
data: {path: FOLDER/firms.csv, unit: firm, time: year, cohort: first_treated, outcomes: [y], cluster: region}
matching: {covariates: [x1, size, region]}
estimation: {subgroups: [region]}
"""


def with_report(results, **keys):
    report = results.study.report.model_copy(update=keys)
    return replace(results, study=results.study.model_copy(update={"report": report}))


def readable(folder):
    """The text of all that is published, but for the tables, with the figures inside the pages."""
    paths = [path for path in folder.rglob("*") if path.suffix in (".html", ".svg", ".tex")]
    text = "\n".join(path.read_text(encoding="utf-8") for path in paths)
    for path in (*folder.glob("*.docx"), *folder.glob("*.xlsx")):
        with zipfile.ZipFile(path) as file:
            text += "\n".join(file.read(name).decode() for name in file.namelist() if name.endswith(".xml"))
    return html.unescape(re.sub(r'base64,([^"]*)', lambda data: base64.b64decode(data[1]).decode(), text))


@pytest.fixture(scope="module")
def planted(tmp_path_factory):
    """Every id and line has "Zq" in it."""
    folder = tmp_path_factory.mktemp("secret home")
    frame = staggered_panel(200)
    frame["firm"] = frame["unit"].map("Zq'firm {:03d}".format).replace({"Zq'firm 011": "zq'firm 010"})
    frame["region"] = (frame["unit"] % 12).map("Zqregion {}".format)
    treated, control = (frame["unit"][frame["first_treated"] == start].iloc[-1] for start in (2003, 0))
    frame.loc[frame["unit"] == treated, "region"] = "Zqregion 12"
    frame.loc[(frame["unit"] == control) & (frame["year"] > 2003), "y"] = 5000
    text = frame[["firm", "year", "first_treated", "y", "x1", "region"]].to_csv(index=False)
    (folder / "firms.csv").write_text(f"{text}Source: Zq's 'private' register\n")
    sizes = pd.DataFrame({"region": [f"Zqregion {n}" for n in range(14)], "size": np.arange(14) % 5})
    (folder / "sizes.csv").write_text(f"{sizes.to_csv(index=False)}\nNote: Zq was asked\n")
    (folder / "study.yaml").write_text(STUDY.replace("FOLDER", str(folder)))
    study = load_study(folder / "study.yaml")
    return folder, Result(load_panel(study), study).results


def test_no_page_figure_or_latex_file_holds_an_id_a_line_or_a_path(planted, publish, blank_pictures):
    folder, results = planted
    output = publish(with_report(results, formats=["html", "docx", "xlsx"]), folder / "out")
    text, findings = readable(output.folder), output.table("findings")
    assert [line for line in text.splitlines() if "Zq" in line or "zq'" in line] == []
    assert "secret home" not in text + (output.folder / "provenance.json").read_text()
    for words in ("Unit [withheld] alone holds", "of notes left out", 'year >= "2001"', "region = #01"):
        assert words in text
    naming = findings["code"][(findings["message"] + findings["advice"]).str.contains("Zq")]
    codes = {"extreme_unit", "join_unmatched", "similar_values", "treated_only_category", "value_not_found"}
    assert codes <= set(naming)
    record = json.loads((output.folder / "provenance.json").read_text())
    assert record["data"]["path"] == record["study"]["data"]["path"] == "../firms.csv"
    assert record["joined"][0]["path"] == record["study"]["prepare"][0]["join"]["path"] == "../sizes.csv"
    assert "Zq" not in " ".join(record["data"]["reading"])


def test_name_units_brings_back_the_names_but_no_path(planted, publish):
    text = readable(publish(with_report(planted[1], name_units=True)).folder)
    for words in ("heaviest is unit Zq", "Unit Zq", "Source: Zq", "region = Zqregion", '!= "Zq'):
        assert words in text
    assert "secret home" not in text


def test_numbered_categories_keep_their_figures_and_lose_their_order(planted):
    before, after = (results.tables["balance"] for results in (planted[1], publishable(planted[1])[0]))
    figures = before.columns.drop("covariate").tolist()
    pairs = before.merge(after, on=figures)[["covariate_x", "covariate_y"]]
    assert len(after) == len(before) <= len(pairs)
    assert not before["smd"].equals(after["smd"])


@pytest.mark.parametrize(
    ("expression", "shown"),
    [
        ("county != 1001 & year > 2003", "county != ? & year > 2003"),
        ("floor(county / 1000) in [6, 48]", "floor(county / ?) in [?, ?]"),
        ("ifelse(state == 6, 2011, 0) > 0", "ifelse(state == ?, ?, ?) > ?"),
        ("name == 'Acme' | size > 6", "name == ? | size > 6"),
        ('year >= "2011Q3"', 'year >= "2011Q3"'),
    ],
)
def test_a_step_loses_its_ids_and_keeps_its_thresholds(expression, shown):
    steps = [{"derive": {"state": "floor(county / 1000)"}}, {"keep": expression}]
    study = study_from_keywords(**KEYS | {"unit": "county"}, prepare=steps)
    assert Quotations(study).expression(expression) == shown.replace("?", "[withheld]")


def test_the_recorded_command_has_no_absolute_path(planted, monkeypatch):
    folder, results = planted
    monkeypatch.chdir(folder)
    overrides = [f"output={folder}/trial", f"data={{path: {folder}/firms.csv}}"]
    assert (
        command(folder / "study.yaml", overrides, results.study)
        == "postmatch run study.yaml --config output=trial 'data={path: firms.csv}'"
    )


def small_cohort(**keywords):
    """Two units start in 2004, and only they have figures near 7,777, or a covariate near 55."""
    frame = staggered_panel(n_outcomes=2, cohorts=(2003, 2005))
    two = frame["unit"].isin(frame["unit"][frame["first_treated"] == 0].unique()[:2])
    frame.loc[two, "first_treated"] = 2004
    frame.loc[two, "x1"] = 55.5
    frame.loc[two & (frame["year"] >= 2004), "y"] += 7777
    frame.loc[(frame["first_treated"] > 0) & ~two, "y2"] = np.nan
    keywords = {
        "covariates": ["x1"],
        "neighbors": 4,
        "bias_correction": False,
        "outcomes": ["y", "y2"],
    } | keywords
    return postmatch.analyze(frame, **KEYS | keywords)


def telling(output):
    text = re.sub(r' (d|x|y|width|height|transform|viewBox)="[^"]*"', "", readable(output.folder))
    return set(re.findall(r"7,77|55\.5", text))


@pytest.mark.parametrize("keywords", [{}, {"controls": "not_yet", "incomplete": "keep"}])
def test_min_units_hides_a_small_cohort_everywhere_and_says_so(publish, keywords):
    results = small_cohort(**keywords).results
    output = publish(with_report(results, min_units=3))
    assert telling(output) == set()
    if not keywords:
        assert telling(publish(with_report(results, min_units=2))) == {"7,77", "55.5"}
    assert "That hides every estimate for y2" in output.html
    for name in ("report.html", "latex/outcome-001-effects.tex", "figures/outcome-001-paths.svg"):
        assert "fewer than 3 units is hidden" in (output.folder / name).read_text(encoding="utf-8")
    assert output.table("effects").query("level == 'cohort' and cohort == 2004")["estimate"].max() > 7000

    shown = publishable(with_report(results, min_units=3))[0].tables
    for name, table in shown.items():
        if "cohort" in table and name not in ("adoption", "sample", "findings", "match_quality"):
            figures = table[table["cohort"] == 2004].filter(regex="estimate|std_error|p_value|mean|treated$")
            assert (
                figures.drop(columns=["n_treated", "effective_treated"], errors="ignore")
                .isna()
                .all(axis=None)
            ), name
    large = "outcome == 'y' and level == 'cohort' and cohort != 2004"
    pd.testing.assert_series_equal(
        *(own["effects"].query(large)["estimate"] for own in (shown, results.tables))
    )


def test_min_units_holds_in_the_workbook(tmp_path):
    def telling_cells(min_units):
        path = postmatch.report.save(with_report(results, min_units=min_units), tmp_path / "a.xlsx")
        cells = [cell for sheet in openpyxl.load_workbook(path) for row in sheet.values for cell in row]
        return [cell for cell in cells if re.search(r"(?<![\d.])(7,?7\d\d|55\.5)\b", str(cell))]

    results = small_cohort().results
    assert telling_cells(2) and not telling_cells(3)


def test_a_study_that_is_all_too_small_has_a_report_without_estimates(tmp_path):
    result = small_cohort(outcomes=["y2"], min_units=3)
    page = result.report(tmp_path / "report.html").read_text(encoding="utf-8")
    assert "No estimate is shown, because each rests on fewer than 3" in page
    assert page.count("<figure>") == 1
    assert docx.Document(result.report(tmp_path / "report.docx")).tables == []
    with pytest.raises(postmatch.StudyError, match="too few units"):
        result.plot()


def test_the_robustness_tables_lose_their_ids(planted):
    for name in ("leave_one_out", "subgroups"):
        before, after = (results.tables[name] for results in (planted[1], publishable(planted[1])[0]))
        assert "Zq" in before.to_csv()
        assert "Zq" not in after.to_csv()
        assert sorted(after["estimate"].dropna()) == sorted(before["estimate"].dropna())


def test_min_units_covers_the_robustness_tables():
    frame = staggered_panel()
    few = frame["unit"].isin(frame["unit"][frame["first_treated"] == 2003].unique()[:3])
    frame["kind"] = np.where(few | (frame["unit"] % 2 == 0) & (frame["first_treated"] == 0), "rare", "usual")
    frame.loc[few, "first_treated"] = 2004
    results = postmatch.analyze(frame, **KEYS, subgroups=["kind"], min_units=4).results
    shown = publishable(results)[0].tables
    assert {"difference", "equality"} <= set(results.tables["subgroups"]["level"])
    assert set(shown["subgroups"]["group"]) == {"usual"}
    assert set(shown["subgroups"]["level"]) == {"overall", "event"}
    assert "2004" in set(results.tables["leave_one_out"]["left_out"])
    assert set(shown["leave_one_out"]["left_out"]) == {"2003", "2005"}


def test_periods_that_are_text_are_not_taken_for_names():
    frame = staggered_panel().assign(year=lambda rows: rows["year"].map("Q1{}".format))
    results = postmatch.analyze(frame, **KEYS | {"cohort": None, "treatment": "treated"}).results
    assert any("'Q12001'" in sentence for sentence in publishable(results)[0].source.reading)


def test_ids_are_withheld_however_their_column_is_spelt(publish):
    frame = staggered_panel(160, cohorts=(2004,))
    frame["unit"] += 880_000
    frame["state"] = (frame["unit"] % 4).map(dict(enumerate(["Zq = 1", "Zq (lag 1)", "Zq\\1", "Zq' & <b>"])))
    control = frame["unit"][frame["first_treated"] == 0].iloc[-1]
    frame.loc[(frame["unit"] == control) & (frame["year"] > 2003), "y"] = 5000
    frame["region"] = (frame["unit"] % 3).map("Zq{}".format)
    result = postmatch.analyze(
        frame,
        **KEYS,
        prepare=[{"keep": "UNIT != 880003"}],
        cluster="state",
        covariates=["x1", "State"],
        lags={"Region": 1},
        subgroups=["STATE"],
        alternatives={"regions": {"cluster": "region"}},
    )
    assert result.findings["message"].str.contains("Unit 880").any()
    assert result.balance["covariate"].str.contains(r"\(lag 1\) = Zq").any()
    text = readable(publish(result.results).folder)
    assert re.findall(r".{,40}(?:Zq|(?<![\w.])880\d{3}\b).{,20}", text) == []


@pytest.mark.parametrize("method", ["mahalanobis", "entropy"])
def test_no_warning_gives_away_the_effect_of_a_cohort_of_one(publish, method):
    frame = staggered_panel(80, cohorts=(2005,))
    lone = frame["unit"] == frame["unit"][frame["first_treated"] == 0].iloc[0]
    frame.loc[lone, ["first_treated", "x1"]] = [2003, 0]
    frame.loc[lone & (frame["year"] >= 2003), "y"] += 640
    results = postmatch.analyze(frame, **KEYS, covariates=["x1"], method=method, min_units=5).results
    (message,) = results.tables["findings"].query("code == 'cohort_mix'")["message"]
    span = re.search(r"span [\d.]+", message)[0]
    assert float(span[5:]) > 600
    text = readable(publish(results).folder)
    assert span not in text
    assert "The event study mixes cohorts" in text


def test_a_finding_shows_its_figures_only_if_it_says_whom_they_describe():
    results = with_report(small_cohort(outcomes=["y"]).results, min_units=3)
    cases = [
        (None, None, False),
        ("overall", None, True),
        ("cohort", None, True),
        ("cohort", 2003, True),
        ("cohort", 2004, False),
        ("effects", None, False),
        ("counts", 2004, True),
    ]
    findings = pd.DataFrame(cases, columns=["describes", "cohort", "shows"])
    findings = findings.assign(
        severity="warning", code="new", message="It is 7.", advice="", ids=None, match=None, subgroup=None
    )
    for outcome in ("y", None):
        tables = {**results.tables, "findings": findings.assign(outcome=outcome)}
        shown = publishable(replace(results, tables=tables))[0].tables["findings"]
        assert shown["message"].tolist() == ["It is 7." if shows else HIDDEN_MESSAGE for *_, shows in cases]


@pytest.mark.parametrize(("describes", "shows"), [("", False), ("effects", False), ("overall", True)])
def test_a_new_table_is_withheld_unless_it_is_declared_safe(monkeypatch, describes, shows):
    results = with_report(small_cohort(outcomes=["y"]).results, min_units=3)
    headings = {"firm": "Firm", "state": "State", "most": "Most"}
    layout, shown = "outcome firm:unit state:text most", Shown("effects", "New", headings)
    monkeypatch.setitem(TABLES, "new", Table("new", "", layout, shown, describes, ids={"state": None}))
    rows = pd.DataFrame({"outcome": ["y"], "firm": ["Zq1"], "state": ["Zq2"], "most": [4321.0]})
    results = replace(results, tables={**results.tables, "new": rows})
    exhibit = repr(declared.exhibits(StudyView(results).outcomes[0])["new"])
    assert ("4,321" in exhibit) == shows
    assert ("is hidden" in exhibit) != shows
    assert "Zq" not in exhibit


def test_a_line_of_the_file_is_withheld_even_if_it_sounds_like_one_of_ours():
    line = "1 line of notes left out, starting with line 9: 'Zq: never treated is written 0'."
    assert "Zq" not in Quotations(study_from_keywords(**KEYS)).message(line)
