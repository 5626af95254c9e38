"""How a study is cut into jobs and what names them, with the first step run in this process."""

import dataclasses
import re
import subprocess
import sys
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from panels import staggered_panel

from postmatch._helpers.finding import Finding
from postmatch.panel.model import Column, Drop, Panel, SetAside, Source
from postmatch.pipeline import cache, fingerprints, steps
from postmatch.pipeline.failures import RunChangedError
from postmatch.pipeline.files import read_json
from postmatch.pipeline.sizing import Load, Scale
from postmatch.pipeline.stored_panel import Arrays, restore_panel, save_panel
from postmatch.pipeline.study_run import start_run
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


def test_another_version_of_a_library_reruns_everything(plan, monkeypatch):
    first = plan()
    monkeypatch.setattr(fingerprints, "ANALYSIS_LIBRARIES", fingerprints.ANALYSIS_LIBRARIES[1:])
    assert rules(plan()) == rules(first)
    assert fingerprints._versions(["numpy", "not-installed"]) == [f"numpy {np.__version__}"]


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
    )
    panel = dataclasses.replace(panel, variants={"other": panel, "typo": "There is no such column."})
    unset = [field.name for field in dataclasses.fields(panel) if getattr(panel, field.name) is field.default]
    assert unset == [], "a field that keeps its default here could be lost unseen"
    arrays = Arrays(cache.Cache(tmp_path))
    key = arrays.cache.add_job(save_panel(panel, arrays))
    restored = restore_panel(arrays.cache.job(key), arrays)
    assert repr(vars(restored) | {"outcomes": dict(restored.outcomes)}) == repr(vars(panel))
    assert np.isfortran(restored.outcomes["a/{b}"])


def test_requests_follow_the_size_of_the_data():
    def requests(units):
        scale = Scale(units, periods=10, cohorts=4, terms=5, neighbors=1)
        load = Load(matches=4, units=4 * units, treated=units // 5)
        return scale.matching(load), scale.estimating("estimate", 8, load), scale.tabulating(8, 4, 6 * units)

    small, large = requests(500), requests(1_000_000)
    for few, many in zip(small, large, strict=True):
        assert many["mem_mb"] > 2 * few["mem_mb"]
        assert many["runtime"] > few["runtime"]
    assert (small[0]["threads"], large[0]["threads"]) == (1, 8)
    assert Scale(500, 10, 4, 5, 1).batch_limit > Scale(1_000_000, 10, 4, 5, 1).batch_limit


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
        ("postmatch.pipeline.snakefile, postmatch.pipeline.study_run, postmatch.pipeline.steps", "pandas"),
    ],
)
def test_imports_stay_within_their_layer(modules, unwanted):
    check = f"import sys, {modules}; sys.exit('{unwanted}' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", check], check=False).returncode == 0
