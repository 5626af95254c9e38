"""The steps and the joined files in `check`, the tables, the report, the cache and `verify`."""

import hashlib
import json
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
import yaml
from panels import staggered_panel

import postmatch
from postmatch import cli
from postmatch.data.prepare.steps import columns_to_read
from postmatch.pipeline import steps
from postmatch.pipeline.failures import RunChangedError
from postmatch.pipeline.launch.study_run import start_run
from postmatch.study.loading import load_study

STUDY = """
prepare:
  - join: {path: laws.csv, by: [state]}
  - keep: year >= 2002 & state != "<q>"
  - derive:
      doubled: 2 * y
data: {path: firms.csv, unit: firm, time: year, cohort: law, outcomes: [doubled]}
output: out
report: {formats: [html], name_units: true}
"""


def write_project(folder):
    frame = staggered_panel(30, years=range(2001, 2006), cohorts=(2004,))[["year", "y", "x1"]]
    frame = frame.assign(firm=frame.groupby("year").cumcount())
    frame.assign(state=(frame.firm % 3).map({0: "Ohio", 1: "Utah", 2: "<q>"})).to_csv(
        folder / "firms.csv", index=False
    )
    (folder / "laws.csv").write_text("state,law,source\nOhio,2004,a\nUtah,,b\n")
    (folder / "study.yaml").write_text(STUDY)
    return folder


@pytest.fixture
def project(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return write_project(tmp_path)


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = write_project(tmp_path_factory.mktemp("prepared"))
    command = [sys.executable, "-m", "postmatch", "run", "study.yaml", "--cores", "1"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    return folder


def test_check_shows_each_step(project, capsys):
    assert cli.main(["check", "study.yaml"]) == 0
    text = capsys.readouterr().out
    for words in (
        "firms.csv: 150 rows",
        "2. keep year >= 2002",
        "150 -> 80 rows",
        "80 rows, 20 units",
        "'<q>'",
    ):
        assert words in text


def test_only_the_needed_columns_are_read(project):
    chosen = columns_to_read(load_study(Path("study.yaml"))).choose([*pd.read_csv("firms.csv")])
    assert set(chosen) == {"firm", "year", "state", "y"}


def test_the_workflow_and_analyze_agree_with_preparing_by_hand(finished, monkeypatch):
    monkeypatch.chdir(finished)
    study, frame = yaml.safe_load(STUDY), pd.read_csv("firms.csv")
    by_hand = frame.merge(pd.read_csv("laws.csv")).query("year >= 2002").eval("doubled = 2 * y")
    expected = postmatch.analyze(by_hand, **study["data"]).effects
    result = postmatch.analyze(frame, prepare=study["prepare"], **study["data"])
    pd.testing.assert_frame_equal(result.effects, expected)
    assert pd.read_csv("out/tables/effects.csv").estimate.tolist() == pytest.approx(
        expected.estimate.tolist()
    )
    written = pd.read_csv("out/tables/preparation.csv")
    assert written[["step", "rows_before", "rows_after"]].T.to_numpy().tolist() == [
        [1, 2, 3],
        [150, 150, 80],
        [150, 80, 80],
    ]
    pd.testing.assert_frame_equal(written, result.preparation)


def test_the_report_shows_the_steps_as_text_and_the_hash(finished):
    page = (finished / "out" / "report.html").read_text(encoding="utf-8")
    digest = hashlib.sha256((finished / "laws.csv").read_bytes()).hexdigest()
    (joined,) = json.loads((finished / "out" / "provenance.json").read_text())["joined"]
    assert (joined["name"], joined["sha256"]) == ("laws.csv", digest)
    assert digest in page
    assert "2. keep year &gt;= 2002 &amp; state != &#34;&lt;q&gt;&#34;" in page
    assert "<q>" not in page


def test_verify_checks_a_joined_file(finished, tmp_path, capsys):
    copy = shutil.copytree(finished, tmp_path / "copy")
    assert cli.main(["verify", str(copy / "out")]) == 0
    (copy / "laws.csv").write_text("state,law\nOhio,2003\n")
    assert cli.main(["verify", str(copy / "out")]) == 1
    assert f"CHANGED      joined {copy / 'laws.csv'}" in capsys.readouterr().out

    (copy / "laws.csv").unlink()
    record = copy / "out" / "provenance.json"
    record.write_text(record.read_text().replace(str(finished), str(copy)))
    assert cli.main(["verify", str(copy / "out")]) == 0
    assert "A joined file was not checked" in capsys.readouterr().out


def test_a_joined_file_and_the_steps_are_in_the_key_of_the_cache(project):
    def key():
        with start_run(Path("study.yaml")) as run:
            return run.cache.job(run.key)["clean"]

    keys = [key(), key()]
    (project / "laws.csv").write_text("state,law,source\nOhio,2003,a\nUtah,,b\n")
    keys.append(key())
    (project / "study.yaml").write_text(STUDY.replace("2 * y", "3 * y"))
    assert keys[0] == keys[1]
    assert len({*keys, key()}) == 3


def test_a_joined_file_that_changes_during_the_run_stops_it(project, monkeypatch):
    with start_run(Path("study.yaml"), ["matching={neighbors: 2}"]) as run:
        (project / "laws.csv").write_text("state,law\nOhio,2003\n")
        monkeypatch.chdir(run.cache.folder)
        with pytest.raises(RunChangedError, match=r"laws\.csv"):
            steps.clean(steps.Step("clean", run.cache.job(run.key)["clean"], 1))


def test_the_report_quotes_keys_without_a_partner_only_if_it_may_name_units(project):
    study, frame = yaml.safe_load(STUDY), pd.read_csv("firms.csv").replace("<q>", "Wyoming")
    for name_units in (False, True):
        result = postmatch.analyze(frame, prepare=study["prepare"], name_units=name_units, **study["data"])
        page = result.report("report.html").read_text(encoding="utf-8")
        assert page.count("There is no partner in laws.csv for 1 key") >= 2
        assert ("Wyoming" in page) == name_units
