"""A reader who follows the second tutorial gets the figures that it quotes."""

import re
from contextlib import chdir
from pathlib import Path

import pytest

from postmatch import Result, cli
from postmatch.panel.loading import load_panel
from postmatch.panel.variants import panel_for
from postmatch.simulation.register import Register
from postmatch.simulation.register_designs import RegisterWorld
from postmatch.study.alternatives import alternatives
from postmatch.study.loading import load_study

TUTORIAL = (Path(__file__).parents[2] / "docs" / "displacement.md").read_text(encoding="utf-8")
PAGE = TUTORIAL.replace("−", "-")


def blocks(kind):
    return re.findall(rf"```{kind}\n(.*?)```", TUTORIAL, re.DOTALL)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    with chdir(tmp_path_factory.mktemp("tutorial")):
        assert cli.main(blocks("sh")[0].splitlines()[0].split()[1:]) == 0
        return Path("job-loss").absolute()


def test_the_page_shows_the_study_and_what_check_prints(folder, capsys):
    study = (folder / "at_risk.yaml").read_text(encoding="utf-8").splitlines()
    assert [line for block in blocks("yaml")[:-1] for line in block.splitlines() if line not in study] == []
    assert cli.main(["check", str(folder / "at_risk.yaml")]) == 0
    printed = capsys.readouterr().out
    assert [line for line in blocks("text")[0].splitlines() if line not in printed] == []


def test_the_table_of_alternatives_and_the_two_truths(folder):
    edited = folder / "edited.yaml"
    edited.write_text((folder / "at_risk.yaml").read_text(encoding="utf-8") + blocks("yaml")[-1])
    study = load_study(edited)
    panel, others = load_panel(study), alternatives(study, has_gaps=False)
    names = {"Never-treated controls": "controls_never"} | {
        name: name for name in study.robustness.alternatives
    }
    designs = {"The reported design": (panel, study)} | {
        shown: (panel_for(panel, name, others[name][1]), others[name][1]) for shown, name in names.items()
    }
    for shown, design in designs.items():
        row = Result(*design).effects.iloc[0]
        assert f"| {shown} | {row.estimate:,.0f} | {row.std_error:,.0f} | {row.n_treated:,} |" in PAGE
    now, whole = (
        round(RegisterWorld("at_risk", Register(), {"controls": controls}).overall_effect, -2)
        for controls in ("at_risk", "never")
    )
    assert f"truly about {now:,.0f}, where the whole loss is about {whole:,.0f}" in PAGE


@pytest.mark.parametrize(("name", "form"), [("later", ".3f"), ("never", ",.0f")])
def test_the_other_designs_find_the_planted_loss(folder, name, form):
    study = load_study(folder / f"{name}.yaml")
    row, truth = (
        Result(load_panel(study), study).effects.iloc[0],
        RegisterWorld(name, Register()).overall_effect,
    )
    assert row.conf_low < truth < row.conf_high
    assert f"| {row.estimate:{form}} | {row.std_error:{form}} | {truth:{form}} |" in PAGE
