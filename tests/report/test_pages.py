"""What the report says for each kind of design, and the files that come with it."""

import html
import re
import sys
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from panels import KEYS, staggered_panel

import postmatch
from postmatch.report import pdf
from postmatch.report.exhibits import PageTable, Row
from postmatch.report.sections import data, quality
from postmatch.report.templating import environment, render
from postmatch.report.view import StudyView

BOTH = {"covariates": ["x1", "x2"]}


def words(page):
    body = re.sub(r"<(style|script)>.*?</\1>", "", page, flags=re.S)
    return " ".join(html.unescape(re.sub(r"<[^>]+>", "", re.sub(r"</t[dh]>", " ", body))).split())


def dated(frame):
    months = {year: pd.Timestamp(2020, year - 2000, 1) for year in range(2001, 2007)}
    return frame.assign(year=frame["year"].map(months), first_treated=frame["first_treated"].map(months))


DESIGNS = {
    "no covariates": (staggered_panel(), {}, ["names no covariates", "every control has the same weight"]),
    "everyone treated": (
        staggered_panel(cohorts=(2003, 2004, 2006), never_share=0),
        BOTH | {"controls": "not_yet"},
        ["no matched pooled regression", "not-yet-treated", "(leaving out 66 of the file’s 200 treated)"],
    ),
    "propensity": (
        staggered_panel(),
        BOTH | {"method": "propensity", "caliper": 0.5, "cluster": "state", "level": 0.9},
        [
            "unpenalised logit on x1 and x2",
            "0.5 standard deviations of",
            "clustering by state",
            "90% confidence",
        ],
    ),
    "cem": (
        staggered_panel(),
        BOTH | {"method": "cem", "bins": {"x1": 3, "x2": [8, 12]}, "exact": ["region"]},
        ["x1 cut into 3 bins; x2 cut at 8 and 12", "agree exactly on region", "no number of neighbours"],
    ),
    "lags without replacement": (
        staggered_panel(),
        {"lags": {"y": 2}, "replace": False, "bias_correction": False},
        [
            "the last 2 pre-period values of y",
            "not estimated without replacement",
            "Balanced on past outcomes",
        ],
    ),
    "one treated unit": (
        staggered_panel(40, cohorts=(2002,), never_share=0.975),
        BOTH,
        [
            "its variance is borrowed from controls",
            "No placebo or pre-trend test is possible",
            "With one cohort",
        ],
    ),
    "no variation": (staggered_panel().assign(y=1.0), BOTH, ["with no confidence interval", "show no noise"]),
    "dates and anticipation": (
        dated(staggered_panel()),
        BOTH | {"anticipation": 1, "baseline": "last"},
        [
            "first treated in 2020-03-01 and 2020-05-01",
            "2020-03-01 2020-02-01 anticipation",
            "the last pre-period",
        ],
    ),
}


@pytest.mark.parametrize("design", DESIGNS)
def test_each_design_is_described_and_gaps_are_explained(design, tmp_path):
    frame, keywords, expected = DESIGNS[design]
    path = postmatch.analyze(frame, **KEYS, **keywords).report(tmp_path / "report.html")
    text = words(path.read_text(encoding="utf-8"))
    assert [phrase for phrase in expected if phrase not in text] == []
    assert not re.search(
        r"\b(nan|None|NaT|inf)\b|<NA>|00:00:00", text.partition("The study, with defaults")[0]
    )
    assert ("Abadie, A. and Imbens, G. W. (2011)" in text) == (
        design not in ("no covariates", "lags without replacement")
    )
    assert list(tmp_path.iterdir()) == [path]


def test_every_section_says_how_to_read_it_and_names_its_tables(county):
    sections = dict(re.findall(r'<section id="(\w+)">(.*?)</section>', county.html, flags=re.S))
    assert (
        " ".join(sections)
        == "answer robustness practice data quality effects tests efficiency paper methods audit "
        "appendix"
    )
    assert all("How to read this" in section for section in sections.values())
    named = set(re.findall(r"<code>(\w+)</code>", county.html))
    unnamed = {name for name, table in county.results.tables.items() if len(table)} - named
    assert unnamed == {"matches", "relative_effects"}  # A share of a log means nothing.


def test_figures_and_tables_have_the_same_numbers_on_screen_and_in_print(county, many):
    for output in (county, many):
        pages = (output.html, (output.folder / "print.html").read_text(encoding="utf-8"))
        screen, printed = (re.findall(r'class="label">(.*?)</span> ([^<]*\w)', page) for page in pages)
        assert screen == printed != []


