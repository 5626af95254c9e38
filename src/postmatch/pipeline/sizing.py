"""How work is cut into jobs, and what each job asks of a scheduler on its first attempt."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import TypedDict

MB = 2**20
_BASE_MB = 1000
_BASE_MINUTES = 10
# Roughly, how much larger a file of each kind is once it is read and parsed.
_PLAIN_EXPANSION = 6
_EXPANSION = dict.fromkeys((".parquet", ".feather"), 12) | dict.fromkeys(
    (".gz", ".bz2", ".xz", ".zip", ".zst", ".xlsx", ".xlsm", ".xlsb", ".ods", ".zsav"), 25
)


class Size(TypedDict):
    threads: int
    mem_mb: int
    runtime: int


def size(n_bytes: float = 0, seconds: float = 0, threads: int = 1) -> Size:
    return {
        "threads": threads,
        "mem_mb": _BASE_MB + math.ceil(n_bytes / MB),
        "runtime": _BASE_MINUTES + math.ceil(seconds / 60),
    }


def for_attempt(first: int, attempt: int) -> int:
    """Each retry doubles a request."""
    return int(first * 2 ** (attempt - 1))


def cleaning_size(*files: Path) -> Size:
    in_memory = sum(
        _EXPANSION.get(file.suffix.lower(), _PLAIN_EXPANSION) * file.stat().st_size for file in files
    )
    return size(in_memory, in_memory / (10 * MB))


@dataclass(frozen=True)
class Scale:
    """The dimensions of a panel. `terms` counts covariates, with a category for each level."""

    units: int
    periods: int
    cohorts: int
    terms: int
    neighbors: int

    @property
    def batch_limit(self) -> int:
        """Outcomes in one job: many, because a job spends a second or two on its imports."""
        return max(1, min(32, 80_000_000 // (self.units * self.periods)))

    @property
    def match_limit(self) -> int:
        """Matches in one job. A cohort has several where outcomes or pools differ."""
        return max(1, min(64, 2_000_000 // self.units))

    @property
    def _threads(self) -> int:
        return max(1, min(8, self.units // 25_000))

    @property
    def _match_bytes(self) -> int:
        return self.units * 12 * (32 + self.neighbors)

    @property
    def _search_bytes(self) -> int:
        return self.units * (60 * self.terms + 8 * self.terms * self.periods) + 4 * self._match_bytes

    @property
    def _search_seconds(self) -> float:
        # Trees give way to brute force as dimensions grow, and its time grows with the pairs.
        return self.units * 2e-4 * (1 + self.terms / 5) + (self.terms > 10) * self.units**2 * 2e-9

    def matching(self, n_matches: int) -> Size:
        n_bytes = self._search_bytes + n_matches * self._match_bytes
        return size(n_bytes, n_matches * self._search_seconds, self._threads)

    def estimating(self, n_outcomes: int, n_matches: int) -> Size:
        """For a batch, of which one outcome with its `n_matches` is in memory at a time."""
        cells = self.units * self.periods
        n_bytes = self._search_bytes + n_matches * self._match_bytes + 200 * cells
        seconds = n_outcomes * self.cohorts * cells * 2e-6 + n_matches * self._search_seconds
        return size(n_bytes, seconds, self._threads)

    def tabulating(self, n_outcomes: int, n_matches: int) -> Size:
        pairs = n_matches * self.units * self.neighbors
        rows = n_outcomes * self.cohorts * (self.periods + 30)
        n_bytes = self._search_bytes + n_matches * self._match_bytes + 300 * pairs + 2000 * rows
        return size(n_bytes, pairs * 1e-5 * (1 + self.terms) + rows * 1e-3)

    def reporting(self, n_outcomes: int) -> Size:
        rows = n_outcomes * self.cohorts * (self.periods + 30)
        return size(500 * MB + 10_000 * rows, n_outcomes * (5 + self.cohorts))
