"""Local jobs are forks of one process, and do without it when it is gone."""

from collections import Counter

import pytest
from workflow.projects import EVERYTHING, REPORTING

pytestmark = pytest.mark.xdist_group("workflow-module")


def test_changed_code_reruns_every_job_and_they_share_one_import_of_it(finished, change_code):
    imports = finished.folder / "imports"
    change_code("src/postmatch/results/running.py", f"\nprint('once', file=open({str(imports)!r}, 'a'))\n")
    assert finished.run().jobs == EVERYTHING
    assert Counter(imports.read_text().split()) == {"once": 1}


def test_jobs_run_on_their_own_when_the_server_dies(finished, change_code):
    before = finished.tables()
    fault = "\nimport os, sys\nif 'server.py' in sys.argv[0]: os.kill(os.getppid(), 9); os._exit(1)\n"
    change_code("src/postmatch/report/export.py", fault)
    assert finished.run().jobs == REPORTING
    assert finished.tables() == before
