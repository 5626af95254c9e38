"""How a study is cut into jobs and what names them, with the first step run in this process."""

import dataclasses
import re
import subprocess
import sys
from collections import Counter
from importlib import metadata
from pathlib import Path

import numpy as np
import pytest
from panels import staggered_panel

from postmatch._helpers.finding import Finding
from postmatch.data.survey import Sampling, Survey
from postmatch.panel.model import Column, Drop, Panel, SetAside, Source
from postmatch.pipeline import cache, steps
from postmatch.pipeline.cache import RunChangedError, fingerprints
from postmatch.pipeline.cache.stored_panel import Arrays, restore_panel, save_panel
from postmatch.pipeline.files import read_json
from postmatch.pipeline.launch.study_run import start_run
from postmatch.results.stages import STAGES


@pytest.fixture
def plan(fresh, monkeypatch):
    """Clean the study as it now stands, and return the jobs still to run, which then count as done."""

    def pending_jobs(meanwhile=lambda: None):
        monkeypatch.chdir(fresh.folder)
        with start_run(Path("study.yaml")) as run:
            meanwhile()
            monkeypatch.chdir(run.cache.folder)
            key = run.cache.job(run.key)["clean"]
            steps.clean(steps.Step("clean", key, 1))
            parts = [Path(name) for name in read_json(run.cache.result("clean", key))["parts"]]
            matches = {Path(name) for part in parts for name in run.cache.job(part.stem)["matches"].values()}
            pending = [path for path in (*matches, *parts) if not path.exists()]
            for path in pending:
                path.parent.mkdir(exist_ok=True)
                path.touch()
            return [(path.parent.name, run.cache.job(path.stem)) for path in pending]

    return pending_jobs


def rules(jobs):
    return Counter(rule for rule, _ in jobs)


def estimated(jobs):
    return [list(job["panel"]["outcomes"]) for rule, job in jobs if rule == "estimate"]


def test_many_outcomes_share_matches_and_a_new_one_reruns_no_other(fresh, plan):
    staggered_panel(80, n_outcomes=100).to_csv(fresh.folder / "panel.csv", index=False)
    names = ["y", *(f"y{n}" for n in range(2, 101))]
    fresh.write_study(data={"outcomes": [name for name in names if name != "y50"]})
    first = plan()
    assert rules(first)["match"] == 2
    assert sorted(map(len, estimated(first))) == [24, 25, 25, 25]

    fresh.write_study(data={"outcomes": names})
    added = plan()
    assert estimated(added) == [["y50"]]
    assert rules(added)["match"] == 0

    fresh.write_study(data={"outcomes": names[::-1]})
    assert plan() == []

    fresh.edit_panel(lambda panel: panel.eval("y7 = y7 + 1"))
    (batch,) = estimated(plan())
    assert "y7" in batch
    assert len(batch) <= 25


def test_an_outcome_with_gaps_needs_only_the_matches_that_it_does_not_share(fresh, plan):
    def blank_one_treated_unit(panel):
        panel.loc[panel.index[panel.first_treated == 2004][0], "y2"] = np.nan
        return panel

    fresh.edit_panel(blank_one_treated_unit)
    plan()
    fresh.write_study(data={"outcomes": ["y", "y2", "y3"]})
    (job,) = [job for rule, job in plan() if rule == "match"]
    assert [request["cohort"] for request in job["requests"].values()] == [3]


def test_outcomes_that_differ_in_their_gaps_still_make_one_match_job_for_a_cohort(fresh, plan):
    def blank_different_controls(panel):
        controls = panel.index[panel.first_treated == 0]
        panel.loc[controls[0], "y"] = panel.loc[controls[-1], "y3"] = np.nan
        return panel

    fresh.edit_panel(blank_different_controls)
    assert [len(job["requests"]) for rule, job in plan() if rule == "match"] == [2, 2]
    fresh.write_study(data={"outcomes": ["y"]})
    assert rules(plan())["match"] == 0


