"""Nothing that postmatch did not write is overwritten or deleted, and its own results stay whole."""

import errno
import itertools
import json
import os
import shutil
from pathlib import Path

import pytest
from panels import KEYS

from postmatch import StudyError
from postmatch.pipeline.cache import Cache
from postmatch.pipeline.cache.archives import PUBLIC, new_archive
from postmatch.pipeline.launch.study_run import start_run
from postmatch.pipeline.publish import output as publishing
from postmatch.pipeline.publish.output import RECORD, Output

OLD = {"report.html": "old page", "tables/effects.csv": "old rows", "outcomes/y2.html": "old y2"}
NEW = {"report.html": "new page", "tables/effects.csv": "new rows", "figures/y.svg": "new y"}


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "output").mkdir()
    return tmp_path / "output"


def publish(folder, run, files, study=None):
    with new_archive(folder.parent / "results.zip") as archive:
        archive.writestr("private.txt", "stays in the cache")
        for name, text in files.items():
            archive.writestr(PUBLIC + name, text)
    return Output(folder).publish(run, [folder.parent / "results.zip"], study)


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file() and path.name != RECORD)
    return {path.relative_to(folder).as_posix(): path.read_text() for path in files}


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)


def test_stale_results_go_and_the_users_files_stay(folder):
    publish(folder, "first", OLD)
    theirs = {"notes.txt": "a", "tables/extra.csv": "b", "figures/map.svg": "c"}
    write(folder, theirs)
    assert publish(folder, "second", NEW) == []
    assert contents(folder) == NEW | theirs
    assert not (folder / "outcomes").exists()
    assert Output(folder).holds("second")
    assert not Output(folder).holds("first")


@pytest.mark.parametrize("name", ["figures/y.svg", "figures"])
def test_a_users_file_in_the_way_stops_the_publishing(folder, name):
    publish(folder, "first", OLD)
    write(folder, {name: "mine"})
    with pytest.raises(StudyError, match=f"{name} is in the way"):
        publish(folder, "second", NEW)
    assert contents(folder) == OLD | {name: "mine"}
    assert Output(folder).holds("first")


def test_results_that_were_edited_are_set_aside(folder):
    publish(folder, "first", OLD)
    edits = {"tables/effects.csv": "my sums", "outcomes/y2.html": "my remarks"}
    write(folder, edits)
    assert not Output(folder).holds("first")
    (note,) = publish(folder, "second", NEW)
    (kept,) = folder.glob("edited-*")
    assert str(kept) in note
    assert contents(folder) == NEW | {f"{kept.name}/{name}": text for name, text in edits.items()}


def test_a_disk_that_fills_at_any_write_leaves_the_old_results(folder, monkeypatch):
    publish(folder, "first", OLD)
    for n_writes in itertools.count():
        space = iter(range(n_writes + 1))  # One more, for the archive.

        def fsync(descriptor, space=space):
            if next(space, None) is None:
                raise OSError(errno.ENOSPC, "No space left on device")

        monkeypatch.setattr(os, "fsync", fsync)
        try:
            publish(folder, "second", NEW)
            break
        except OSError as error:
            assert str(folder) in str(error)
        assert contents(folder) == OLD
        assert Output(folder).holds("first")
    assert n_writes == len(NEW) + 2
    assert contents(folder) == NEW


@pytest.mark.parametrize("n_moves", range(len(NEW)))
@pytest.mark.parametrize("later", [OLD, NEW], ids=["back", "on"])
def test_a_kill_between_two_renames_is_mended_by_the_next_run(folder, monkeypatch, n_moves, later):
    publish(folder, "first", OLD)
    moves, move = iter(range(n_moves)), shutil.move
    with monkeypatch.context() as patch, pytest.raises(StopIteration):
        patch.setattr(publishing.shutil, "move", lambda *paths: (next(moves), move(*paths)))
        publish(folder, "second", NEW)
    assert contents(folder)["report.html"] == "old page"
    assert not Output(folder).holds("first")
    assert not Output(folder).holds("second")
    assert publish(folder, "third", later) == []
    assert contents(folder) == later


