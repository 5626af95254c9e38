"""Kills, rival runs, full disks and failing jobs."""

import errno
import fcntl
import os
import random
import resource
import shutil
import signal
import time
from collections import Counter
from contextlib import suppress

import pandas as pd
import psutil
import pytest

from postmatch.pipeline.locks import only_publisher, only_run

pytestmark = pytest.mark.xdist_group("workflow-faults")


def wait_for_line(process, text):
    said = ""
    for line in process.stderr:
        said += line
        if text in line:
            return
    raise AssertionError(f"The run ended without saying {text!r}:\n{said}")


def group_members(group):
    members = []
    for process in psutil.process_iter():
        with suppress(psutil.Error, OSError):
            if os.getpgid(process.pid) == group and process.status() != psutil.STATUS_ZOMBIE:
                members.append(process)
    return members


def assert_group_ends(process):
    process.wait()
    process.stderr.close()
    deadline = time.monotonic() + 30
    while survivors := group_members(process.pid):
        assert time.monotonic() < deadline, survivors
        time.sleep(0.05)


def test_a_run_killed_at_ten_moments_finishes_with_the_same_tables(finished):
    before = finished.published()
    shutil.rmtree(finished.output / "work")
    (finished.output / "tables" / "notes.csv").write_text("mine")
    before["tables/notes.csv"] = b"mine"
    finished.write_study(title="Second title")

    rng = random.Random(7)
    moments = ["clean started", "clean done", "match done", *[" done"] * 4, "tables started", "html started"]
    for number, moment in enumerate([*moments, "publish started"]):
        # Jobs are so short that the one to wait for may have ended just before the last kill.
        if rule := moment.partition(" ")[0]:
            shutil.rmtree(finished.output / "work" / rule, ignore_errors=True)
        process = finished.start("--cores", "2")
        wait_for_line(process, moment)
        time.sleep(rng.uniform(0, 0.05))
        # In turn: the whole run, as a scheduler would, and only its first process, as `kill -9` would.
        (os.kill if number % 2 else os.killpg)(process.pid, signal.SIGKILL)
        assert_group_ends(process)
        assert process.returncode == -signal.SIGKILL
        if number < len(moments):
            assert finished.published() == before

    finished.run()
    assert finished.tables() == {name: text for name, text in before.items() if name.startswith("tables/")}
    assert "Second title" in (finished.output / "report.html").read_text()
    assert not list(finished.output.rglob("*.tmp"))
    assert not list(finished.output.glob("edited-*"))


def test_killing_only_the_first_process_ends_a_job_that_would_run_on(finished, change_code):
    change_code("src/postmatch/report/export.py", "\nimport time\nopen('asleep', 'w')\ntime.sleep(600)\n")
    process = finished.start()
    try:
        wait_for_line(process, "tables started")
        while process.poll() is None and not (finished.output / "work" / "asleep").exists():
            time.sleep(0.05)
        assert len(group_members(process.pid)) >= 3
        process.kill()
        assert_group_ends(process)
    finally:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)


def test_a_live_run_refuses_a_second_on_its_output_but_not_another_study(finished):
    finished.write_study(title="Second title")
    # Its second outcome cannot be estimated, which must not sink the first.
    panel = pd.read_csv(finished.folder / "panel.csv")
    panel["y2"] = panel["y2"].where(panel["first_treated"] == 0)
    panel.to_csv(finished.folder / "other.csv", index=False)
    finished.write_study("other", data={"path": "other.csv", "outcomes": ["y", "y2"]})

    process = finished.start()
    wait_for_line(process, "html started")
    os.killpg(process.pid, signal.SIGSTOP)
    try:
        for refused in finished.run(status=2), finished.snakemake("--configfile", "study.yaml", status=2):
            assert "Another postmatch run is already writing to results/study" in refused.stderr
        other = finished.run(study="other.yaml")
    finally:
        os.killpg(process.pid, signal.SIGCONT)
    process.communicate()
    assert process.returncode == 0
    assert "Second title" in (finished.output / "report.html").read_text()

    tables = finished.folder / "results/other/tables"
    ours, theirs = pd.read_csv(finished.output / "tables/effects.csv"), pd.read_csv(tables / "effects.csv")
    assert theirs.estimate.tolist() == ours[ours.outcome == "y"].estimate.tolist()
    assert "y2" in pd.read_csv(tables / "findings.csv").query("severity == 'error'").outcome.tolist()
    assert "y2" in other.stdout


@pytest.mark.parametrize("number", [errno.ENOSYS, errno.ENOLCK])
def test_a_file_system_without_locks_gets_one_warning_and_the_run_goes_on(
    tmp_path, monkeypatch, capsys, number
):
    def flock(*_):
        raise OSError(number, os.strerror(number))

    monkeypatch.setattr(fcntl, "flock", flock)
    with only_run(tmp_path, tmp_path), only_run(tmp_path, tmp_path), only_publisher(tmp_path):
        assert capsys.readouterr().err.count("has no locks") == 1


def test_a_full_disk_leaves_the_last_report_whole_and_shows_the_cause(finished):
    before = finished.published()
    finished.write_study(title="Second title")
    limit = len(before["report.html"]) // 2

    def fill_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit))

    failed = finished.run(status=1, preexec_fn=fill_disk)
    assert "File too large" in failed.stderr
    assert "Free some space" in failed.stderr
    assert "Traceback" not in failed.stderr
    assert finished.published() == before


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ("raise ZeroDivisionError('planted')", "the job 'tables' failed. ZeroDivisionError: planted"),
        ("import os; os.kill(os.getpid(), 9)", "for lack of memory. To need less memory:"),
        ("bytearray(2**60)", "Use fewer covariates"),
        ("open(__file__, 'a').write('# Upgraded.')", "changed during the run"),
    ],
    ids=["exception", "killed", "out of memory", "upgraded"],
)
def test_a_failed_job_leaves_the_last_report_whole_and_shows_the_cause(finished, change_code, fault, cause):
    before = finished.published()
    change_code("src/postmatch/report/export.py", f"\n{fault}\n")
    failed = finished.run(status=1)
    assert cause in failed.stderr
    assert "Traceback" not in failed.stderr
    assert failed.jobs == Counter()
    assert finished.published() == before
