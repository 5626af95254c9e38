"""Sampling weights, and the always-treated units that only the regression on all units uses."""

import numpy as np

from postmatch._helpers.wording import show
from postmatch.data.numbers import NumberReader
from postmatch.errors import StudyError
from postmatch.panel.grid import Grid, per_unit
from postmatch.panel.measures import LARGEST, read_outcome
from postmatch.panel.model import Column, SetAside


def read_weights(numbers: NumberReader, grid: Grid, name: str) -> Column:
    wide = read_outcome(numbers, grid, name)
    if (negative := wide < 0).any():
        raise StudyError(
            f"The weight {show(name)} is negative ({wide[negative][0]:g}) in "
            f"{grid.table.places(grid.rows_of(negative))}. Correct it, or add the value to data.missing to "
            "leave such units out."
        )
    if not (wide > 0).any():
        raise StudyError(f"The weight {show(name)} is never above zero. Fill it in, or remove data.weights.")
    first, varying = per_unit(wide)
    return Column(first if varying is None else wide)


def set_aside(
    grid: Grid, start: np.ndarray, cluster: np.ndarray | None, outcomes: list[str], weights: str | None
) -> SetAside:
    """These units enter no estimate, so a value that cannot be used is left out, and stops nothing."""

    def usable(name: str) -> np.ndarray:
        return np.where(np.abs(grid.aside[name]) <= LARGEST, grid.aside[name], np.nan)

    own = None
    if weights:
        wide = np.where(usable(weights) >= 0, usable(weights), np.nan)
        first, varying = per_unit(wide)
        own = Column(first if varying is None else wide)
    return SetAside(start, {name: usable(name) for name in outcomes}, cluster, own)
