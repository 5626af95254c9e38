"""What the steps did, for the audit trail."""

import hashlib
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class StepRecord:
    """A row of the table `preparation`. Steps are numbered from 1."""

    step: int
    description: str
    rows_before: int
    rows_after: int
    note: str


@dataclass(frozen=True)
class JoinedFile:
    """The file that a step joined."""

    step: int
    name: str
    sha256: str
    n_rows: int


def file_hash(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
