"""Finished output folders, each made once, and a browser to open them in."""

import io
import json
import os
import shutil
import subprocess
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from panels import KEYS, staggered_panel
from PIL import Image
from pypdf import PdfReader

import postmatch
from postmatch._helpers.resources import resource_path
from postmatch.analysis import Result
from postmatch.panel.loading import load_panel
from postmatch.report import export, pages, pdf, provenance
from postmatch.report.figures.canvas import Drawing
from postmatch.results.schema import Results
from postmatch.study.loading import load_study


def unavailable(reason):
    """Skip for want of a system program, except in CI, which must have them all."""
    (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(reason)


@dataclass
class Output:
    results: Results
    folder: Path

    @property
    def url(self):
        return (self.folder / "report.html").as_uri()

    @property
    def html(self):
        return (self.folder / "report.html").read_text(encoding="utf-8")

    def table(self, name):
        return pd.read_csv(self.folder / "tables" / f"{name}.csv", engine="pyarrow")


@pytest.fixture(scope="session")
def read_pdf():
    """Make the PDF of a folder's print page, and open it."""

    def read(folder):
        try:
            pdf.write_pdf(folder / "print.html", folder / "report.pdf")
        except pdf.PdfUnavailable as error:
            unavailable(str(error))
        return PdfReader(folder / "report.pdf")

    return read


@pytest.fixture
def typeset_latex(tmp_path):
    """Compile files in a plain article, whose narrow text block nothing may overrun. Returns the text."""
    if shutil.which("pdflatex") is None:
        unavailable("there is no pdflatex on PATH")

    def compiled(paths):
        inputs = (rf"{path.read_text(encoding='utf-8')}\clearpage" for path in sorted(paths))
        preamble = r"\documentclass{article}\usepackage{booktabs,longtable}\begin{document}"
        (tmp_path / "paper.tex").write_text("\n".join([preamble, *inputs, r"\end{document}"]), "utf-8")
        command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "-no-shell-escape", "paper.tex"]
        for _ in range(2):  # A longtable learns its widths from the first run.
            run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace")
            assert run.returncode == 0, run.stdout[-2000:]
        assert [line for line in run.stdout.splitlines() if "Overfull" in line or "too large" in line] == []
        return "".join(page.extract_text() for page in PdfReader(tmp_path / "paper.pdf").pages)

    return compiled


@pytest.fixture
def blank_pictures(monkeypatch):
    """Drawing takes most of the time of a Word file."""
    Image.new("L", (9, 9)).save(picture := io.BytesIO(), "png")
    monkeypatch.setattr(Drawing, "png", picture.getvalue())


@pytest.fixture(scope="session")
def publish(tmp_path_factory):
    """Write an output folder as the workflow does."""

    def write(results, folder=None):
        folder = folder or tmp_path_factory.mktemp("output")
        files = export.write_tables(results.tables, folder / "tables")
        record = provenance.describe(results, files, "postmatch run study.yaml")
        (folder / "provenance.json").write_text(json.dumps(record), encoding="utf-8")
        pages.write_site(results, record, folder, folder / "print.html")
        return Output(results, folder)

    return write


@pytest.fixture(scope="session")
def county(publish, tmp_path_factory):
    """The example, in a project folder that holds its data and its output."""
    project = tmp_path_factory.mktemp("project")
    for name in ("config.yaml", "counties.csv"):
        shutil.copy(resource_path("config") / name, project)
    study = load_study(project / "config.yaml").model_copy(update={"output": str(project / "out")})
    return publish(Result(load_panel(study), study).results, project / "out")


@pytest.fixture(scope="session")
def many(publish):
    """Eight outcomes on very different scales, of which y2 and y3 have effects and y8 has no estimate."""
    frame = staggered_panel(n_outcomes=8, effect=0)
    frame["y2"] = 1000 * (frame["y2"] + 3 * frame["treated"])
    frame["y3"] = (frame["y3"] - 2 * frame["treated"]) / 1000
    frame.loc[frame["unit"] % 9 == 0, "y4"] = np.nan
    frame.loc[frame["year"] > 2001, "y8"] = np.nan
    outcomes = ["y", *(f"y{n}" for n in range(2, 9))]
    result = postmatch.analyze(
        frame, **KEYS | {"outcomes": outcomes}, covariates=["x1", "x2"], labels={"y2": "Earnings"}
    )
    return publish(result.results)


@pytest.fixture(scope="session")
def browser():
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if program is None:
        unavailable("there is no chromium on PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


@pytest.fixture
def visit(browser):
    """Open a page, and fail afterwards if it logged an error or asked for anything but a page."""
    contexts, faults = [], []

    def open_page(url, width=1280, javascript=True):
        context = browser.new_context(
            viewport={"width": width, "height": 800}, java_script_enabled=javascript, offline=True
        )
        contexts.append(context)
        page = context.new_page()
        page.on("console", lambda message: faults.append(message.text))
        page.on("pageerror", lambda error: faults.append(str(error)))
        page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
        page.on("request", lambda request: request.is_navigation_request() or faults.append(request.url))
        page.goto(url)
        return page

    yield open_page
    for context in contexts:
        context.close()
    assert faults == []