@pytest.mark.parametrize(
    "record",
    ["{", '{"format_version": 2}', '{"format_version": 1, "run": null, "files": {"../data.csv": []}}'],
)
def test_a_record_that_cannot_be_trusted_is_refused(folder, record):
    write(folder, {RECORD: record})
    with pytest.raises(StudyError, match="damaged or comes from a later version"):
        Output(folder)


def test_pruning_spares_what_is_needed_and_what_is_not_the_caches(tmp_path):
    cache, logs = Cache(tmp_path / "work"), tmp_path / "logs"
    cache.claim()
    used, unused = cache.add_job({"name": "used"}), cache.add_job({"name": "unused"})
    root = cache.add_job({"inputs": [f"match/{used}.npz"]})
    kept = [f"work/match/{used}.npz", f"logs/match/{used}.log", "work/match/mine.npz", "logs/match/mine.log"]
    gone = [f"work/match/{unused}.npz", f"logs/match/{unused}.log", f"work/match/{used}.npz.0a1b.tmp"]
    write(tmp_path, dict.fromkeys([*kept, *gone], ""))
    cache.prune(root, logs)
    jobs = [f"work/jobs/{key}.json" for key in (used, root)]
    assert {name for name in contents(tmp_path) if Path(name).name[0] != "."} == {*kept, *jobs}


def test_another_studys_results_are_kept_whole_and_its_own_are_replaced(folder):
    publish(folder, "first", NEW, "../wages/study.yaml")
    assert publish(folder, "edited study", OLD, "../wages/study.yaml") == []
    write(folder, {"report.html": "my remarks", "notes.txt": "mine"})
    (note,) = publish(folder, "second", NEW, "../prices/study.yaml")
    (kept,) = folder.glob("replaced-*")
    assert str(kept) in note
    assert "wages" in note
    old = {f"{kept.name}/{name}": text for name, text in (OLD | {"report.html": "my remarks"}).items()}
    assert contents(folder) == NEW | old | {"notes.txt": "mine"}


@pytest.mark.parametrize(
    ("typed", "study", "is_same"),
    [
        ("wages/study.yaml", "../wages/study.yaml", True),
        ("wages/study.yaml", "../prices/study.yaml", False),
        ("study.yaml", "../study.yaml", True),
        ("study.yaml", "../prices/study.yaml", False),
        ("/old/wages/study.yaml", "../wages/study.yaml", True),
        ("/old/wages/study.yaml", "../prices/study.yaml", False),
    ],
)
def test_results_of_0_1_are_known_by_their_command(folder, typed, study, is_same):
    def provenance(data):
        record = {"command": f"postmatch run {typed}", "tables": {}, "study": {"output": "/old/output"}}
        return {"provenance.json": json.dumps(record | {"data": {"path_from_output": data}})}

    publish(folder, "first", OLD | provenance("../old.csv"))
    publish(folder, "second", NEW | provenance("../new.csv"), study)
    assert len(list(folder.glob("replaced-*"))) == (not is_same)


@pytest.mark.parametrize("name", ["figures/outcome-002-paths.svg", "latex/methods.tex", "latex"])
def test_a_clash_with_a_figure_is_refused_before_any_job(tmp_path, name):
    study = {"output": str(tmp_path / "out"), "data": {"path": "panel.csv", **KEYS}}
    write(tmp_path, {"study.yaml": json.dumps(study), "panel.csv": "", "out/figures/map.svg": "mine"})
    with start_run(tmp_path / "study.yaml"):
        write(tmp_path / "out", {name: "mine"})
    with pytest.raises(StudyError, match=f"{name} is in the way"), start_run(tmp_path / "study.yaml"):
        pass
