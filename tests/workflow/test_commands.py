"""The command line: examples, mistakes, flags and what a user sees while waiting."""

import json
import os
import pty
import re
import shlex
import subprocess
import sys
from collections import Counter
from contextlib import suppress
from pathlib import Path

import pandas as pd
import pytest
from workflow.projects import EVERYTHING, script

from postmatch import StudyError, cli
from postmatch.pipeline.launch.flags import resolve_flags, runs_no_jobs
from postmatch.study.loading import load_study

pytestmark = pytest.mark.xdist_group("workflow-cluster")

OFFLINE_REPORTER = """
from snakemake.report.html_reporter import Reporter
Reporter.render = lambda self: self.settings.path.write_text(" ".join(job.rule for job in self.jobs))
"""


def has_pango():
    return subprocess.run([sys.executable, "-c", "import weasyprint"], check=False).returncode == 0


@pytest.fixture
def refused(fresh, monkeypatch, capsys):
    """The message of a command that ends with status 2 before any job starts."""
    monkeypatch.chdir(fresh.folder)

    def message(*arguments):
        assert cli.main(arguments) == 2
        return capsys.readouterr().err

    return message


def test_snakemake_alone_turns_the_example_into_both_reports(fresh):
    run = fresh.snakemake()
    output = fresh.folder / "results/minimum-wage"
    assert run.jobs["match"] == 3
    assert "Report: results/minimum-wage/report.html" in run.stdout
    assert "Minimum wage and teen employment" in (output / "report.html").read_text()
    if has_pango():
        assert (output / "report.pdf").read_bytes().startswith(b"%PDF-")
    assert cli.main(["verify", str(output)]) == 0


def test_without_pango_the_html_is_written_and_the_pdf_follows_once_it_is_there(finished, tmp_path):
    (tmp_path / "weasyprint.py").write_text("raise OSError('cannot load library libpango-1.0-0')")
    with_pango = finished.env
    finished.env = with_pango | {"PYTHONPATH": f"{tmp_path}{os.pathsep}{with_pango['PYTHONPATH']}"}
    finished.write_study(title="Second title", report={"formats": ["html", "pdf"]})
    assert len([line for line in finished.run().stdout.splitlines() if "Pango" in line]) == 1
    assert "Second title" in (finished.output / "report.html").read_text()
    assert not (finished.output / "report.pdf").exists()
    assert not finished.run().jobs

    if not has_pango():
        pytest.skip("Pango is not installed.")
    finished.env = with_pango
    assert finished.run().jobs == Counter(["pdf", "publish"])
    assert (finished.output / "report.pdf").read_bytes().startswith(b"%PDF-")


def test_a_configfile_takes_nothing_from_the_example_and_config_overrides_it(finished):
    run = finished.snakemake("--configfile", "study.yaml", "--config", "title=2020: a title")
    assert run.jobs == Counter(["html", "publish"])
    provenance = json.loads((finished.output / "provenance.json").read_text())
    assert provenance["study"]["title"] == "2020: a title"
    assert provenance["study"]["report"]["labels"] == {}
    command = shlex.split(provenance["command"])
    assert command[:3] == ["postmatch", "run", "study.yaml"]
    assert not finished.run(*command[3:]).jobs


def test_a_terminal_shows_a_bar_and_no_plain_lines(finished):
    (finished.output / "report.html").unlink()
    reader, terminal = pty.openpty()
    env = finished.env | {"TERM": "xterm"}
    with subprocess.Popen(finished.command(), cwd=finished.folder, env=env, stdout=terminal, stderr=terminal):
        os.close(terminal)
        shown = b""
        with suppress(OSError):  # How Linux says that the other end has closed.
            while chunk := os.read(reader, 4096):
                shown += chunk
    os.close(reader)
    assert b"1/1" in shown
    assert b"publish done" not in shown
    assert b"Report: results/study/report.html" in shown


def test_each_line_of_progress_has_a_count_and_names_its_cohort_or_batch(first_run):
    lines = [line.split(" ", 1)[1] for line in first_run[2].stderr.splitlines()]
    total = EVERYTHING.total()
    assert lines[:2] == ["clean started (1 of at least 4)", f"clean done (1 of {total})"]
    for state in ("started", "done"):
        counts = [re.search(r"\((\d+) of (\d+)\)", line).groups() for line in lines[2:] if state in line]
        assert counts == [(str(place), str(total)) for place in range(2, total + 1)]
    subjects = {(line.split()[0], line.partition(": ")[2]) for line in lines}
    assert {("match", "cohort 2003"), ("match", "cohort 2004"), ("estimate", "y and 1 more")} <= subjects


def test_snakemakes_own_report_goes_where_the_user_said_and_knows_every_job(finished):
    # The real page takes its scripts from the internet.
    (finished.folder / "sitecustomize.py").write_text(OFFLINE_REPORTER)
    finished.env["PYTHONPATH"] += f"{os.pathsep}{finished.folder}"
    runs = {
        "report.html": finished.run("--report"),
        "jobs.html": finished.snakemake("--configfile", "study.yaml", "--report", "jobs.html"),
    }
    for name, run in runs.items():
        assert "Missing metadata" not in run.stderr
        assert Counter((finished.folder / name).read_text().split()) == EVERYTHING
    assert resolve_flags(["--report=a.zip"]) == [f"--report={Path.cwd() / 'a.zip'}"]


