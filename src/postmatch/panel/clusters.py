"""The cluster column, which may change over time, as an employer does."""

from typing import NamedTuple

import numpy as np

from postmatch._helpers.wording import count, show
from postmatch.data.categories import Coded
from postmatch.errors import StudyError
from postmatch.panel.grid import Grid, per_unit
from postmatch.panel.model import Column


def read_clusters(grid: Grid, coded: Coded, name: str) -> tuple[np.ndarray, np.ndarray | None]:
    """Each unit's first code, NaN if it has none; and the codes by period, if any unit's changes."""
    wide = grid.spread(coded.floats(), name)
    first, changing = per_unit(wide)
    if np.isnan(first).all():
        raise StudyError(f"The cluster {show(name)} has no values. Fill it in, or take it out of the study.")
    if changing is None:
        return first, None
    grid.table.note(
        f"{name} changes within {count(int(changing.sum()), 'unit')}. Each cohort is clustered by its value "
        "in the last pre-period."
    )
    return wide[np.arange(len(wide)), np.isnan(wide).argmin(axis=1)], wide


class Clusters(NamedTuple):
    """Numbered from 0. Those that only the units set `aside` have come last, and have no name."""

    of_units: np.ndarray | None = None
    aside: np.ndarray | None = None
    by_period: Column | None = None
    names: np.ndarray | None = None


def numbered(
    coded: Coded, first: np.ndarray, by_period: np.ndarray | None, kept: np.ndarray, aside: np.ndarray
) -> Clusters:
    codes = first[kept] if by_period is None else by_period[kept]
    is_used = np.bincount(codes[~np.isnan(codes)].astype(np.intp), minlength=len(coded.levels)) > 0
    number = np.argsort(np.argsort(~is_used, kind="stable"))
    names, column = coded.levels[is_used], None
    if by_period is not None:
        column = Column(np.append(number, np.nan)[np.nan_to_num(codes, nan=-1).astype(np.intp)])
    of_units, of_aside = (number[first[units].astype(np.intp)] for units in (kept, aside))
    return Clusters(of_units, of_aside, column, names.astype(str) if names.dtype == object else names)
