"""The audit trail: what went into a result, and the hashes that show it is unchanged."""

import hashlib
import os
import platform
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import asdict
from datetime import UTC, datetime
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING, Any

from postmatch import __version__
from postmatch.study.preparation import joined_paths

if TYPE_CHECKING:
    from postmatch.results.schema import Results

FORMAT_VERSION = 1
_LIBRARIES = ("numpy", "scipy", "pandas", "pyarrow", "scikit-learn", "matplotlib", "snakemake")


def describe(results: "Results", table_files: Iterable[Path], command: str | None) -> dict[str, Any]:
    """The contents of provenance.json.

    `table_files` may lie anywhere: they are recorded as `tables/<name>`, where they are published.
    `command` is the shell command that reproduces the run, or None for an analysis in memory.
    """
    from postmatch.report.disclosure.quotations import Quotations  # Late, as `verify` needs no pandas.

    study, source = results.study, results.source
    shown = (
        str if study.report.name_units else Quotations(study, (*results.outcomes, *results.periods)).message
    )
    return {
        "format_version": FORMAT_VERSION,
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
        "command": command,
        "seed": study.estimation.seed,
        "data": {
            "name": source.name,
            "path": _portable(study.data.path, study.output),
            "path_from_output": _relative(study.data.path, study.output),
            "sha256": source.sha256,
            "n_rows": source.n_rows,
            "n_units": source.n_units,
            "reading": [*map(shown, source.reading)],
        },
        "joined": [*_joined_files(results)],
        "tables": {f"tables/{path.name}": {"sha256": sha256(path)} for path in table_files},
        "outcomes": list(results.outcomes),
        "study": _with_paths(study.model_dump(mode="json"), lambda path: _portable(path, study.output))
        | {"output": study.output and "."},
        "versions": {"postmatch": __version__, "python": platform.python_version(), **_library_versions()},
        "platform": f"{platform.system()} {platform.machine()}",
    }


def study_for_page(provenance: Mapping[str, Any]) -> dict[str, Any]:
    """Files go by their names alone: even a relative path can spell out a home folder."""
    return _with_paths(provenance["study"], lambda path: Path(path).name)


def _with_paths(study: Mapping[str, Any], change: Callable[[str], str | None]) -> dict[str, Any]:
    def changed(keys: dict[str, Any]) -> dict[str, Any]:
        return keys | {"path": change(keys["path"])} if keys.get("path") else keys

    steps = [{"join": changed(step["join"])} if "join" in step else step for step in study["prepare"]]
    return {**study, "prepare": steps, "data": changed(study["data"])}


def _portable(path: str | None, output: str | None) -> str | None:
    return path and (_relative(path, output) or Path(path).name)


def _joined_files(results: "Results") -> Iterator[dict[str, Any]]:
    study = results.study
    for file, path in zip(results.source.joined, joined_paths(study.prepare), strict=True):
        yield asdict(file) | {
            "path": _portable(path, study.output),
            "path_from_output": _relative(path, study.output),
        }


def sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def path_from(folder: str | Path, path: str | Path) -> str:
    """The way from a folder to a file. It holds when both are moved together."""
    file = Path(path).absolute()
    # A link to the file is part of the project, wherever it leads.
    return Path(os.path.relpath(file.parent.resolve() / file.name, Path(folder).resolve())).as_posix()


def _relative(data: str | None, output: str | None) -> str | None:
    """Lets `verify` find the data after it has been moved together with the output."""
    if data is None or output is None:
        return None
    try:
        return path_from(output, data)
    except ValueError:  # They are on different drives.
        return None


def _library_versions() -> dict[str, str]:
    return {
        name: installed.version
        for name in _LIBRARIES
        for installed in list(metadata.distributions(name=name))[:1]
    }
