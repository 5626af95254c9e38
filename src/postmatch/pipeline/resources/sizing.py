"""A job's request to a scheduler. That of `clean` comes before any reading, from a glance at the files."""

import json
import math
from collections.abc import Iterable
from contextlib import suppress
from fnmatch import fnmatchcase
from pathlib import Path
from typing import TYPE_CHECKING, TypedDict

if TYPE_CHECKING:
    from postmatch.study import Study

MB = 2**20
LIBRARIES_MB = 225
SNAKEMAKE_MB = 250
"""For the processes that a cluster starts around each job."""
_COMPRESSED = (
    ".parquet",
    ".gz",
    ".bz2",
    ".xz",
    ".zip",
    ".zst",
    ".xlsx",
    ".xlsm",
    ".xlsb",
    ".ods",
    ".zsav",
    ".rds",
)


class Size(TypedDict):
    threads: int
    mem_mb: int
    runtime: int


def size(n_bytes: float = 0, n_outcomes: int = 0, threads: int = 1) -> Size:
    """For the first attempt of a job that holds `n_bytes` of data. The runtime is in minutes."""
    return {
        "threads": threads,
        "mem_mb": SNAKEMAKE_MB + LIBRARIES_MB + math.ceil(n_bytes / MB),
        "runtime": 10 + math.ceil(n_bytes / MB / 40 + n_outcomes / 4),
    }


def cleaning_size(study: "Study", files: Iterable[str]) -> Size:
    return size(sum(_bytes_to_read(Path(file), study) for file in files))


def _bytes_to_read(file: Path, study: "Study") -> int:
    on_disk, suffix = file.stat().st_size, file.suffix.lower()
    # A large Parquet file's size tells little: a column that repeats for each unit takes next to no room.
    if suffix == ".parquet" and on_disk > 50_000:
        import pyarrow.parquet

        with suppress(OSError, ValueError):  # Whatever is wrong with a file, it is for the job to say.
            stored = pyarrow.parquet.read_metadata(file)
            return int(30 * stored.num_rows * sum(_may_be_read(name, study) for name in stored.schema.names))
    return on_disk * (60 if suffix in _COMPRESSED else 7)


def _may_be_read(column: str, study: "Study") -> bool:
    name, settings = column.strip().casefold(), json.dumps(study.model_dump(), ensure_ascii=False).casefold()
    is_outcome = any(fnmatchcase(name, pattern.casefold()) for pattern in study.data.outcomes)
    return bool(study.prepare) or is_outcome or name in settings
