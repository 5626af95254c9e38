"""Moving finished results into the output folder, without harm to anything else that is there.

A record in the output folder, which outlives the cache, lists each file that postmatch wrote with its
SHA-256. Only a file that still matches the record is ever replaced or deleted, and those of another
study only once they have been copied.
"""

import json
import shutil
import tempfile
import time
import zipfile
from collections.abc import Collection, Iterable
from contextlib import suppress
from pathlib import Path, PurePosixPath

from postmatch.errors import StudyError
from postmatch.pipeline.cache.archives import PUBLIC
from postmatch.pipeline.cache.fingerprints import file_sha256
from postmatch.pipeline.files import durable, read_json, write_json
from postmatch.pipeline.publish.study_identity import is_same_as_in_0_1
from postmatch.report.file_names import FOLDERS, RECORD, SET_ASIDE, is_exhibit

FORMAT_VERSION = 1
_STAGING = ".postmatch-staging"
# These go last, so that a new report never stands beside old tables.
_LAST = ("report.xlsx", "report.docx", "report.pdf", "report.html", "provenance.json")


class Output:
    """An output folder. `written` maps each of postmatch's files to the digests that it may have.

    There are two while a run publishes: the record is written first, so that it survives a kill.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.run: str | None = None
        self.study: str | None = None
        self.written: dict[str, list[str]] = {}
        with suppress(FileNotFoundError):
            self._read_record()

    def holds(self, run: str) -> bool:
        """Whether all the results of `run` are here, unchanged."""
        return self.run == run and all(self._unchanged(name) for name in self.written)

    def require_free(self, names: Iterable[str]) -> None:
        """Raise unless each of these files can be written without replacing somebody else's."""
        blocked: dict[Path, None] = {}
        for name in names:
            path = self.folder / name
            if name not in self.written and _present(path):
                blocked[path] = None
            elif _present(path.parent) and not path.parent.is_dir():
                blocked[path.parent] = None
        if blocked:
            first, *others = blocked
            more = f" (and {len(others)} more)" if others else ""
            raise StudyError(
                f"{first}{more} is in the way of the results, and postmatch has no record of writing it. "
                "Move it, or set `output` in the study to another folder."
            )

    def require_room_for_exhibits(self, figure_formats: Collection[str]) -> None:
        """Which figures a study has is known only at its end, so all their names are kept free."""
        found = [f"{name}/{path.name}" for name in FOLDERS for path in (self.folder / name).glob("*")]
        ours = [name for name in sorted(found) if is_exhibit(name, figure_formats)]
        self.require_free([*ours, *(f"{name}/.postmatch" for name in FOLDERS)])

    def publish(
        self, run: str, archives: Iterable[Path], study: str | None = None, study_sha256: str | None = None
    ) -> list[str]:
        """Replace the last results by those in `archives`. Returns notes for the user.

        `study` is the path of the study file from this folder. `verify` compares the file with its hash.
        """
        staging = self.folder / _STAGING
        shutil.rmtree(staging, ignore_errors=True)
        try:
            # All that needs space on the disk happens before the first old file is touched.
            new = _stage(archives, staging / "new")
            _list_in_provenance(staging / "new", new)
            self.require_free(new)
            for name in new:
                (self.folder / name).parent.mkdir(parents=True, exist_ok=True)
            files = {name: [sha256] for name, sha256 in new.items()}
            _write_record(staging / "finished", run=run, study=study, study_sha256=study_sha256, files=files)
            either = {name: [*self.written.get(name, []), sha256] for name, sha256 in new.items()}
            _write_record(staging / "started", run=None, study=study, files=self.written | either)

            found = {name: self._sha256(name) for name in self.written}
            edited = [
                name
                for name, sha256 in found.items()
                if _present(self.folder / name) and sha256 not in self.written[name]
            ]
            kept = (
                self._copy_previous_results(staging / "old")
                if self._holds_another_study(study, staging / "new")
                else []
            )
            (staging / "started").replace(self.folder / RECORD)
            notes = kept or self._set_aside(edited)
            stale = [self.folder / name for name in self.written if name not in new]
            for path in stale:
                path.unlink(missing_ok=True)
            for name in sorted(new, key=lambda name: _LAST.index(name) if name in _LAST else -1):
                if name in edited or found.get(name) != new[name]:
                    shutil.move(staging / "new" / name, self.folder / name)
            for folder in {path.parent for path in stale}:
                with suppress(OSError):  # Not empty.
                    folder.rmdir()
            (staging / "finished").replace(self.folder / RECORD)
            self._read_record()
        finally:
            shutil.rmtree(staging, ignore_errors=True)
        return notes

    def _read_record(self) -> None:
        path = self.folder / RECORD
        try:
            record = read_json(path)
            usable = record["format_version"] == FORMAT_VERSION and all(map(_is_inside, record["files"]))
            self.run, self.written = record["run"], dict(record["files"])
            self.study = record.get("study")
        except (ValueError, KeyError, TypeError):
            usable = False
        if not usable:
            raise StudyError(
                f"{path} is damaged or comes from a later version of postmatch, so it is unclear which files "
                "there may be replaced. Move the folder, or set `output` in the study to another one."
            )

    def _sha256(self, name: str) -> str | None:
        path = self.folder / name
        return file_sha256(path) if path.is_file() else None

    def _unchanged(self, name: str) -> bool:
        return self._sha256(name) in self.written[name]

    def _holds_another_study(self, study: str | None, new: Path) -> bool:
        if study is None or not any((self.folder / name).is_file() for name in self.written):
            return False
        if self.study is None:
            return not is_same_as_in_0_1(self.folder, study, new / "provenance.json")
        return self.study != study

    def _copy_previous_results(self, copy: Path) -> list[str]:
        """Copy the results with their record, so that they can still be verified."""
        for name in (*self.written, RECORD):
            if (self.folder / name).is_file():
                with (self.folder / name).open("rb") as source, durable(copy / name) as target:
                    shutil.copyfileobj(source, target)
                shutil.copystat(self.folder / name, copy / name)
        kept = copy.replace(self._new_folder(SET_ASIDE))
        whose = f" ({(self.folder / self.study).resolve()})" if self.study else ""
        return [
            f"The results of another study{whose} were in this folder, and were moved to {kept}. "
            "Give each study its own `output`."
        ]

    def _new_folder(self, prefix: str) -> Path:
        folder = Path(tempfile.mkdtemp(prefix=time.strftime(f"{prefix}%Y-%m-%d-"), dir=self.folder))
        shutil.copymode(self.folder, folder)
        return folder

    def _set_aside(self, names: list[str]) -> list[str]:
        if not names:
            return []
        kept = self._new_folder("edited-")
        for name in names:
            (kept / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.move(self.folder / name, kept / name)
        shown = ", ".join(names[:3]) + (f" and {len(names) - 3} more" if len(names) > 3 else "")
        return [f"Results that had been edited were moved to {kept}: {shown}"]


def _present(path: Path) -> bool:
    return path.is_symlink() or path.exists()


def _is_inside(name: str) -> bool:
    path = PurePosixPath(name)
    return bool(path.parts) and not path.is_absolute() and ".." not in path.parts


def _write_record(path: Path, **fields: object) -> None:
    write_json(path, {"format_version": FORMAT_VERSION, **fields})


def _list_in_provenance(folder: Path, staged: dict[str, str]) -> None:
    """A copy of the folder can lack the hidden record, so provenance.json has the hashes too."""
    name = "provenance.json"
    if name in staged:
        provenance = read_json(folder / name)
        others = sorted(staged.keys() - {name, *provenance["tables"]})
        provenance["files"] = {other: {"sha256": staged[other]} for other in others}
        (folder / name).unlink()
        with durable(folder / name) as file:
            file.write(f"{json.dumps(provenance, indent=2, ensure_ascii=False)}\n".encode())
        staged[name] = file_sha256(folder / name)


def _stage(archives: Iterable[Path], folder: Path) -> dict[str, str]:
    staged = {}
    for path in archives:
        with zipfile.ZipFile(path) as archive:
            for member in archive.namelist():
                if member.startswith(PUBLIC):
                    name = member.removeprefix(PUBLIC)
                    with archive.open(member) as source, durable(folder / name) as target:
                        shutil.copyfileobj(source, target)
                    staged[name] = file_sha256(folder / name)
    return staged