def test_check_counts_the_jobs_of_the_run_and_writes_nothing(fresh, monkeypatch, capsys):
    monkeypatch.chdir(fresh.folder)
    assert cli.main(["check", "study.yaml"]) == 0
    said = capsys.readouterr().out
    assert f"Jobs: {EVERYTHING.total()} in a first run, with 2 for matching" in said
    assert re.search(r"Memory: allow about 0\.\d GB .* largest request is 0\.\d GB", said)
    assert "not_yet matches" not in said
    fresh.write_study(matching={"controls": "not_yet"})
    assert cli.main(["check", "study.yaml"]) == 0
    assert "not_yet matches" in capsys.readouterr().out
    assert {path.name for path in fresh.folder.iterdir()} == {"panel.csv", "study.yaml"}


def test_a_job_gets_its_threads_and_so_do_blas_openmp_and_arrow(finished, change_code):
    change_code(
        "src/postmatch/report/export.py",
        "\nimport scipy.linalg, sklearn.neighbors, threadpoolctl\n"
        "pools = {pool['num_threads'] for pool in threadpoolctl.threadpool_info()} | {pa.cpu_count()}\n"
        "raise RuntimeError(f'threads: {pools}')\n",
    )
    finished.env |= {"OMP_NUM_THREADS": "2", "OPENBLAS_NUM_THREADS": "2"}
    assert "threads: {1}" in finished.run("--cores", "2", status=1).stderr


def test_a_dry_run_lists_jobs_and_changes_no_result(finished):
    before = finished.published()
    finished.write_study(title="Second title")
    run = finished.run("--dry-run")
    assert "rule html:" in run.stdout
    assert "Report:" not in run.stdout
    assert finished.published() == before


@pytest.mark.parametrize(
    ("edit", "words"),
    [
        (lambda panel: panel.rename(columns={"x2": "x_2"}), ["x2", "x_2"]),
        (lambda panel: pd.concat([panel, panel.tail(1).assign(y=99)]), ["80", "2005"]),
        (lambda panel: panel[panel.first_treated > 0], ["first_treated", "no controls", "not_yet"]),
    ],
    ids=["missing column", "repeated unit and period", "no controls"],
)
def test_a_mistake_in_the_data_ends_with_status_2_and_its_cause(fresh, edit, words):
    fresh.edit_panel(edit)
    message = fresh.run(status=2).stderr.partition("Error: ")[2]
    assert all(word in message for word in ["panel.csv", *words]), message
    assert "Traceback" not in message


@pytest.mark.parametrize("matching", [{"neighbours": 2}, {"covariates": ["x9"]}], ids=["study", "data"])
def test_snakemake_alone_also_ends_with_status_2_and_the_cause(fresh, matching):
    fresh.write_study(matching=matching)
    stderr = fresh.snakemake("--configfile", "study.yaml", status=2).stderr
    assert ("neighbors" if "neighbours" in matching else "x9") in stderr.rpartition("Error: ")[2]
    assert "Traceback" not in stderr


def test_a_missing_file_or_a_misspelt_key_is_refused_before_anything_is_written(fresh, refused):
    assert "nowhere.yaml" in refused("run", "nowhere.yaml")
    fresh.write_study(data={"path": "pannel.csv"})
    assert "pannel.csv" in refused("run", "study.yaml")
    fresh.write_study(matching={"neighbours": 2})
    message = refused("run", "study.yaml")
    assert all(word in message for word in ("study.yaml", "neighbours", "neighbors"))
    fresh.write_study()
    assert "KEY=VALUE" in refused("run", "study.yaml", "--config", "title")
    assert "neighbors" in refused("run", "study.yaml", "--config", "matching={neighbors: 0}")
    assert not (fresh.folder / "results").exists()


@pytest.mark.parametrize("name", ["report.html", "tables/sample.csv", "work/thesis.tex", "work", "logs"])
def test_a_users_own_file_in_the_output_is_refused_before_any_job(fresh, refused, name):
    (fresh.output / name).parent.mkdir(parents=True)
    (fresh.output / name).write_text("mine")
    message = refused("run", "study.yaml")
    assert str(fresh.output / name.replace("/thesis.tex", "")) in message
    assert "`output`" in message
    assert (fresh.output / name).read_text() == "mine"


def test_an_output_that_is_a_file_is_refused(fresh, refused):
    fresh.write_study(output="panel.csv")
    assert "cannot write into the folder" in refused("run", "study.yaml")


def test_wrong_flags_are_refused(refused):
    assert "--directory" in refused("run", "study.yaml", "--directory=elsewhere")
    assert "unrecognized arguments: --no-such-flag" in refused("run", "study.yaml", "--no-such-flag")


def test_flags_reach_snakemake_with_paths_that_hold_in_its_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    submit = script(tmp_path / "submit.sh", "")
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(StudyError, match="no `sbatch` on the PATH"):
        resolve_flags(["--profile", "slurm"])
    script(tmp_path / "sbatch", "")
    given = ["--profile=slurm", "--cluster-generic-submit-cmd", "sh submit.sh {rule}", "--profile", "./slurm"]
    profile, *others = resolve_flags(given)
    assert profile.endswith("workflow/profiles/slurm")
    assert others == [given[1], f"sh {submit} {{rule}}", "--profile", "./slurm"]
    assert all(runs_no_jobs([flag]) for flag in ("-n", "-np", "--dry-run", "--dag", "--list-rules"))
    assert not runs_no_jobs(["-j4", "--forceall", "--nocolor", "--report-after-run", "-p"])


@pytest.mark.parametrize("name", ["county", "nsw"])
def test_an_example_is_copied_with_its_data_and_never_over_other_files(tmp_path, refused, name):
    arguments = ["example", name, str(tmp_path / "new folder")]
    assert cli.main(arguments) == cli.main(arguments) == 0
    study = tmp_path / "new folder" / f"{name}.yaml"
    assert len(pd.read_csv(load_study(study).data.path)) > 1000
    assert (study.parent / "SOURCES.md").exists()
    study.write_text("mine")
    assert str(study) in refused(*arguments)
    assert study.read_text() == "mine"
