"""`verify` on folders that were really published: one of today, and one of release 0.1."""

import hashlib
import shutil
import tarfile
from pathlib import Path

import pytest

from postmatch import cli
from postmatch.pipeline.cache.archives import PUBLIC, new_archive
from postmatch.pipeline.publish.output import Output
from postmatch.report.file_names import FOLDERS, RECORD, is_exhibit


def files(folder):
    names = (path.relative_to(folder) for path in folder.rglob("*") if path.is_file())
    return sorted(name.as_posix() for name in names if name.parts[0] not in ("work", "logs"))


@pytest.fixture
def today(county, tmp_path):
    shutil.copy(county.folder.parent / "counties.csv", tmp_path)
    with new_archive(tmp_path / "results.zip") as archive:
        for name in {*files(county.folder)} - {"print.html", "report.pdf"}:
            archive.write(county.folder / name, PUBLIC + name)
        archive.writestr(f"{PUBLIC}report.pdf", "%PDF")
    (tmp_path / "out").mkdir()
    (tmp_path / "config.yaml").write_text("title: First")
    study_sha256 = hashlib.sha256(b"title: First").hexdigest()
    Output(tmp_path / "out").publish("run", [tmp_path / "results.zip"], "../config.yaml", study_sha256)
    return tmp_path / "out"


@pytest.fixture
def released(tmp_path):
    with tarfile.open(Path(__file__).parents[1] / "compatibility/v0.1/project.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    return tmp_path / "results/study"


@pytest.fixture(params=["today", "released"])
def output(request):
    return request.getfixturevalue(request.param)


@pytest.fixture
def verify(capsys):
    return lambda *arguments: (cli.main(["verify", *map(str, arguments)]), capsys.readouterr().out)


def test_a_change_to_any_file_fails(output, verify):
    assert verify(output, "--strict")[0] == 0
    assert len(files(output)) > 30
    for name in files(output):
        original = (output / name).read_bytes()
        (output / name).write_bytes(original + b" ")
        status, text = verify(output)
        assert (status, text.splitlines()[-1]) == (1, f"Changed or missing since the run: {name}.")
        (output / name).write_bytes(original)


@pytest.mark.parametrize("name", ["report.html", "figures/event-study.svg", "latex/effects.tex", RECORD])
def test_an_absent_file_is_named_and_fails_only_under_strict(output, verify, name):
    (output / name).unlink()
    status, text = verify(output)
    assert status == 0
    assert f"not checked  {name}" in text
    assert "Every file" not in text
    assert verify(output, "--strict")[0] == 1


def test_strict_wants_the_data_and_allows_the_users_own_files(today, verify):
    (today / "tables/mine.csv").write_text("a")
    assert verify(today, "--strict")[0] == 0
    data = (today.parent / "counties.csv").rename(today.parent / "elsewhere.csv")
    assert (verify(today)[0], verify(today, "--strict")[0]) == (0, 1)
    assert verify(today, "--strict", "--data", data)[0] == 0


@pytest.mark.parametrize("name", ["tables/effects (1).csv", "figures/old.svg", "latex/a.tex", "report.docx"])
def test_a_file_that_could_pass_for_a_result_is_named_and_fails_nothing(output, verify, name):
    for other in ("notes.txt", "tables/.DS_Store"):
        (output / other).write_text("a")
    assert "not written by the run" not in verify(output)[1]
    (output / name).write_text("a")
    status, text = verify(output, "--strict")
    assert status == 0
    assert f"not written by the run: {name}.\n" in text


def test_results_of_0_1_without_their_record_are_not_called_foreign(released, verify):
    (released / RECORD).unlink()
    assert "not written by the run" not in verify(released)[1]


def test_a_changed_or_absent_study_file_is_named_and_fails_nothing(today, verify):
    def said():
        status, text = verify(today, "--strict")
        assert status == 0
        (line,) = [line for line in text.splitlines() if "config.yaml" in line]
        return line.partition(" study ")[0].strip(), "The study file has changed" in text

    assert said() == ("ok", False)
    (today.parent / "config.yaml").write_text("title: Second")
    assert said() == ("edited", True)
    (today.parent / "config.yaml").unlink()
    assert said() == ("not checked", False)


def test_an_edited_report_fails_in_a_copy_without_hidden_files(today, verify):
    (today / RECORD).unlink()
    (today / "report.pdf").write_text("%PDF 9.52")
    assert verify(today)[0] == 1


def test_results_that_were_set_aside_still_verify_with_their_data(output, verify, tmp_path):
    with new_archive(tmp_path / "other.zip") as archive:
        archive.writestr(f"{PUBLIC}report.html", "another")
    Output(output).publish("other", [tmp_path / "other.zip"], "../prices/study.yaml")
    (kept,) = output.glob("replaced-*")
    assert verify(kept, "--strict")[0] == 0


def test_every_exhibit_has_a_name_that_is_kept_free_before_the_work(county, many):
    names = [name for output in (county, many) for name in files(output.folder) if name.startswith(FOLDERS)]
    assert names
    assert [name for name in names if not is_exhibit(name)] == []