@pytest.mark.parametrize(
    ("changes", "n_matches"),
    [
        ({"estimation": {"bias_correction": ["x1", "size"]}}, 0),
        ({"estimation": {"seed": 1}}, 0),
        ({"matching": {"neighbors": 2}}, 2),
        ({"matching": {"covariates": ["x1"], "exact": ["region"]}}, 2),
        ({"data": {"cluster": "state"}}, 2),
    ],
)
def test_a_setting_reruns_the_matching_only_if_the_matching_reads_it(fresh, plan, changes, n_matches):
    plan()
    fresh.write_study(**changes)
    jobs = rules(plan())
    assert (jobs["match"], jobs["estimate"]) == (n_matches, 1)


def test_swapped_values_of_two_settings_are_a_change(fresh, plan):
    fresh.write_study(estimation={"window": {"pre": 1, "post": 2}})
    plan()
    fresh.write_study(estimation={"window": {"pre": 2, "post": 1}})
    assert rules(plan())["estimate"] == 1


def test_a_changed_column_reruns_only_what_reads_it(fresh, plan):
    plan()
    fresh.edit_panel(lambda panel: panel.eval("income = income + 1"))
    assert plan() == []
    fresh.edit_panel(lambda panel: panel.eval("x1 = x1 ** 3"))
    jobs = rules(plan())
    assert (jobs["match"], jobs["estimate"]) == (2, 1)


@pytest.mark.parametrize(("library", "reruns"), [("rdata", True), ("matplotlib", False), ("pytest", False)])
def test_an_upgrade_reruns_the_analysis_if_that_requires_the_library(
    plan, monkeypatch, tmp_path, library, reruns
):
    first = plan()
    (upgrade := tmp_path / f"{library}-99.dist-info").mkdir()
    (upgrade / "METADATA").write_text(f"Name: {library}\nVersion: 99\n")
    monkeypatch.syspath_prepend(tmp_path)
    assert rules(plan()) == (rules(first) if reruns else {})


def test_a_checkout_that_is_not_installed_has_the_same_keys(monkeypatch):
    def not_installed(name):
        raise metadata.PackageNotFoundError(name)

    installed = fingerprints.code_digest("report")
    monkeypatch.setattr(metadata, "requires", not_installed)
    assert fingerprints.code_digest("report") == installed


def test_data_that_changes_during_a_run_is_not_cached_under_its_old_digest(fresh, plan):
    with pytest.raises(RunChangedError, match=r"panel\.csv was changed during the run"):
        plan(meanwhile=lambda: fresh.edit_panel(lambda panel: panel.eval("y = y + 1")))


@pytest.mark.parametrize(
    ("folder", "damage"), [("arrays", Path.unlink), ("clean", lambda path: path.write_text("{"))]
)
def test_a_cache_with_a_lost_array_or_a_torn_plan_is_cleaned_again(fresh, plan, monkeypatch, folder, damage):
    plan()
    work = fresh.output / "work"
    damage(min((work / folder).iterdir()))
    monkeypatch.chdir(fresh.folder)
    with start_run(Path("study.yaml")):
        assert not list((work / "clean").iterdir())


@pytest.mark.parametrize("damage", [lambda data: data[:-8], lambda data: data[:-1] + b"?", lambda data: b""])
def test_a_damaged_array_is_never_read_and_is_written_afresh(tmp_path, damage):
    arrays, values = Arrays(cache.Cache(tmp_path)), np.arange(5.0)
    key = arrays.save(values)
    (path,) = (tmp_path / "arrays").iterdir()
    path.write_bytes(damage(path.read_bytes()))
    with pytest.raises(RunChangedError, match="damaged"):
        arrays.load(key)
    Arrays(arrays.cache).save(values)
    assert arrays.load(key).tolist() == values.tolist()


@pytest.mark.parametrize(
    "damage",
    [
        lambda text: text.replace("0.95", "0.85"),
        lambda text: text.replace("checksum", "check"),
        lambda text: text[:-1],
        lambda text: "[]",
    ],
)
def test_a_damaged_job_is_never_read_and_is_written_afresh(tmp_path, damage):
    work, job = cache.Cache(tmp_path), {"level": 0.95, "window": (1, 2), "bound": np.inf}
    key = work.add_job(job)
    (path,) = (tmp_path / "jobs").iterdir()
    path.write_text(damage(path.read_text()))
    with pytest.raises(RunChangedError, match="damaged"):
        work.job(key)
    assert work.job(work.add_job(job)) == job | {"window": [1, 2]}


