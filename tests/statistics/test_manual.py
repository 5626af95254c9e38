"""The manual says what the code does."""

import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from panels import staggered_panel

from postmatch.results.stages import COLUMNS

from .checks import X, row, run
from .oracle.regression import dummy_regression

ROOT = Path(__file__).parents[2]
SOURCE = ROOT / "src" / "postmatch"


def page(name):
    return (ROOT / "docs" / name).read_text(encoding="utf-8")


def names_in_column(text, heading):
    """The names in backticks, in the column with this heading of the first table that has one."""
    tables = (block.splitlines() for block in text.split("\n\n") if block.startswith("|"))
    header, _, *lines = next(table for table in tables if f"| {heading} |" in table[0])
    place = header.split("|").index(f" {heading} ")
    return [name for line in lines for name in re.findall(r"`(\w+)`", line.split("|")[place])]


def test_every_table_and_column_is_described_in_order():
    sections = re.findall(r"^## `(\w+)`\n(.*?)(?=^## |\Z)", page("tables.md"), re.MULTILINE | re.DOTALL)
    assert {name: tuple(names_in_column(text, "column")) for name, text in sections} == COLUMNS


def test_the_modules_named_for_the_formulas_exist():
    modules = re.findall(r"`([\w/]+(?:\.py|/))`", page("methods.md"))
    assert len(modules) > 20
    assert [name for name in modules if not (SOURCE / name).exists() and not (ROOT / name).exists()] == []


def test_the_findings_named_for_failed_designs_exist():
    source = "".join(path.read_text(encoding="utf-8") for path in SOURCE.rglob("*.py"))
    codes = names_in_column(page("designs.md"), "finding")
    assert len(codes) > 10
    assert [code for code in codes if f'"{code}"' not in source] == []


def test_the_python_examples_run(tmp_path, monkeypatch, capsys):
    shutil.copytree(ROOT / "config", tmp_path / "config")
    monkeypatch.chdir(tmp_path)
    names = {}
    exec("\n".join(re.findall(r"```python\n(.*?)```", page("python.md"), re.DOTALL)), names)
    result, printed = names["result"], capsys.readouterr().out

    assert f"{names['overall'].estimate:.3f}".lstrip("-") in printed
    assert "log_employmnt" in printed
    assert "log_employment" in (tmp_path / "minimum-wage.html").read_text(encoding="utf-8")
    public = {name for name in dir(result) if not name.startswith("_")}
    assert set(names_in_column(page("python.md"), "attribute")) | {"report", "plot", "stacked"} == public

    matched = names["matched"].sort_values(["county", "year"])
    y, treated = (
        np.reshape(v, (-1, 5))
        for v in (matched.log_employment.values, (matched.treated & (matched.year >= 2006)).values)
    )
    coefficient, _ = dummy_regression(y, treated, matched.weight.to_numpy()[::5])
    assert coefficient == pytest.approx(
        row(result.specifications, cohort=2006, test="effect", specification="matched_naive").estimate
    )


def test_a_result_is_independent_of_its_frame_and_of_edits_to_its_tables():
    frame = staggered_panel(60)
    expected, result = run(frame.copy(), covariates=X), run(frame, covariates=X)
    frame.loc[:, ["y", "x1"]] = 0.0
    result.effects.loc[:, "estimate"] = 0.0
    for name in COLUMNS:
        assert result.results.tables[name].equals(expected.results.tables[name]), name
