"""Columns that group units so that all of a group start together, as states group counties."""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from postmatch.data.categories import Coded, level_names, read_categories
from postmatch.data.cells import distinct, spell
from postmatch.data.numbers import NumberReader
from postmatch.errors import StudyError
from postmatch.study.expressions import in_expression

GROUP_NAME = re.compile(
    r"(?i)(^|[_ .])id$|^st$|fips|code|state|cluster|district|county|country|province|school|region|"
    r"(?<![a-z])city|village|municip|canton|prefect|firm|hospital|market|industry|site"
)
_CHANCE = 1e-5
"""A grouping counts if starts dealt at random would agree within it less often than this."""
_MOST_GROUPS, _LEAST_FILLED = 0.8, 0.9
"""As shares of the units."""


class Grouping(NamedTuple):
    """A column in each value of which all units start together. `formula` makes it, if the data lack it."""

    name: str
    n_groups: int
    formula: str | None = None


def find_groupings(
    numbers: NumberReader,
    names: Iterable[str],
    unit_of_row: np.ndarray,
    start: np.ndarray,
    periods: Sequence[object],
) -> list[Grouping]:
    """The likeliest level of assignment comes first. A row whose unit is -1 is passed over."""
    rows = np.flatnonzero(unit_of_row >= 0)
    seen, units = np.unique(unit_of_row[rows], return_inverse=True)
    start = np.minimum(start[seen], len(periods))
    found = []
    for name in names if len(seen) else ():
        with suppress(StudyError):
            as_stored = distinct(numbers.table.columns[name].cells, name)[0]
            if fixed_codes(as_stored[rows], units, len(seen)) is None:
                continue
            coded = read_categories(numbers, name)
            codes = fixed_codes(coded.codes[rows], units, len(seen))
            if codes is not None and (n_groups := _count(name, Coded(codes, coded.levels), start, periods)):
                found.append(Grouping(name, n_groups))
    return sorted(found, key=lambda group: group.n_groups * (1 if GROUP_NAME.search(group.name) else 2))


def states_of_counties(
    unit: str, ids: np.ndarray, start: np.ndarray, periods: Sequence[object]
) -> Grouping | None:
    """A US county's FIPS code is its state's and then three digits, most often an odd number."""
    if len(ids) > 4_000 or not all(re.fullmatch(r"[0-7]?\d{4}", code) for code in level_names(ids)):
        return None
    states, counties = np.divmod(ids.astype(np.int64), 1_000)
    if not 0 < counties.min() <= counties.max() <= 840 or (counties % 2).mean() < 0.8:
        return None
    n_groups = _count("state", Coded(states, np.arange(80)), np.minimum(start, len(periods)), periods)
    return Grouping("state_fips", n_groups, f"floor({in_expression(unit)} / 1000)") if n_groups else None


def fixed_codes(by_row: np.ndarray, units: np.ndarray, n_units: int) -> np.ndarray | None:
    """Each unit's code (-1 for none), if it is the same in all of the unit's rows that have one."""
    present = by_row >= 0
    codes = np.full(n_units, -1)
    codes[units[present]] = by_row[present]
    return codes if (codes[units] == by_row)[present].all() else None


def _count(name: str, coded: Coded, start: np.ndarray, periods: Sequence[object]) -> int:
    """The number of groups, or 0 if they do not look like what was assigned to treatment."""
    filled = coded.codes >= 0
    if filled.mean() < _LEAST_FILLED:
        return 0
    used, groups, sizes = np.unique(coded.codes[filled], return_inverse=True, return_counts=True)
    start = start[filled]
    group_start = fixed_codes(start, groups, len(used))
    if group_start is None or len(used) > _MOST_GROUPS * len(start):
        return 0
    # One value for each start only restates the start. So does the cohort, with late starts for never.
    treated = group_start < len(periods)
    if len(np.unique(group_start)) == len(used) or level_names(coded.levels[used[treated]]) == tuple(
        spell(periods[period]) for period in group_start[treated]
    ):
        return 0
    # An arm, a dose or a source of data looks the same, so here the name must speak for a group.
    if (len(used) < 6 or np.count_nonzero(~treated) == 1) and not GROUP_NAME.search(name):
        return 0
    log_shares = np.log(np.unique(start, return_counts=True)[1] / len(start))
    lengths, repeats = np.unique(sizes, return_counts=True)
    log_chance = repeats @ np.logaddexp.reduce(np.outer(lengths, log_shares), axis=1)
    return len(used) if log_chance < np.log(_CHANCE) else 0