def test_a_report_stands_without_its_diagnostics(county, tmp_path):
    lost = (
        "specifications",
        "pooled",
        "decomposition",
        "comparisons",
        "variance",
        "pretrends",
        "efficiency",
        "paths",
    )
    tables = {name: table[:0] if name in lost else table for name, table in county.results.tables.items()}
    path = postmatch.report.save(replace(county.results, tables=tables), tmp_path / "report.html")
    assert words(path.read_text(encoding="utf-8")).count("Not shown.") == 6


def test_a_passed_pre_trend_test_is_not_called_proof(county):
    assert re.search(r"no clear divergence \(.*?\), but that does not prove it", words(county.html))


def test_the_flow_accounts_for_every_unit():
    frame = staggered_panel(cohorts=(2001, 2003, 2005), never_share=0.55)
    frame.loc[frame["unit"] % 10 == 0, "y"] = np.nan
    result = postmatch.analyze(frame, **KEYS, **BOTH)
    flow = data.exhibits(StudyView(result.results).outcomes[0])["flow"]
    counts = np.array(
        [[int(cell.replace("−", "-").replace("–", "0")) for cell in row.cells[1:]] for row in flow.rows]
    )
    used = result.weights.query("weight > 0").groupby("treated")["unit"].nunique()
    assert counts[0].tolist() == [90, 110]
    assert counts[:-1].sum(axis=0).tolist() == counts[-1].tolist() == [used[True], used[False]]


def test_a_balance_table_too_long_for_print_keeps_its_worst_row():
    frame = staggered_panel(400, n_states=40)
    result = postmatch.analyze(frame, **KEYS, covariates=["state", "x1"], categorical=["state"])
    table = quality.exhibits(StudyView(result.results).outcomes[0], brief=True)["balance"]
    after = result.balance.query("sample == 'after'")
    assert len(table.shown(for_print=True)) < len(table.rows)
    assert table.shown(for_print=True)[0].cells[0] == after.loc[after["smd"].abs().idxmax(), "covariate"]


def test_labels_do_not_collide_with_30_cohorts_and_120_periods(publish, visit):
    frame = staggered_panel(300, years=range(1901, 2021), cohorts=range(1920, 2010, 3), never_share=0.7)
    output = publish(postmatch.analyze(frame, **KEYS, covariates=["x1"]).results)
    page = visit(output.url)
    for figure in sorted(output.folder.glob("figures/*.svg")):
        page.goto(figure.as_uri())
        frame_box, *boxes = page.evaluate(
            "[...document.querySelectorAll('svg, text')].map(e => e.getBoundingClientRect().toJSON())"
        )
        boxes = [box for box in boxes if box["width"]]
        assert all(box["left"] >= 0 and box["right"] <= frame_box["right"] for box in boxes), figure.name
        for position, a in enumerate(boxes):
            for b in boxes[:position]:
                across = min(a["right"], b["right"]) - max(a["left"], b["left"])
                down = min(a["bottom"], b["bottom"]) - max(a["top"], b["top"])
                assert across <= 0 or down <= 2, figure.name


def test_two_runs_give_identical_tables_and_figures(publish):
    def run():
        output = publish(postmatch.analyze(staggered_panel(), **KEYS, **BOTH).results)
        return {path.relative_to(output.folder): path.read_bytes() for path in output.folder.glob("*/*")}

    first = run()
    assert {path.suffix for path in first} == {".csv", ".svg", ".tex"}
    assert first == run()


def test_saved_figures_carry_a_title_and_a_description(county):
    figures = list(county.folder.glob("figures/*.svg"))
    assert len(figures) == county.html.count("<figure>")
    for figure in figures:
        title, description, *_ = ElementTree.parse(figure).getroot()
        assert (title.tag[-5:], description.tag[-4:]) == ("title", "desc")


def test_the_pdf_opens_on_the_answer_and_has_page_numbers_and_bookmarks(county, read_pdf):
    reader = read_pdf(county.folder)
    texts = [" ".join(page.extract_text().split()) for page in reader.pages]
    assert all(f"Page {n} of {len(texts)}" in text for n, text in enumerate(texts, start=1))
    assert all(part in texts[0] for part in ("The estimated effect", "Verdict", "Figure 1", "Findings"))
    (contents,) = (text for text in texts[:2] if "Contents" in text)
    bookmarks = [item for item in reader.outline if not isinstance(item, list)]
    assert len(bookmarks) == 12
    for item in bookmarks:
        assert re.search(
            rf"{item.title.partition(' ')[2]}[ .]+{reader.get_destination_page_number(item) + 1}\b", contents
        )


