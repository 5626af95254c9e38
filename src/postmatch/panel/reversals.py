"""A treatment that may end: each unit's state in each period, and whom episodes can use."""

from itertools import pairwise

import numpy as np

from postmatch._helpers.wording import count, show
from postmatch.data.table import DataTable
from postmatch.data.time.periods import NEVER
from postmatch.data.time.starts import Starts
from postmatch.errors import StudyError
from postmatch.panel.grid import Grid
from postmatch.panel.model import OFF, ON, UNKNOWN


def lay_out_treatment(grid: Grid, per_row: np.ndarray, name: str) -> np.ndarray:
    return np.nan_to_num(grid.spread(per_row.astype(np.float32), name), nan=UNKNOWN).astype(np.int8)


def first_episodes(treatment: np.ndarray, name: str) -> Starts:
    """Each unit's first switch from off to on. One that is never off can be in no cohort and no pool."""
    on, off = treatment == ON, treatment == OFF
    switches = off[:, :-1] & on[:, 1:]
    if not switches.any():
        raise StudyError(
            f"The treatment {show(name)} never goes from 0 in one period to 1 in the next, so there is no "
            "episode. Check the column, and that estimation.periods keeps both sides of a switch."
        )
    start = np.where(switches.any(axis=1), switches.argmax(axis=1) + 1, NEVER)
    return Starts(
        start, {"treatment missing": ~(on | off).any(axis=1), "treated throughout": ~off.any(axis=1)}
    )


def warn_of_switches_in_gaps(table: DataTable, treatment: np.ndarray, name: str) -> None:
    """A 0, a gap and then a 1 is a switch that no cohort can hold."""
    latest, n_switches = treatment[:, 0], 0
    for before, now in pairwise(treatment.T):
        n_switches += int(((latest == OFF) & (before == UNKNOWN) & (now == ON)).sum())
        latest = np.where(now == UNKNOWN, latest, now)
    if n_switches:
        table.warn(
            "switch_in_gap",
            f"{name} goes from 0 to 1 across a blank or an absent row {count(n_switches, 'time')}. Such a "
            "switch has no known period, and is not counted as an episode.",
            "Fill in the treatment column where you know it.",
        )
