"""The memory that a study is said to need, and what is said when there is too little."""

import re
import resource
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from panels import KEYS, staggered_panel

import postmatch
from postmatch.design.planner import Planner
from postmatch.errors import StudyError
from postmatch.panel.loading import build_panel
from postmatch.pipeline.resources.formula import DRAWING_MB, _n_pairs, job_size
from postmatch.pipeline.resources.needs import run_mb
from postmatch.pipeline.resources.shortage import is_shortage
from postmatch.pipeline.resources.sizing import MB, cleaning_size, size
from postmatch.pipeline.rules import JOB_RULES
from postmatch.study.loading import study_from_keywords

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="Needs forks and limits on addresses.")


@pytest.mark.parametrize(
    "settings",
    [
        {"covariates": ["x1"], "neighbors": 3},
        {"covariates": ["coarse"]},
        {"covariates": ["x1"], "method": "cem"},
        {"covariates": []},
    ],
)
def test_the_pairs_that_ties_add_are_foreseen(settings):
    frame = staggered_panel(600)
    frame["coarse"] = frame["x1"].round()
    settings = KEYS | settings | {"outcomes": ["y"]}
    study = study_from_keywords(**settings)
    panel = build_panel(frame, study)
    foreseen = _n_pairs(panel, study.matching, Planner(panel, study).plan("y").requests)
    assert 0.8 < foreseen / len(postmatch.analyze(frame, **settings).matches) < 1.5


@pytest.mark.parametrize("name", ["panel.csv", "panel.csv.gz", "panel.parquet"])
def test_cleaning_asks_for_the_values_however_well_they_compress(tmp_path, name):
    unit = np.repeat(np.arange(20_000), 10)
    frame = pd.DataFrame({"id": unit, "t": np.tile(np.arange(10), 20_000), "g": 0, "y": unit % 2})
    (frame.to_parquet if name.endswith("parquet") else frame.to_csv)(tmp_path / name, index=False)
    study = study_from_keywords(unit="id", time="t", cohort="g", outcomes=["y"])
    asked = cleaning_size(study, [tmp_path / name])["mem_mb"] - cleaning_size(study, [])["mem_mb"]
    assert 2 < asked * MB / frame.memory_usage().sum() < 5


def requests(n_units, n_outcomes=1, **settings):
    study = study_from_keywords(**KEYS | settings | {"outcomes": ["y"], "covariates": ["x1", "x2"]})
    panel = build_panel(staggered_panel(n_units), study)
    matches = Planner(panel, study).plan("y").requests
    return {rule: job_size(rule, panel, study, matches, n_outcomes) for rule in JOB_RULES}


def test_requests_grow_with_the_units_except_for_printing_the_page():
    small, large = requests(500), requests(50_000)
    assert [rule for rule in JOB_RULES if large[rule]["mem_mb"] <= small[rule]["mem_mb"]] == ["pdf"]
    assert large["estimate"]["runtime"] > small["estimate"]["runtime"]
    assert (small["match"]["threads"], large["match"]["threads"]) == (1, 2)


def test_optimal_pairing_is_allowed_its_table_of_distances():
    optimal, greedy = (requests(10_000, replace=False, pairing=name) for name in ("optimal", "greedy"))
    n_units = staggered_panel(10_000).groupby("first_treated")["unit"].nunique()
    table_mb = 8 * n_units[0] * n_units.drop(0).max() / MB
    assert table_mb < optimal["match"]["mem_mb"] - greedy["match"]["mem_mb"] < 3 * table_mb


def test_a_run_allows_memory_only_for_the_drawing_forks_that_have_a_core():
    eight = ("html", requests(500, n_outcomes=64)["html"])
    assert run_mb([eight], cores=2) - run_mb([eight], cores=1) == DRAWING_MB
    assert run_mb([eight], cores=9) - run_mb([eight], cores=1) == 7 * DRAWING_MB


def test_only_jobs_that_fit_on_the_cores_are_added_up():
    def run(cores, threads):
        stages = [("estimate", size(n * 1000 * MB, threads=threads)) for n in (1, 4, 2)]
        return run_mb([("clean", size(3000 * MB)), *stages], cores) // 1000

    assert [run(1, 1), run(2, 1), run(8, 1), run(2, 2), run(2, 8), run(4, 2)] == [4, 6, 7, 4, 4, 6]


def test_a_shortage_is_known_behind_another_error_but_not_in_the_users_words():
    damaged = StudyError("This looks like a Parquet file, but cannot be read as one.")
    assert not is_shortage(damaged)
    damaged.__cause__ = ImportError("libparquet.so: failed to map segment from shared object")
    assert is_shortage(damaged)
    assert not is_shortage(StudyError("There is no column 'out_of_memory'."))


def command(project, name, **options):
    arguments = [sys.executable, "-m", "postmatch", name, "study.yaml"]
    return subprocess.run(
        arguments, cwd=project.folder, env=project.env, capture_output=True, text=True, check=False, **options
    )


@on_linux
@pytest.mark.parametrize("name", ["check", "run"])
def test_too_low_a_limit_gives_advice(fresh, name):
    failed = command(fresh, name, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (100 * MB,) * 2))
    assert failed.returncode == 1
    assert re.search("To need less memory:.*`ulimit` holds each process to 0.1 GB", failed.stderr, re.DOTALL)
    assert "Traceback" not in failed.stderr


@on_linux
def test_a_check_that_the_system_kills_gives_advice(fresh, change_code):
    change_code("src/postmatch/panel/loading.py", "\nimport os; os.kill(os.getpid(), 9)\n")
    failed = command(fresh, "check")
    assert failed.returncode == 1
    assert "Use fewer covariates" in failed.stderr