def test_a_digit_changed_in_the_job_of_a_match_has_the_study_planned_again(fresh, plan):
    plan()
    fresh.write_study(estimation={"level": 0.9})  # This plan takes over the first one's matches.
    plan()
    work = fresh.output / "work"
    jobs = {
        path: path.read_text()
        for path in (work / "jobs").iterdir()
        if (work / "match" / f"{path.stem}.npz").exists()
    }
    assert len(jobs) == 2
    for path, text in jobs.items():
        path.write_text(text.replace('"neighbors": 1', '"neighbors": 2'))
        assert path.read_text() != text
        with start_run(fresh.folder / "study.yaml", [f"output={fresh.output}"]) as run:
            assert not run.cache.result("clean", run.cache.job(run.key)["clean"]).exists()
        plan()
        assert path.read_text() == text


def test_a_stored_panel_comes_back_as_it_was(tmp_path):
    values = np.asfortranarray([[1.0, np.nan], [3.0, 4.0], [5.0, 6.0]])
    panel = Panel(
        units=np.array(["007", "NA", "é"]),
        periods=("2004-01-01", "2004-02-01"),
        period_dtype="datetime64[s]",
        start=np.array([1, 1, 2**30]),
        outcomes={"a/{b}": values},
        columns={"kind": Column(values[:, 0], ("x", "y")), "size": Column(values)},
        cluster=np.array([0, 0, 1]),
        experimental=np.array([False, False, True]),
        drops=(Drop("why", 1, 2),),
        findings=(Finding("info", "code", "message", "advice", 1),),
        source=Source(6, 3, "a.csv", "00", ("Read as CSV.",)),
        weights=Column(values),
        always_treated=SetAside(np.array([0, 0, 0]), {"a/{b}": values}),
        treatment=values > 3,
        history=2,
        cluster_names=np.array(["north", "south"]),
        subgroups={"kind": Column(values[:, 0], ("x", "y"))},
        absent=np.isnan(values),
        sources={"size": ("staff", "year")},
        cluster_by_period=Column(values),
        conditions={"eligible": Column(values)},
        survey=Survey(np.arange(6).reshape(3, 2), {"a/{b}": Sampling(*[values[1:]] * 7)}),
        has_many_outcomes=True,
    )
    panel = dataclasses.replace(panel, variants={"other": panel, "typo": "There is no such column."})
    unset = [field.name for field in dataclasses.fields(panel) if getattr(panel, field.name) is field.default]
    assert unset == [], "a field that keeps its default here could be lost unseen"
    arrays = Arrays(cache.Cache(tmp_path))
    key = arrays.cache.add_job(save_panel(panel, arrays))
    restored = restore_panel(arrays.cache.job(key), arrays)
    assert repr(vars(restored) | {"outcomes": dict(restored.outcomes)}) == repr(vars(panel))
    assert np.isfortran(restored.outcomes["a/{b}"])


def test_every_stage_has_a_rule(fresh):
    listed = fresh.snakemake("--configfile", "study.yaml", "--list-rules").stdout
    described = dict(re.findall(r"^(\w+) \((.+)\)$", listed, re.MULTILINE))
    for name, stage in STAGES.items():
        if stage.needs != "panel":
            assert all(table.name in described[name].partition("Writes")[2] for table in stage.tables)
    assert {"clean", "match", "estimate", "tables", "html", "pdf", "publish"} <= described.keys()


@pytest.mark.parametrize(
    ("modules", "unwanted"),
    [
        # The code digest of these leaves the report out.
        ("postmatch.results.running, postmatch.panel.loading, postmatch.pipeline.fanout", "postmatch.report"),
        (
            "postmatch.pipeline.snakefile, postmatch.pipeline.launch.study_run, postmatch.pipeline.steps",
            "pandas",
        ),
    ],
)
def test_imports_stay_within_their_layer(modules, unwanted):
    check = f"import sys, {modules}; sys.exit('{unwanted}' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", check], check=False).returncode == 0
