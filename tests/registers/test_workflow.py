"""One run with most keys on: its tables are those of `analyze`, and its pages say what was done."""

import html
import re

import pandas as pd
import pytest
from workflow.projects import CHECKOUT, Project

from postmatch.cli import main
from postmatch.report.export import write_tables

from ..statistics.checks import X, overall, run
from .register import register

MATCHING = {
    "covariates": X,
    "lags": {"income": [2, 3]},
    "method": "propensity",
    "exact": ["sector"],
    "score_by": ["sector"],
    "common_support": True,
    "differ": ["region"],
    "eligible": "tenure >= 2",
    "pool_eligible": "hours >= 19",
    "controls": "later",
    "delay": {"min": 3, "max": 4},
}
ESTIMATION = {"baseline": [-3, -2], "scaled": ["y"]}
ROBUSTNESS = {"alternatives": {"narrow": {"keep": "size > 1"}, "at risk": {"controls": "at_risk"}}}
FRAME = register(250).round(4)
LAST_PRE = FRAME[FRAME.year == FRAME.first_treated - 1].query("first_treated <= 2008")


@pytest.fixture
def project(tmp_path):
    project = Project(tmp_path, CHECKOUT)
    FRAME.to_csv(tmp_path / "panel.csv", index=False)
    data = {"outcomes": ["y"], "cluster": "employer"}
    project.write_study(data=data, matching=MATCHING, estimation=ESTIMATION, robustness=ROBUSTNESS)
    return project


def test_run(project):
    project.run()
    frame = pd.read_csv(project.folder / "panel.csv")
    result = run(frame, cluster="employer", **MATCHING, **ESTIMATION, **ROBUSTNESS)
    expected = write_tables(dict(result.results.tables), project.folder / "expected")
    assert project.tables() == {f"tables/{path.name}": path.read_bytes() for path in expected}

    page = (project.output / "report.html").read_text(encoding="utf-8")
    text = " ".join(html.unescape(re.sub("<[^>]+>", " ", page)).split())
    for words in (
        f"{overall(result).n_treated} units first treated in 2005 and 2006 with tenure >= 2",
        f"Not eligible −{(LAST_PRE.tenure < 2).sum()} ",
        f"Eligibility missing −{LAST_PRE.query('first_treated < 2008').tenure.isna().sum()} ",
        "Not eligible as a control",
        "treated 3 to 4 periods after the cohort, so effects are estimated only up to event time 1",
        "Effects here are measured from event time −2",
        "in shares of each unit’s baseline",
    ):
        assert words in text
    assert "measured from the last pre-period" not in text


def test_check_counts_each_condition_and_advises_clean(project, capsys):
    project.write_study(data={"outcomes": ["y"]}, matching=MATCHING | {"controls": "not_yet", "delay": None})
    main(["check", str(project.folder / "study.yaml")])
    said = capsys.readouterr().out
    before = FRAME[FRAME.year == 2004]
    cohort, pool = before[before.first_treated == 2005], before[before.first_treated != 2005]
    assert (
        f"{(cohort.tenure < 2).sum()} treated and {(pool.tenure < 2).sum()} controls (not eligible)" in said
    )
    assert f"{(~(pool.tenure < 2) & (pool.hours < 19)).sum()} controls (not eligible as a control)" in said
    assert "controls: clean" in said
