"""A treatment that may end: each unit's state in each period, and whom episodes can use."""

import numpy as np

from postmatch._helpers.wording import show
from postmatch.data.periods import NEVER
from postmatch.data.starts import Starts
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
