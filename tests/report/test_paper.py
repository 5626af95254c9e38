"""The paper's tables, the Word file, the workbook and the figures' files."""

import io
import re
from dataclasses import replace

import docx
import numpy as np
import openpyxl
import pandas as pd
import pytest
from panels import KEYS, staggered_panel
from PIL import Image
from pypdf import PdfReader

import postmatch
from postmatch.report import save
from postmatch.report.figures.heat_map import heat_map
from postmatch.report.file_names import is_exhibit
from postmatch.report.pages import Site
from postmatch.report.paper import tables, workbook
from postmatch.report.provenance import describe
from postmatch.report.view import StudyView
from postmatch.results.stages import TABLES


@pytest.fixture(scope="module")
def results():
    """The second outcome has no effect, and two units are a cohort, and the only treated of their region."""
    frame = staggered_panel(120, n_outcomes=2)
    frame["y2"] -= 2 * frame["treated"]
    never = frame["unit"][frame["first_treated"] == 0].unique()
    frame.loc[frame["unit"].isin(never[:2]), "first_treated"] = 2002
    frame.loc[frame["unit"].isin(never[:12]), "region"] = "islands"
    keywords = KEYS | {"outcomes": ["y", "y2"], "cluster": "state", "subgroups": ["region"]}
    return postmatch.analyze(
        frame, **keywords, covariates=["x1"], labels={"y": "Pay"}, sensitivity=False
    ).results


def asking(results, **keys):
    report = results.study.report.model_copy(update=keys)
    return replace(results, study=results.study.model_copy(update={"report": report}))


def lines(results, name):
    return [list(row.cells) for row in tables.exhibits(StudyView(results))[f"paper-{name}"].rows]


def printed(row, decimals):
    """An estimate with its stars, and its error, as Stata's esttab would have them."""
    stars = "***" if row.p_value < 0.01 else "**" if row.p_value < 0.05 else "*" if row.p_value < 0.1 else ""
    return f"{row.estimate:.{decimals}f}{stars}".replace("-", "−"), f"({row.std_error:.{decimals}f})"


def pair_at(table, name):
    at = [line[0] for line in table].index(name)
    return list(zip(table[at][1:], table[at + 1][1:], strict=True))


@pytest.mark.parametrize(
    ("name", "line", "source", "which"),
    [
        ("main", "Effect", "effects", "level == 'overall'"),
        ("event-study", "−2", "effects", "level == 'event' and event_time == -2"),
        ("designs", "No matching", "alternatives", "alternative == 'no_matching'"),
        ("subgroups", "north", "subgroups", "level == 'overall' and group == 'north'"),
    ],
)
def test_a_table_has_each_outcomes_estimate_over_its_error(results, name, line, source, which):
    expected = [printed(row, 4) for row in results.tables[source].query(which).itertuples()]
    assert pair_at(lines(asking(results, digits=4, stars=True), name), line) == expected


def test_the_main_table_has_the_baseline_and_the_counts_and_no_stars_unasked(results):
    overall = results.tables["effects"].query("level == 'overall'")
    shown = {name: cells for name, *cells in lines(results, "main")}
    for name, column in {
        "Effect": "estimate",
        "Baseline mean": "baseline_mean",
        "Treated units": "n_treated",
        "Control units": "n_controls",
        "Treated clusters": "n_treated_clusters",
    }.items():
        figures = [float(cell.replace("−", "-")) for cell in shown[name]]
        assert figures == pytest.approx(overall[column].tolist(), abs=5e-4)


def test_an_effect_of_2_75_with_an_error_of_1_34_keeps_its_digits(results):
    effects = results.tables["effects"].assign(estimate=2.7536, std_error=1.3419)
    shown = lines(replace(results, tables={**results.tables, "effects": effects}), "main")
    assert pair_at(shown, "Effect")[0] == ("2.75", "(1.34)")


def test_summaries_appear_if_there_are_any(results):
    assert "paper-summaries" not in tables.exhibits(StudyView(results))
    row = {"outcome": "y2", "summary": "long run", "estimate": 1.5, "std_error": 0.7, "p_value": 0.04}
    summed = replace(results, tables={**results.tables, "summaries": pd.DataFrame([row | {"note": None}])})
    shown = lines(asking(summed, digits=1, stars=True), "summaries")
    assert shown == [["long run", "–", "1.5**"], ["", "", "(0.7)"]]


def test_many_outcomes_go_on_in_further_tables_that_fit_the_page(many, typeset_latex):
    found = tables.exhibits(StudyView(many.results))
    assert [found[name].header[1:] for name in ("paper-main", "paper-main-2")] == [
        ["y", "Earnings", "y3"],
        ["y4", "y5", "y6", "y7"],
    ]
    assert "no estimate for y8" in found["paper-main"].note
    assert "Baseline mean" in typeset_latex(many.folder.glob("latex/paper-*.tex"))