def test_a_long_table_repeats_its_header_and_a_cut_one_says_so(tmp_path, read_pdf):
    rows = [Row([f"row {n}", "1"]) for n in range(120)]
    tables = [
        PageTable("Whole", ["Repeated", "heading"], rows, complete=True),
        PageTable("Cut", ["a", "b"], rows),
    ]
    jinja = environment()
    template = jinja.from_string(
        '{% extends "base.html" %}{% block content %}{% import "macros.html" as m with context %}'
        "{% for table in tables %}{{ m.table(table) }}{% endfor %}{% endblock %}"
    )
    (tmp_path / "print.html").write_text(render(jinja, template, for_print=True, tables=tables), "utf-8")
    texts = [" ".join(page.extract_text().split()) for page in read_pdf(tmp_path).pages]
    assert all("Repeated heading" in text for text in texts[:3])
    assert "This shows 42 of 120 rows" in texts[-1]


def test_many_outcomes_saved_from_python_link_both_ways(many, tmp_path):
    page = postmatch.report.save(many.results, tmp_path / "my #1.html").read_text(encoding="utf-8")
    assert 'href="my%20%231_outcomes/outcome-002.html"' in page
    assert 'href="../my%20%231.html"' in (tmp_path / "my #1_outcomes" / "outcome-002.html").read_text("utf-8")


def test_an_unknown_format_is_refused(county, tmp_path):
    with pytest.raises(postmatch.StudyError, match=r"\.html, \.pdf, \.docx or \.xlsx"):
        postmatch.report.save(county.results, tmp_path / "report.odt")


def test_without_pango_one_line_says_how_to_get_the_pdf(county, tmp_path, monkeypatch, capsys):
    (tmp_path / "weasyprint.py").write_text("print('a banner')\nraise OSError('cannot load library')")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "weasyprint", raising=False)
    (tmp_path / "report.pdf").write_bytes(b"earlier")
    with pytest.raises(pdf.PdfUnavailable, match=r"^No PDF.* install .*pango.*$"):
        postmatch.report.save(county.results, tmp_path / "report.pdf")
    assert (tmp_path / "report.pdf").read_bytes() == b"earlier"
    assert capsys.readouterr().out == ""


def page_of(tmp_path, frame, **keywords):
    result = postmatch.analyze(frame, **KEYS | keywords)
    return result, words(result.report(tmp_path / "report.html").read_text(encoding="utf-8"))


def test_a_unit_that_only_later_comparisons_use_is_not_said_to_be_left_out(tmp_path):
    frame = staggered_panel()
    early = frame.loc[frame["first_treated"] == 2003, "unit"].unique()
    frame.loc[frame["unit"].isin(early[:10]) & (frame["year"] == 2003), "y"] = np.nan
    frame.loc[frame["unit"].isin(early[10:15]) & (frame["year"] == 2001), "y"] = np.nan
    _, text = page_of(tmp_path, frame, controls="not_yet")
    assert "(leaving out 5 of the file’s 80 treated)" in text
    assert "leaves out 5 of the 80 treated units (6.2%): outcome missing (15), less 10 of these" in text
    assert "Outcome missing −15 – Of these, used in a later comparison +10 – Left to compare 75" in text


def test_holm_counts_only_the_outcomes_that_were_tested(tmp_path):
    frame = staggered_panel(n_outcomes=2, effect=0).assign(y3=1.0)
    result, text = page_of(tmp_path, frame, outcomes=["y", "y2", "y3"], cluster="state")
    assert result.effects["p_holm"].min() == pytest.approx(
        2 * result.effects.query("level == 'overall'")["p_value"].min()
    )
    assert "adjustment for the 2 outcomes tested" in text
    assert "p-values of the 2 overall effects" in text


def test_a_study_of_four_units_claims_no_test_and_no_correction(tmp_path):
    frame = staggered_panel(4, cohorts=(2004,), never_share=0.75, n_outcomes=7)
    _, text = page_of(tmp_path, frame, outcomes=["y*"], covariates=["x1"])
    assert "No effect on any of the 7 outcomes can be tested" in text
    assert "too few or too alike for a bias correction, so none is made" in text
    for claim in ("significant at the", "Holm 1979", "corrects for the differences", "Lines are 95%"):
        assert claim not in text


def test_an_infinite_imbalance_is_shown_as_such(tmp_path):
    frame = staggered_panel().assign(ever=lambda rows: (rows["first_treated"] > 0) * 1)
    _, text = page_of(tmp_path, frame, covariates=["ever", "x1"])
    assert "still differs from its controls entirely in ever" in text
    assert "ever 2003 1.00 0.00 0.00 ∞ ∞" in text
    assert "cannot be drawn, and occurs in ever" in text
