"""The outcomes' pages are drawn by several processes, whose number and fate change no file."""

import os
import signal
import subprocess
import sys

import pytest
from panels import staggered_panel

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="Only there is work shared out.")

# In a process of its own, since the test runner has threads.
SCRIPT = """
import os, time
from postmatch.pipeline.launch.forking.sharing import map_in_forks
first = os.getpid()
def work(item):
    {fault}
    return item * item, os.getpid()
{before}
squares, processes = zip(*map_in_forks(work, range(8), 3))
print(list(squares), len(set(processes)))
"""
NOTE_THE_PROCESS = """
import os
_files = Site.outcome_files
def _noted_files(site, position, html):
    with open({path!r}, "a") as notes:
        print(os.getpid(), file=notes)
    return _files(site, position, html)
Site.outcome_files = _noted_files
"""


def command(fault="", before=""):
    return [sys.executable, "-c", SCRIPT.format(fault=fault, before=before)]


@pytest.mark.parametrize(
    ("change", "processes"),
    [
        ({}, 3),
        ({"fault": "if item == 5 and os.getpid() != first: os.kill(os.getpid(), 9)"}, 2),
        ({"fault": "if os.getpid() != first: raise MemoryError"}, 1),
        ({"before": "os.fork = lambda: os.close(-1)"}, 1),
    ],
    ids=["no fault", "a fork is killed", "forks lack memory", "no fork can start"],
)
def test_every_item_is_done_whatever_becomes_of_the_forks(change, processes):
    done = subprocess.run(command(**change), capture_output=True, text=True, timeout=60, check=True)
    assert done.stdout == f"[0, 1, 4, 9, 16, 25, 36, 49] {processes}\n"


def test_an_error_in_a_forks_share_is_raised():
    failing = command("if item == 5: raise KeyError(item)")
    done = subprocess.run(failing, capture_output=True, text=True, timeout=60, check=False)
    assert (done.returncode, done.stdout) == (1, "")
    assert done.stderr.endswith("KeyError: 5\n")


def test_forks_end_with_a_killed_parent():
    waiting = command("if item: os.write(1, b'busy\\n'); time.sleep(120)")
    with subprocess.Popen(waiting, stdout=subprocess.PIPE) as parent:
        assert [parent.stdout.readline() for _ in range(3)] == [b"busy\n"] * 3
        os.kill(parent.pid, signal.SIGKILL)
        parent.communicate(timeout=60)  # The output stays open as long as any fork lives.


def test_two_processes_write_the_files_of_one(fresh, change_code):
    panel = staggered_panel(80, years=range(2001, 2005), cohorts=(2003,), n_outcomes=16)
    outcomes = [name for name in panel if name.startswith("y") and name != "year"]
    for number, name in enumerate(outcomes[::5]):  # These have matches, and so figures, of their own.
        panel.loc[panel.index[7 * number], name] = None
    panel.to_csv(fresh.folder / "panel.csv", index=False)
    fresh.write_study(data={"outcomes": outcomes}, robustness={"alternatives": False})
    notes = fresh.folder / "processes"
    change_code("src/postmatch/report/pages.py", NOTE_THE_PROCESS.format(path=str(notes)))

    def drawn(*flags):
        notes.write_text("")
        fresh.run(*flags)
        files = fresh.published("figures/*") | fresh.published("latex/*") | fresh.published("outcomes/*")
        processes = notes.read_text().split()
        assert len(processes) == len(fresh.published("outcomes/*")) == 16
        return files, len(set(processes))

    shared, alone = drawn("--cores", "2"), drawn("--cores", "1", "--forceall")
    assert (shared[1], alone[1]) == (2, 1)
    assert shared[0] == alone[0]
