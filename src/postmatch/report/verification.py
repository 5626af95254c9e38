"""Compare a finished run's files with the hashes in its provenance.json and in the record of its files."""

import json
import re
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any, Literal

from postmatch.errors import StudyError
from postmatch.report.file_names import FOLDERS, RECORD, SET_ASIDE, STACKED
from postmatch.report.provenance import FORMAT_VERSION, sha256

Status = Literal["ok", "changed", "missing", "not checked", "edited"]
_LIKE_RESULTS = ("report.*", f"{STACKED}.*", *(f"{folder}/[!.]*" for folder in ("tables", *FOLDERS)))
_TABLE_NAME = re.compile(r"tables/\w+\.csv")


@dataclass(frozen=True)
class Check:
    """`is_absent` marks what belongs to the run and could not be checked, and `is_foreign` what does not."""

    name: str
    status: Status
    detail: str = ""
    is_absent: bool = False
    is_foreign: bool = False

    @property
    def failed(self) -> bool:
        return self.status in ("changed", "missing")


def verify(output: Path, data: Path | None = None) -> list[Check]:
    """Check the data, each joined file, each file that the run wrote, and the hashes that the report quotes.

    Of what is absent only a table is a failure: an auditor often lacks the data, or has one report only.
    """
    record = _read_record(output)
    tables = {name: entry["sha256"] for name, entry in record["tables"].items()}
    checks = [_check_data(output, record["data"], data)]
    # A file that two steps join is checked once. Release 0.1 joined none.
    joined = {entry["path"]: entry for entry in record.get("joined", [])}.values()
    checks += [_check_joined(output, entry, data) for entry in joined]
    checks += _check_study(output)
    checks += _check_written(output, record)
    if (output / "report.html").is_file():
        page = (output / "report.html").read_bytes()
        hashes = {"the data": record["data"]["sha256"], **tables}
        hashes |= {entry["path"]: entry["sha256"] for entry in joined}
        differing = [name for name, digest in hashes.items() if digest and digest.encode() not in page]
        detail = f"it and provenance.json give different hashes for {', '.join(differing)}"
        checks.append(Check("hashes in report.html", *(("changed", detail) if differing else ("ok", ""))))
    return checks


def _check_written(output: Path, record: dict[str, Any]) -> list[Check]:
    """Each file against both lists. Release 0.1 has only the tables in provenance.json."""
    listed = {name: entry["sha256"] for name, entry in (record["tables"] | record.get("files", {})).items()}
    recorded, faults = _recorded_hashes(output)
    if not recorded:
        unlisted = ["provenance.json"]
        if "files" not in record:
            unlisted += [name for name in ("report.html", "report.pdf") if (output / name).is_file()]
            unlisted += [f"{name}/" for name in FOLDERS if (output / name).is_dir()]
        faults += [Check(name, "not checked", f"only {RECORD} has the hash", True) for name in unlisted]
    elif left_out := sorted({*listed, "provenance.json"} - recorded.keys()):
        faults.append(Check(RECORD, "changed", f"it does not list {left_out[0]}"))

    def check(name: str) -> Check:
        if not (output / name).is_file() and name not in record["tables"]:
            return Check(name, "not checked", "it is not there", is_absent=True)
        digests = dict.fromkeys(hashes[name] for hashes in (listed, recorded) if name in hashes)
        checks = [_check_file(name, output / name, digest) for digest in digests]
        return next((check for check in checks if check.failed), checks[0])

    # Without the record, results of 0.1 do not say which reports and figures are theirs.
    patterns = _LIKE_RESULTS if recorded or "files" in record else ("tables/*.csv",)
    present = {path.relative_to(output).as_posix() for pattern in patterns for path in output.glob(pattern)}
    foreign = [
        Check(name, "not checked", "it is no part of this run", is_foreign=True)
        for name in sorted(present - listed.keys() - recorded.keys())
    ]
    return [*map(check, listed | recorded), *faults, *foreign]


def _check_study(output: Path) -> list[Check]:
    """An edited study is no failure, as the results are still those of the run. 0.1 and 0.2 kept no hash."""
    try:
        record = json.loads((output / RECORD).read_bytes())
        path, digest = record["study"], record["study_sha256"]
        found = _found(_places(output, path))
    except (OSError, ValueError, LookupError, TypeError):  # A fault in the record has a line of its own.
        return []
    if digest is None:
        return []
    if found is None:
        return [Check(f"study {path}", "not checked", "it is not there")]
    if sha256(found) != digest:
        return [Check(f"study {found}", "edited", "it has changed since the run")]
    return [Check(f"study {found}", "ok")]