def test_word_has_the_methods_real_tables_and_described_figures(results, tmp_path, blank_pictures):
    hiding = asking(results, min_units=5)
    document, site = (
        docx.Document(save(hiding, tmp_path / "a.docx")),
        Site(hiding, describe(hiding, [], None)),
    )
    text = [paragraph.text for paragraph in document.paragraphs]
    assert site.methods in text
    assert len(document.tables) == len(site.paper) == 5
    main, events, _, subgroups, _ = ([[c.text for c in row.cells] for row in t.rows] for t in document.tables)
    assert main == [["", "Pay", "y2"], *lines(results, "main")]
    # Only the cohort of two has a fifth period.
    assert events[-1] == ["4", "hidden", "hidden"] != lines(results, "event-study")[-2]
    assert "islands" in str(lines(results, "subgroups")) and "islands" not in str(subgroups)
    assert sum("fewer than 5 units is hidden" in paragraph for paragraph in text) > 3
    captions = re.findall(r"Figure \d+\. (.*)", document.element.body.xpath("string()"))
    assert captions[0].startswith("Pay: effect by time")
    assert len(document.inline_shapes) > 20
    assert all(len(alt) > 30 for alt in document.element.xpath("//wp:docPr/@descr"))


def test_the_workbook_has_every_table_but_those_of_units_with_numbers_as_numbers(results, tmp_path):
    sheets = pd.read_excel(save(results, tmp_path / "a.xlsx"), None, engine="openpyxl", dtype=object)
    listed = sheets.pop("contents").set_index("table")["rows"]
    assert listed.to_dict() == {n: len(results.tables[n]) for n in TABLES if n not in ("weights", "matches")}
    assert list(sheets) == list(listed.index[listed > 0])
    for name in ("effects", "pooled", "balance"):
        for column, values in results.tables[name].select_dtypes("number").items():
            assert not any(isinstance(cell, str) for cell in sheets[name][column])
            np.testing.assert_allclose(sheets[name][column].astype(float), values.astype(float), rtol=1e-15)


def test_the_workbook_hides_small_groups_and_says_what_it_lacks(results, tmp_path, monkeypatch):
    monkeypatch.setattr(workbook, "MOST_ROWS", len(results.tables["effects"]))
    sheets = pd.read_excel(save(asking(results, min_units=5), tmp_path / "a.xlsx"), None, engine="openpyxl")
    effects, notes = sheets["effects"], sheets["contents"].set_index("table")["note"]
    assert effects["estimate"].isna().tolist() == (effects["n_treated"] < 5).tolist()
    assert effects["estimate"].isna().any() and 2002 not in sheets["balance"]["cohort"].tolist()
    assert "fewer than 5" in notes["effects"] and "overlap" not in sheets
    assert "tables/covariance.csv" in notes["covariance"] and "covariance" not in sheets


def test_a_cell_keeps_its_kind(results, tmp_path):
    texts = ["=1+1", "{=A1}", "https://example.org", "007", "<r><t>a & b</t></r>"]
    dates = pd.to_datetime(["2020-03-01", "1850-01-01", None, None, None])
    frame = pd.DataFrame({"text": texts, "cohort": dates, "value": [-np.inf, 1e-300, None, 0, 2]})
    path = save(replace(results, tables={**results.tables, "covariance": frame}), tmp_path / "a.xlsx")
    text, cohort, value = (column[1:] for column in openpyxl.load_workbook(path)["covariance"].columns)
    assert [(cell.value, cell.data_type, cell.hyperlink) for cell in text] == [(t, "s", None) for t in texts]
    assert [cell.value for cell in cohort[:3]] == [dates[0], "1850-01-01 00:00:00", None]
    assert [cell.value for cell in value] == ["-inf", 1e-300, None, 0, 2]


def test_figures_come_in_the_kinds_asked_for_and_only_those_names_are_ours(results):
    def files():
        asked = asking(results, figure_formats=["pdf", "png"])
        return dict(Site(asked, describe(asked, [], None)).study_files(html=False))

    found = files()
    assert found == files()
    assert [name for name in found if "adoption" in name] == ["figures/adoption.pdf", "figures/adoption.png"]
    assert "Never treated" in PdfReader(io.BytesIO(found["figures/adoption.pdf"])).pages[0].extract_text()
    assert Image.open(io.BytesIO(found["figures/adoption.png"])).width > 1500
    assert all(is_exhibit(name, ["pdf", "png"]) for name in found)
    assert not is_exhibit("figures/adoption.png", ["svg"])


def test_in_grey_a_negative_cell_is_marked():
    def darkest_in_cell(effect):
        figure = heat_map(["2001"], [0], np.array([[effect, 1.0]]), ["2001", "2002"], "year").figure()
        grey = Image.open(io.BytesIO(figure._repr_png_())).convert("L")
        x, y = figure.axes[0].transData.transform((0, 0)) * 130 / figure.dpi
        return np.array(grey.crop((x - 5, grey.height - y - 5, x + 5, grey.height - y + 5))).min()

    assert darkest_in_cell(-0.3) < 120 < darkest_in_cell(0.3)
