"""A program, a study and its results from each release, which every later release must still serve.

Each `project.tar.xz` holds the data, its study and the folder that `postmatch run` wrote at the release's
commit: 2f70a7a for 0.1, and 5bd07db for 0.2.
"""

import subprocess
import sys
import tarfile
from pathlib import Path

import pandas as pd
import pytest

STORED = Path(__file__).parent
PRINTED = {"v0.1": "1.848747 0.508508 1.844603", "v0.2": "2.210823 2.130843 2.130835 0.217047 2.211981 0.071"}
ROW_LABELS = [
    "level",
    "test",
    "specification",
    "component",
    "kind",
    "reason",
    "sample",
    "covariate",
    "cohort",
]


@pytest.fixture(params=PRINTED)
def release(request):
    return request.param


@pytest.fixture
def project(release, tmp_path):
    with tarfile.open(STORED / release / "project.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    return tmp_path


def python(project, *arguments):
    done = subprocess.run([sys.executable, *arguments], cwd=project, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def tables(project):
    return {path.name: pd.read_csv(path) for path in (project / "results/study/tables").iterdir()}


def test_the_program_prints_what_it_did(release, project):
    assert python(project, STORED / release / "program.py").splitlines()[-1] == PRINTED[release]


def test_the_results_verify_and_their_data_is_found(project):
    assert "not checked" not in python(project, "-m", "postmatch", "verify", "results/study")


def test_the_study_runs_again_in_place(project):
    files = set((project / "results/study").glob("[!w]*/*"))
    before = tables(project)
    python(project, "-m", "postmatch", "run", "study.yaml", "--cores", "1")
    python(project, "-m", "postmatch", "verify", "results/study")
    assert all(path.exists() for path in files)
    assert [path.name for path in (project / "results").iterdir()] == ["study"]
    assert not [path for path in (project / "results/study").iterdir() if path.name.startswith("edited")]

    after = tables(project)
    for name, old in before.items():
        new = after[name]
        assert list(new.columns[: old.shape[1]]) == list(old.columns), name
        if name != "findings.csv":
            kept = [column for column in (*ROW_LABELS, "estimate") if column in old]
            pd.testing.assert_frame_equal(new[kept][: len(old)], old[kept], check_dtype=False, obj=name)
