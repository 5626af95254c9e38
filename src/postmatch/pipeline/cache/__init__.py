"""The work/ folder, in which every file is named by a digest of all that it depends on.

    jobs/<key>.json      what a job reads: its slice of the study, and the keys of its arrays and inputs
    arrays/<key>.npy     one array of the panel, named by its contents
    <rule>/<key>.*       the job's result

So a file that exists is up to date, and one from another study or version is never asked for.
Each is checked as it is read: an array against its name, and JSON and archives against their checksums.
"""

import json
import re
import shutil
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NoReturn

from postmatch.errors import StudyError
from postmatch.pipeline.cache.fingerprints import KEY_LENGTH, digest
from postmatch.pipeline.files import read_json, write_json
from postmatch.pipeline.rules import RULES

Job = dict[str, Any]

KEY_PATTERN = f"[0-9a-f]{{{KEY_LENGTH}}}"
CURRENT = "current.json"
"""Holds the key of the run that last took the lock: the only one that may publish."""

_MARKER = ".postmatch-cache"
_SUFFIXES = {"clean": "json", "match": "npz", "publish": "json"}
_KEY = re.compile(rf"\b{KEY_PATTERN}\b")
_KEYED_FILE = re.compile(rf"({KEY_PATTERN})\.(?:json|npy|npz|zip|log)(\.[0-9a-f]+\.tmp)?")


class RunChangedError(RuntimeError):
    """The code, the data or a cached file is no longer what the run started with."""


class DamagedError(RunChangedError, ValueError):
    """A cached file does not match its checksum."""


def discard_damaged(path: Path) -> NoReturn:
    path.unlink(missing_ok=True)
    raise DamagedError(f"{path.absolute()} was damaged, and will be made afresh.")


def write_checked(path: Path, contents: Mapping[str, Any]) -> None:
    write_json(path, {**contents, "checksum": digest([path.name, contents])})


def read_checked(path: Path) -> dict[str, Any]:
    with suppress(ValueError, TypeError, KeyError):
        contents: dict[str, Any] = dict(read_json(path))
        if contents.pop("checksum") == digest([path.name, contents]):
            return contents
    discard_damaged(path)


def result_name(rule: str, key: str) -> str:
    """Where a job's result is, from work/."""
    return f"{rule}/{key}.{_SUFFIXES.get(rule, 'zip')}"


def job_name(key: str) -> str:
    return f"jobs/{key}.json"


class Cache:
    """The cache in `folder`. Jobs run inside it, so that no user's text enters a path or command."""

    def __init__(self, folder: Path = Path()) -> None:
        self.folder = folder
        self.scratch = folder / ".postmatch-scratch"

    def claim(self) -> None:
        """Make the folder, unless somebody else's files are in it."""
        taken = self.folder.exists() and not self.folder.is_dir()
        if self.folder.is_dir():
            names = {path.name for path in self.folder.iterdir()} - {".DS_Store"}
            taken = bool(names) and _MARKER not in names
        if taken:
            raise StudyError(
                f"{self.folder} is where postmatch keeps its cache, but postmatch did not write what is "
                "there. Move it, or set `output` in the study to another folder."
            )
        self.folder.mkdir(exist_ok=True)
        (self.folder / _MARKER).touch()
        # The cache holds every unit's data, which must not be committed by accident.
        if not (ignore := self.folder / ".gitignore").exists():
            ignore.write_text("*\n")

    def holds(self, name: str) -> bool:
        return (self.folder / name).exists()

    def result(self, rule: str, key: str) -> Path:
        return self.folder / result_name(rule, key)

    def job(self, key: str) -> Job:
        return read_checked(self.folder / job_name(key))

    def add_job(self, job: Job, key: str | None = None) -> str:
        """Store a job under `key`, by default a digest of all of it."""
        key = key or digest(job)
        path = self.folder / job_name(key)
        with suppress(OSError, ValueError):
            if json.dumps(read_checked(path)) == json.dumps(job):
                return key
        write_checked(path, job)
        return key

    def earlier_jobs(self, code: str) -> Iterator[tuple[str, Job]]:
        """The jobs that this version of the code has planned before."""
        for path in sorted((self.folder / "jobs").glob("*.json")):
            with suppress(OSError, ValueError):
                if _KEYED_FILE.fullmatch(path.name) and (job := read_checked(path)).get("code") == code:
                    yield path.stem, job

    def prune(self, root: str, logs: Path) -> None:
        """Delete the results and job logs that the job `root` does not lead to, and leftovers of kills."""
        needed = self._reachable(root)
        folders = [self.folder / name for name in ("jobs", "arrays", *RULES)]
        for folder in [*folders, *(logs / rule for rule in RULES)]:
            for path in folder.glob("*"):
                if (name := _KEYED_FILE.fullmatch(path.name)) and (name[2] or name[1] not in needed):
                    path.unlink(missing_ok=True)
        shutil.rmtree(self.scratch, ignore_errors=True)

    def _reachable(self, root: str) -> set[str]:
        found, pending = {root}, [root]
        while pending:
            key = pending.pop()
            for path in (self.folder / job_name(key), self.result("clean", key)):
                if path.exists():
                    mentioned = set(_KEY.findall(path.read_text(errors="replace"))) - found
                    found |= mentioned
                    pending += mentioned
        return found
