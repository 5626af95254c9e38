"""A reader who follows the tutorial sees what it says they will."""

import html
import re
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml

from postmatch import cli

ROOT = Path(__file__).parents[2]
TUTORIAL = (ROOT / "docs" / "tutorial.md").read_text(encoding="utf-8")


def squeezed(text):
    return " ".join(text.split())


def edit_study(lines):
    """A block is the whole draft, a new line for the join, or sections to add."""
    path = Path("tutorial.yaml")
    study = path.read_text(encoding="utf-8")
    if lines.startswith("title:"):
        assert yaml.safe_load(lines) == yaml.safe_load(study)
    elif lines.startswith("  - join:"):
        path.write_text(re.sub(r"  - join:.*\n", lines, study), encoding="utf-8")
    else:
        path.write_text(study + lines, encoding="utf-8")


def test_the_commands_run_and_print_what_the_page_shows(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(ROOT / "src"))
    printed = ""
    for kind, block in re.findall(r"```(\w+)\n(.*?)```", TUTORIAL, re.DOTALL):
        if kind == "yaml":
            edit_study(block)
        elif kind == "csv":
            assert any(file.read_text().startswith(block) for file in Path().glob("*.csv"))
        elif kind == "text":
            assert [line for line in block.splitlines() if squeezed(line) not in squeezed(printed)] == []
        for program, *arguments in map(shlex.split, block.splitlines() if kind == "sh" else []):
            if program == "cd":
                monkeypatch.chdir(*arguments)
            elif arguments[0] == "run":
                # Other tests make the PDF, which is the slowest step.
                command = [sys.executable, "-m", program, *arguments, "--config", "report={formats: [html]}"]
                printed = subprocess.run(command, check=True, capture_output=True, text=True).stdout
            else:
                assert cli.main(arguments) == 0
                printed = capsys.readouterr().out

    output = Path("results/tutorial")
    page = squeezed(html.unescape(re.sub(r"<[^>]+>", "", (output / "report.html").read_text("utf-8"))))
    quoted = re.findall(r"^> (.*)", TUTORIAL.partition("## 7.")[0], re.MULTILINE)
    assert len(quoted) == 4
    also = ["−5.6% (−12.4% to 1.7%)", "13 with treated units and 16 with controls", "Log teen employment"]
    assert [words for words in [*quoted, *also] if words not in page] == []
    named = re.findall(r"`((?:latex|figures|tables)/[\w.-]+)`", TUTORIAL)
    assert [name for name in named if not (output / name).exists()] == []
    left_out = pd.read_csv(output / "tables" / "leave_one_out.csv").set_index("left_out")
    assert f"the effect is {left_out.estimate['Michigan']:.3f}".replace("-", "−") in TUTORIAL


def test_the_raw_files_hold_the_county_example():
    counties = pd.read_csv(ROOT / "config" / "counties.csv").pivot(index="county", columns="year")
    wide = pd.read_csv(ROOT / "config" / "teen_employment.csv", index_col="county")
    assert np.log(wide.filter(like="emp")).to_numpy() == pytest.approx(counties["log_employment"].to_numpy())


def test_the_readme_links_every_page_of_the_manual():
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    assert [page.name for page in (ROOT / "docs").glob("*.md") if f"(docs/{page.name})" not in readme] == []
