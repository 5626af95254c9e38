"""How work is cut into jobs, and what each job asks of a scheduler on its first attempt.

The bytes are what a job holds beyond its libraries. They lie a little above measured peaks:
after a change to them or to a stage, run the benchmark's case `memory`.
"""

import math
from dataclasses import dataclass
from typing import TypedDict

MB = 2**20
BASE_MB = 1000
"""For the libraries, for the Snakemake that a cluster starts around each job, and for a margin."""
DRAWING_FORK_MB = 80
"""For each process of `html` after the first."""
_BASE_MINUTES = 10
_BYTES_PER_CELL = {"pooled": 85, "estimate": 50, "covariance": 45, "sensitivity": 45}
"""Of units by periods, in the stages that copy the outcome most often."""


class Size(TypedDict):
    threads: int
    mem_mb: int
    runtime: int


def size(n_bytes: float = 0, seconds: float = 0, threads: int = 1) -> Size:
    return {
        "threads": threads,
        "mem_mb": BASE_MB + math.ceil(n_bytes / MB),
        "runtime": _BASE_MINUTES + math.ceil(seconds / 60),
    }


def drawing_processes(n_outcomes: int) -> int:
    return max(1, min(8, n_outcomes // 8))


def for_attempt(first: int, attempt: int) -> int:
    """Each retry doubles a request."""
    return int(first * 2 ** (attempt - 1))


@dataclass(frozen=True)
class Load:
    """Matches that are in memory together. A unit counts once for each match that it takes part in."""

    matches: int
    units: int
    treated: int

    def times(self, factor: float) -> "Load":
        return Load(*(math.ceil(factor * number) for number in (self.matches, self.units, self.treated)))


@dataclass(frozen=True)
class Scale:
    """The dimensions of a panel. `terms` counts covariates, with a category for each level.

    `columns` counts the arrays of units by periods besides the outcome. `solver_pairs` is the size of the
    largest table of distances under optimal pairing.
    """

    units: int
    periods: int
    cohorts: int
    terms: int
    neighbors: int
    columns: int = 0
    solver_pairs: int = 0
    clustered: bool = False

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
    def _cells(self) -> int:
        return self.units * self.periods

    @property
    def _panel_bytes(self) -> int:
        return 10 * self._cells * self.columns + 25 * MB + self._import_bytes

    @property
    def _import_bytes(self) -> int:
        """Of scikit-learn, which is loaded for a search in many dimensions."""
        return 50 * MB * (self.terms >= 8)

    @property
    def _search_bytes(self) -> int:
        return self._panel_bytes + self.units * (200 + 36 * self.terms)

    def _match_bytes(self, load: Load) -> int:
        per_treated = 1_100 + 1_000 * self.clustered + 250 * self.neighbors
        return 100_000 * load.matches + 120 * load.units + per_treated * load.treated

    def _held_bytes(self, load: Load) -> int:
        """What postmatch._helpers.holding keeps, up to its limit."""
        room = max(120_000_000, self.units * max(700, 24 * self.terms))
        return min(room, load.units * (120 + 32 * self.terms))

    @property
    def _search_seconds(self) -> float:
        # Trees give way to brute force as dimensions grow, and its time grows with the pairs.
        return self.units * 2e-4 * (1 + self.terms / 5) + (self.terms > 10) * self.units**2 * 2e-9

    def matching(self, load: Load) -> Size:
        n_bytes = (
            self._search_bytes + self._match_bytes(load) + self._held_bytes(load) + 9 * self.solver_pairs
        )
        return size(n_bytes, load.matches * self._search_seconds, self._threads)

    def estimating(self, rule: str, n_outcomes: int, load: Load, other: Load | None = None) -> Size:
        """For a batch, of which one outcome's `load` is in memory at a time, and one `other` design."""
        effects = self.cohorts * self.periods
        n_bytes = self._panel_bytes + 24 * self.units * self.terms
        n_bytes += self._match_bytes(load) + effects * (12_000 + 2_000 * n_outcomes)
        n_bytes += self._cells * _BYTES_PER_CELL.get(rule, 25)
        n_bytes += self._held_bytes(other or load)
        if rule == "efficiency":
            # One cohort's matches, for six numbers of neighbours up to 32.
            n_bytes += self._ladder_bytes(load) + n_outcomes * 40 * self.units + 9 * self.solver_pairs
        elif other:
            n_bytes += self._match_bytes(other) // 2 + 12 * self.units * self.terms + 9 * self.solver_pairs
            n_bytes += 2_000 * load.treated // max(1, load.matches)
        seconds = n_outcomes * self.cohorts * self._cells * 2e-6 + load.matches * self._search_seconds
        return size(n_bytes, seconds, self._threads)

    def _ladder_bytes(self, load: Load) -> int:
        # The first cohort may have twice the average load.
        share = min(1, 2 / self.cohorts)
        treated = share * load.treated
        if load.matches == self.cohorts and not self.clustered:
            treated = min(treated, 20_000 + treated / 3)  # A larger cohort's ladder is from a sample.
        return int(share * load.units * 250 + treated * (6_000 + 14_000 * self.clustered))

    def describing(self, n_matches: int, n_rows: int) -> Size:
        """For the stages that take one match at a time, and list `n_rows` weights and pairs."""
        n_bytes = self._search_bytes + 120 * n_rows + min(60 * MB, 200 * n_rows)
        n_bytes += 3_000 * n_matches * (10 + self.terms)
        return size(n_bytes, n_rows * 1e-5 + n_matches * self._search_seconds)

    def tabulating(self, n_outcomes: int, n_matches: int, n_rows: int) -> Size:
        rows = self._result_rows(n_outcomes, n_matches)
        n_bytes = 60 * MB + self._import_bytes + 200 * self.units + 200 * n_rows + 3_000 * rows
        return size(n_bytes, n_rows * 1e-5 + rows * 1e-3)

    def reporting(self, n_outcomes: int, n_matches: int, n_weights: int, processes: int = 1) -> Size:
        rows = self._result_rows(n_outcomes, n_matches)
        n_bytes = 100 * MB + self._import_bytes + 200 * n_weights + 5_000 * rows + n_outcomes * MB // 2
        n_bytes += (processes - 1) * DRAWING_FORK_MB * MB
        return size(n_bytes, n_outcomes * (5 + self.cohorts), processes)

    def _result_rows(self, n_outcomes: int, n_matches: int) -> int:
        covariances = self.periods**2 // 10
        return n_outcomes * (self.cohorts * (self.periods + 30) + covariances) + n_matches * (5 + self.terms)
