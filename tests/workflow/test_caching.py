"""Which jobs run after each kind of change, and that the result is that of a run from nothing."""

import json
import os
from collections import Counter

import pytest
from workflow.projects import PER_OUTCOME, REPORTING, reading

from postmatch import cli

pytestmark = pytest.mark.xdist_group("workflow-caching")
CLEAN = Counter(["clean"])


def cached_files(project):
    work = project.output / "work"
    return Counter(path.parent.name for path in work.glob("[a-z]*/*"))


def test_a_first_run_gives_the_tables_of_analyze_and_says_where_the_report_is(finished, first_run):
    finished.assert_tables_are_those_of_analyze()
    stdout = first_run[2].stdout
    assert "y3" in stdout
    assert "Report: results/study/report.html" in stdout
    assert {"report.html", "provenance.json"} <= finished.published().keys()
    assert not (finished.output / "report.pdf").exists()
    assert {path.name for path in finished.folder.iterdir()} == {
        "panel.csv",
        "study.yaml",
        "results",
        "expected",
    }


def test_a_second_run_does_nothing(finished, first_run):
    def times():
        return {name: (finished.output / name).stat().st_mtime_ns for name in finished.published()}

    before = times()
    os.utime(finished.folder / "panel.csv")
    again = finished.run()
    assert not again.jobs
    assert again.stdout == first_run[2].stdout
    assert "Nothing to be done" in finished.snakemake("--configfile", "study.yaml").stderr
    assert times() == before


def test_a_new_title_or_label_reruns_only_the_report(finished):
    tables, cached = finished.tables(), cached_files(finished)
    finished.write_study(title="Second title", report={"labels": {"y": "Spending per pupil"}})
    assert finished.run().jobs == Counter(["html", "publish"])
    page = (finished.output / "report.html").read_text()
    assert "Second title" in page
    assert "Spending per pupil" in page
    assert "First title" not in page
    assert finished.tables() == tables
    assert cached_files(finished) == cached


def test_a_new_level_baseline_or_bias_correction_reruns_no_matching(finished):
    cached = cached_files(finished)
    finished.write_study(estimation={"level": 0.9, "baseline": "last", "bias_correction": False})
    assert finished.run().jobs == CLEAN + reading("estimation") + REPORTING
    finished.assert_tables_are_those_of_analyze()
    assert cached_files(finished) == cached


def test_an_outcome_is_added_without_rerunning_the_others_and_removed_without_trace(finished):
    before, cached = finished.published(), cached_files(finished)
    finished.write_study(data={"outcomes": ["y", "y2", "y3"]})
    assert finished.run().jobs == CLEAN + PER_OUTCOME + REPORTING
    finished.assert_tables_are_those_of_analyze()
    assert finished.published().keys() > before.keys()

    finished.write_study()
    assert finished.run().jobs == CLEAN + REPORTING
    assert finished.published().keys() == before.keys()
    assert finished.tables() == {name: text for name, text in before.items() if name.startswith("tables/")}
    assert cached_files(finished) == cached


def test_changed_data_of_the_same_size_and_an_older_date_reruns_what_depends_on_it(finished):
    path, tables = finished.folder / "panel.csv", finished.tables()
    size, lines = path.stat().st_size, path.read_text().splitlines()
    row = next(n for n, line in enumerate(lines) if ",2005,2003," in line)
    lines[row] = lines[row][:-1] + str((int(lines[row][-1]) + 5) % 10)
    path.write_text("\n".join(lines) + "\n")
    os.utime(path, (1e9, 1e9))
    assert path.stat().st_size == size

    assert finished.run().jobs == CLEAN + PER_OUTCOME + REPORTING
    assert finished.tables()["tables/effects.csv"] != tables["tables/effects.csv"]
    finished.assert_tables_are_those_of_analyze()


def test_a_changed_template_reruns_no_statistics(finished, change_code):
    stylesheet = min((finished.code / "reports").rglob("*.css"))
    change_code(stylesheet.relative_to(finished.code), "\n.a-later-version { color: red }\n")
    assert finished.run().jobs == REPORTING


def test_a_deleted_result_is_restored_from_the_cache(finished):
    before = finished.published()
    (finished.output / "tables/effects.csv").unlink()
    (finished.output / "report.html").unlink()
    assert finished.run().jobs == Counter(["publish"])
    assert finished.published() == before


@pytest.mark.parametrize(
    ("folder", "sound", "damaged"),
    [("clean", '"n_rows": 400', '"n_rows": 987654'), ("publish", "95% interval", "85% interval")],
)
def test_a_digit_changed_in_the_caches_json_reaches_no_result(finished, folder, sound, damaged):
    (path,) = (finished.output / "work" / folder).iterdir()
    text = path.read_text()
    assert sound in text
    path.write_text(text.replace(sound, damaged))
    if folder == "clean":
        finished.write_study(title="Second title")  # The report is made again, from this plan.
    assert "95% interval" in finished.run().stdout
    assert json.loads((finished.output / "provenance.json").read_text())["data"]["n_rows"] == 400
    assert sound in path.read_text()


def test_a_comment_in_the_study_is_a_change_to_verify_until_a_run_that_recomputes_nothing(finished, capsys):
    def is_said_to_be_changed():
        assert cli.main(["verify", str(finished.output), "--strict"]) == 0
        return "The study file has changed" in capsys.readouterr().out

    assert not is_said_to_be_changed()
    with (finished.folder / "study.yaml").open("a") as study:
        study.write("# For the appendix.\n")
    assert is_said_to_be_changed()
    assert finished.run().jobs == Counter(["publish"])
    assert not is_said_to_be_changed()
