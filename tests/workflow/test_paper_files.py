"""The Word file, the workbook, figures in other formats and the stacked data, through a real run."""

import json
from collections import Counter

import pandas as pd
import pytest
from workflow.projects import STUDY

import postmatch
from postmatch import cli

pytestmark = pytest.mark.xdist_group("workflow-caching")


def test_files_that_are_asked_for_are_made_from_the_cache_recorded_and_taken_back(finished):
    mine = finished.output / "figures/adoption.pdf"
    mine.write_text("mine")
    finished.write_study(report={"figure_formats": ["pdf"]})
    assert "adoption.pdf is in the way" in finished.run(status=2).stderr

    asked = {"formats": ["docx", "xlsx"], "figure_formats": ["png"], "stacked_data": "parquet"}
    finished.write_study(report=asked)
    run = finished.run()
    assert run.jobs == Counter(["html", "stacked", "publish"])
    assert "Word: results/study/report.docx" in run.stdout
    new = {"report.docx", "report.xlsx", "figures/adoption.png", "data/stacked.parquet"}
    assert new <= json.loads((finished.output / "provenance.json").read_text())["files"].keys()
    assert not finished.published("figures/*.svg")
    frame = pd.read_csv(finished.folder / "panel.csv")
    expected = postmatch.analyze(frame, **STUDY["data"], **STUDY["matching"], **asked).stacked()
    pd.testing.assert_frame_equal(pd.read_parquet(finished.output / "data/stacked.parquet"), expected)
    assert cli.main(["verify", "--strict", str(finished.output)]) == 0
    (finished.output / "data/stacked.parquet").write_text("edited")
    assert cli.main(["verify", str(finished.output)]) == 1

    finished.write_study(report={"formats": [], "figure_formats": []})
    finished.run()
    assert not new & finished.published().keys()
    assert mine.read_text() == "mine"
