"""Titles, labels, column names and unit ids stay text wherever they appear."""

import csv
import shutil
import subprocess
from xml.etree import ElementTree

import docx
import openpyxl
import pytest
from panels import KEYS, staggered_panel

import postmatch
from postmatch.report.summary import as_html, as_text

TITLE = '<script>alert(1)</script> {{ 7*7 }} {% raw %} & "Zoë\'s" 100%'
OUTCOME = "=cost_$a^2$ <b>&amp; 5% #1"
LABEL = '[é] $\\alpha$ {{x}} ~_"q" 漢'
COVARIATE = "@x</text>$_$ &"
UNIT = "=1+<i>"


def squeezed(text):
    return "".join(text.split())


@pytest.fixture(scope="module")
def output(publish):
    frame = staggered_panel(n_outcomes=2).rename(columns={"y": OUTCOME, "x1": COVARIATE})
    frame["unit"] = UNIT + frame["unit"].astype(str)
    frame["region"] = frame["region"].replace("east", "-e\x07ast")
    frame.loc[frame["first_treated"] == 2005, COVARIATE] += 3
    keywords = KEYS | {"outcomes": [OUTCOME, "y2"], "title": TITLE, "labels": {"y2": LABEL}}
    keywords |= {"name_units": True, "formats": ["html", "docx", "xlsx"], "stars": True}
    return publish(postmatch.analyze(frame, **keywords, covariates=[COVARIATE, "region"]).results)


def test_in_the_page(output, visit):
    page = visit(output.url, width=390)
    assert page.title() == page.inner_text("h1") == TITLE
    assert page.locator(".headline b").all_inner_texts() == [OUTCOME, LABEL]
    assert COVARIATE in page.inner_text("[data-code=imbalance]")
    assert f"unit {UNIT}" in page.inner_text("#quality")
    assert page.locator("script, i").count() == page.locator("body > script").count() == 1
    assert page.evaluate("document.documentElement.scrollWidth") == 390


def test_in_the_figures(output):
    texts = {
        path.name: list(ElementTree.parse(path).getroot().itertext())
        for path in output.folder.glob("figures/*")
    }
    assert COVARIATE in texts["outcome-001-love-plot.svg"]
    assert f"{LABEL}: mean over time" in texts["outcome-002-paths.svg"]


def test_in_the_pdf(output, read_pdf):
    reader = read_pdf(output.folder)
    # pypdf garbles a whole font once one of its glyphs is missing, as 漢 is on many machines.
    if not shutil.which("pdftotext"):
        pytest.skip("there is no pdftotext on PATH")
    command = ["pdftotext", "-raw", output.folder / "report.pdf", "-"]
    text = squeezed(subprocess.run(command, capture_output=True, check=True).stdout.decode())
    assert reader.metadata.title == TITLE
    for wanted in (TITLE, OUTCOME, LABEL.removesuffix("漢"), COVARIATE, UNIT):
        assert squeezed(wanted) in text


def test_in_latex(output, typeset_latex):
    text = squeezed(typeset_latex(output.folder.glob("latex/*.tex")))
    for wanted in ("<b>&amp;5%#1", "$\\alpha${{x}}", '"q"(U+6F22)', "@x</text>$"):
        assert wanted in text


def test_no_exported_cell_is_a_formula(output):
    cells = set()
    for path in output.folder.glob("tables/*.csv"):
        with path.open(encoding="utf-8", newline="") as file:
            cells.update(cell for row in csv.reader(file) for cell in row)
    assert {f"'{OUTCOME}", f"'{COVARIATE}"} <= cells
    assert any(cell.startswith(f"'{UNIT}") for cell in cells)
    signed = [cell for cell in cells if cell.lstrip().startswith(("=", "+", "-", "@"))]
    assert signed and all(float(cell) <= 0 for cell in signed)


def test_in_word(output):
    document = docx.Document(output.folder / "report.docx")
    assert document.paragraphs[0].text == TITLE
    assert [cell.text for cell in document.tables[0].rows[0].cells] == ["", OUTCOME, LABEL]
    assert {COVARIATE, "region = -e ast"} <= {cell.text for cell in document.tables[-1].columns[0].cells}


def test_in_the_workbook(output):
    book = openpyxl.load_workbook(output.folder / "report.xlsx")
    cells = [cell for sheet in book for row in sheet.iter_rows() for cell in row]
    assert {cell.data_type for cell in cells} == {"s", "n"}
    assert {OUTCOME, COVARIATE} <= {cell.value for cell in cells}


def test_in_the_summaries(output):
    tables = output.results.tables
    assert OUTCOME in as_text(tables["effects"], tables["findings"], 0.95)
    assert "&lt;b&gt;&amp;amp;" in as_html(tables["effects"], tables["findings"], 0.95)
