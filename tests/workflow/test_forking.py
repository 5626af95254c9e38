"""Local jobs are forks of one process, and do without it when it is gone."""

import sys
from collections import Counter

import pytest
from workflow.projects import EVERYTHING, REPORTING

pytestmark = pytest.mark.xdist_group("workflow-module")

# An orphan's parent is a stranger, so look at who it is first.
KILL_THE_SERVER = """
import os
parent = os.getppid()
if b"postmatch.pipeline.launch.forking.server" in open(f"/proc/{parent}/cmdline", "rb").read():
    open("server killed", "w")
    os.kill(parent, 9)
    os._exit(1)
"""


def test_changed_code_reruns_every_job_and_they_share_one_import_of_it(finished, change_code):
    imports = finished.folder / "imports"
    change_code("src/postmatch/results/running.py", f"\nprint('once', file=open({str(imports)!r}, 'a'))\n")
    assert finished.run().jobs == EVERYTHING
    assert Counter(imports.read_text().split()) == {"once": 1}


@pytest.mark.skipif(sys.platform != "linux", reason="Only there are jobs forked.")
def test_jobs_run_on_their_own_when_the_server_dies(finished, change_code):
    before = finished.tables()
    change_code("src/postmatch/report/export.py", KILL_THE_SERVER)
    assert finished.run().jobs == REPORTING
    assert (finished.output / "work" / "server killed").exists()
    assert finished.tables() == before
