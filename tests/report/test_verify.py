import hashlib
import json
import shutil

import pytest

from postmatch import cli
from postmatch.results.stages import COLUMNS


@pytest.fixture
def output(county, tmp_path):
    """The output of a project that has been copied elsewhere, data and all."""
    return shutil.copytree(county.folder.parent, tmp_path / "moved project") / "out"


@pytest.fixture
def verify(capsys):
    def run(*arguments):
        status = cli.main(["verify", *map(str, arguments)])
        return status, "".join(capsys.readouterr())

    return run


def edit_record(output, change):
    record = json.loads((output / "provenance.json").read_text())
    change(record)
    (output / "provenance.json").write_text(json.dumps(record))


def test_provenance_has_the_hashes_and_the_whole_study(county):
    record = json.loads((county.folder / "provenance.json").read_text())
    files = {"../counties.csv": record["data"], **record["tables"]}
    assert set(record["tables"]) == {f"tables/{name}.csv" for name in COLUMNS}
    for name, entry in files.items():
        assert entry["sha256"] == hashlib.sha256((county.folder / name).read_bytes()).hexdigest()
    assert record["format_version"] == 1
    assert record["study"]["estimation"]["level"] == 0.95
    assert {"postmatch", "python", "numpy"} <= set(record["versions"])


def test_an_untouched_output_passes_after_a_move(output, verify):
    status, text = verify(output)
    assert (status, text.splitlines()[-1]) == (0, "The data and the tables are unchanged.")
    assert "moved project" in text


def test_each_change_is_named(output, verify):
    for path in (output / "tables" / "effects.csv", output.parent / "counties.csv"):
        path.write_bytes(path.read_bytes().replace(b"2004", b"2005", 1))
    (output / "tables" / "balance.csv").unlink()
    status, text = verify(output)
    failed = [line.split()[:2] for line in text.splitlines() if line.startswith(("CHANGED", "MISSING"))]
    assert status == 1
    assert sorted(failed) == [
        ["CHANGED", "data"],
        ["CHANGED", "tables/effects.csv:"],
        ["MISSING", "tables/balance.csv"],
    ]


def test_a_table_changed_along_with_its_hash_still_disagrees_with_the_report(output, verify):
    (output / "tables" / "pooled.csv").write_bytes(b"new")
    digest = hashlib.sha256(b"new").hexdigest()
    edit_record(output, lambda record: record["tables"]["tables/pooled.csv"].update(sha256=digest))
    status, text = verify(output)
    assert status == 1
    assert "different hashes for tables/pooled.csv" in text


def test_absent_data_is_not_passed_in_silence(output, verify, tmp_path):
    data = (output.parent / "counties.csv").rename(tmp_path / "elsewhere.csv")
    edit_record(output, lambda record: record["data"].update(path=str(tmp_path / "gone.csv")))
    status, text = verify(output)
    assert (status, text.splitlines()[-1]) == (0, "The tables are unchanged. The data was not checked.")
    assert verify(output, "--data", data)[1].endswith("The data and the tables are unchanged.\n")
    assert verify(output, "--data", output / "report.html")[0] == 1
    assert verify(output, "--data", tmp_path / "gone.csv")[0] == 2


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda record: record.update(format_version=2), "Upgrade postmatch"),
        (lambda record: record.update(tables={}), "damaged"),
        (lambda record: record.update(tables={"../counties.csv": {"sha256": "0"}}), "damaged"),
        (lambda record: record.pop("data"), "damaged"),
    ],
)
def test_a_record_that_cannot_be_trusted_is_refused(output, verify, change, message):
    edit_record(output, change)
    status, text = verify(output)
    assert status == 2
    assert message in text


def test_a_folder_without_a_run_is_refused(tmp_path, verify):
    status, text = verify(tmp_path)
    assert status == 2
    assert "no provenance.json" in text