def _recorded_hashes(output: Path) -> tuple[dict[str, str], list[Check]]:
    if not (output / RECORD).is_file():
        return {}, [Check(RECORD, "not checked", "it is not there; copy hidden files too", is_absent=True)]
    text = (output / RECORD).read_bytes()
    try:
        record = json.loads(text)
        hashes = {name: digests[-1] for name, digests in record["files"].items()}
        is_sound = hashes and all(_is_hash_of_result(*entry) for entry in hashes.items())
        if record["run"] is None:
            return {}, [Check(RECORD, "changed", "a run was stopped while it replaced the results")]
    except (ValueError, LookupError, TypeError, AttributeError):
        is_sound = False
    if not is_sound or text != json.dumps(record, indent=1).encode():
        return {}, [Check(RECORD, "changed", "it is not as postmatch writes it")]
    return hashes, []


def _is_hash_of_result(name: str, digest: Any) -> bool:
    path = PurePosixPath(name)
    return isinstance(digest, str) and not path.is_absolute() and ".." not in path.parts


def _read_record(output: Path) -> dict[str, Any]:
    path = output / "provenance.json"
    if not path.is_file():
        raise StudyError(f"{output} has no provenance.json. Name the output folder of a finished run.")
    try:
        record = json.loads(path.read_bytes())
        is_newer = record["format_version"] > FORMAT_VERSION
        is_sound = is_newer or _is_sound(record)
    except (ValueError, KeyError, TypeError, AttributeError):
        is_newer = is_sound = False
    if is_newer:
        raise StudyError(
            f"{path} has format version {record['format_version']}, and this postmatch reads up to "
            f"{FORMAT_VERSION}. Upgrade postmatch to verify it."
        )
    if not is_sound:
        raise StudyError(
            f"{path} is damaged, or postmatch did not write it. Restore it or run the study again."
        )
    return record


def _is_sound(record: dict[str, Any]) -> bool:
    tables, data = record["tables"], record["data"]
    return (
        bool(tables)
        and all(
            _TABLE_NAME.fullmatch(name) and isinstance(entry["sha256"], str) for name, entry in tables.items()
        )
        and all(_is_hash_of_result(name, e["sha256"]) for name, e in record.get("files", {}).items())
        and all(isinstance(data[key], str | None) for key in ("sha256", "path", "path_from_output"))
        and all(
            isinstance(entry["sha256"], str)
            and isinstance(entry["path"], str)
            and isinstance(entry["path_from_output"], str | None)
            for entry in record.get("joined", [])
        )
    )


def _check_file(name: str, path: Path, digest: str) -> Check:
    if not path.is_file():
        return Check(name, "missing")
    now = sha256(path)
    return (
        Check(name, "ok")
        if now == digest
        else Check(name, "changed", f"SHA-256 {now[:12]}, was {digest[:12]}")
    )


def _check_data(output: Path, record: dict[str, Any], given: Path | None) -> Check:
    if given is not None and not given.is_file():
        raise StudyError(f"--data names {given}, which is not a file.")
    if record["sha256"] is None:
        return Check("data", "not checked", "the run read no file")
    found = given or _found(_places(output, record["path_from_output"], record["path"]))
    if found is None:
        return Check(
            f"data {record['path']}", "not checked", "it is not there; give its place with --data", True
        )
    return _check_file(f"data {found}", found, record["sha256"])


def _check_joined(output: Path, record: dict[str, Any], data: Path | None) -> Check:
    beside_the_data = [data.with_name(Path(record["path"]).name)] if data else []
    found = _found([*beside_the_data, *_places(output, record["path_from_output"], record["path"])])
    if found is None:
        fix = "it is not there; put it beside the file that --data names"
        return Check(f"joined {record['path']}", "not checked", fix, is_absent=True)
    return _check_file(f"joined {found}", found, record["sha256"])


def _places(output: Path, *paths: str | None) -> list[Path]:
    """The copy that moved with the output comes before the one at the original place, which 0.1 recorded."""
    # Results that were set aside lie one folder below the one that they were written to.
    homes = [output / "..", output] if output.resolve().name.startswith(SET_ASIDE) else [output]
    return [home / path for path in paths if path for home in homes]


def _found(places: list[Path]) -> Path | None:
    return next((path.resolve() for path in places if path.is_file()), None)
