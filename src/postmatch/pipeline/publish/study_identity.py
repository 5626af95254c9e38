"""Which study an output folder belongs to: a study file, known by its path from that folder."""

import os
import shlex
from collections.abc import Sequence
from pathlib import Path

from postmatch.pipeline.files import read_json
from postmatch.report.provenance import path_from
from postmatch.study import Study
from postmatch.study.preparation import joined_paths


def is_same_as_in_0_1(output: Path, file: str, provenance: Path) -> bool:
    """Release 0.1 recorded the study file only in its command, from a folder that it did not record.

    `provenance` is that of the new results. In doubt it is another study, as then nothing is lost.
    """
    try:
        old = read_json(output / "provenance.json")
        typed = Path(shlex.split(old["command"])[2])
        if typed.is_absolute():
            return path_from(old["study"]["output"], typed) == file
        same_data = old["data"]["path_from_output"] == read_json(provenance)["data"]["path_from_output"]
    except (OSError, ValueError, LookupError, TypeError, AttributeError):
        return False
    now, tail = (output / file).resolve(), [part for part in typed.parts if part != ".."]
    if list(now.parts[-len(tail) :]) != tail:
        return False
    return same_data or output.resolve().is_relative_to(now.parents[len(tail) - 1])


def command(path: Path, overrides: Sequence[str], study: Study) -> str:
    """The command that repeats a run from the same folder, without an absolute path."""

    def portable(override: str) -> str:
        key, _, value = override.partition("=")
        if key == "output":
            return f"output={_typed(Path(value), Path.cwd())}"
        for file in (str(study.data.path), *joined_paths(study.prepare)):
            override = override.replace(file, _typed(Path(file), path.absolute().parent))
        return override

    flags = ["--config", *map(portable, overrides)] if overrides else []
    return shlex.join(["postmatch", "run", _typed(path, Path.cwd()), *flags])


def _typed(path: Path, folder: Path) -> str:
    if not path.is_absolute():
        return str(path)
    # A way that leads through the root would spell out the absolute path.
    return path.name if os.path.commonpath([path, folder]) == path.anchor else os.path.relpath(path, folder)
