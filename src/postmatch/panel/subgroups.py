"""Reading the columns that split units into subgroups."""

from itertools import pairwise

import numpy as np

from postmatch._helpers.groups import renumber
from postmatch._helpers.wording import count, show
from postmatch.data.categories import level_names, read_categories
from postmatch.data.numbers import NumberReader
from postmatch.errors import StudyError
from postmatch.panel.grid import Grid, per_unit
from postmatch.panel.measures import holds_categories
from postmatch.panel.model import Column
from postmatch.study import Estimation

MOST_NUMBERS = 10
"""A number with more values than this is cut at the treated's thirds."""
MOST_GROUPS = 100


def read_subgroups(
    numbers: NumberReader, grid: Grid, name: str, start: np.ndarray, is_listed: bool, settings: Estimation
) -> Column:
    """Each unit's group, NaN if it has none. `is_listed` says that the study takes its numbers as codes."""
    is_coded = is_listed or holds_categories(numbers, name)
    coded = read_categories(numbers, name) if is_coded else None
    wide = grid.spread(coded.floats() if coded else numbers.column(name), name)
    values, varying = per_unit(wide)
    treated, as_read = start < grid.shape[1], values
    if varying is not None and settings.subgroups_at == "last_pre_period":
        last_pre = np.clip(start - settings.anticipation - 1, 0, grid.shape[1] - 1)
        values, as_read = wide, np.where(treated, wide[np.arange(len(wide)), last_pre], values)
        grid.table.note(
            f"{name} varies over time; subgroups go by its value in each cohort's last pre-period."
        )
    elif varying is not None:
        values = as_read = _first_value(grid, name, wide, start, is_asked=settings.subgroups_at is not None)
    known = ~np.isnan(values)
    if np.isnan(as_read[treated]).all():
        where = "" if varying is None else " in the period where it is read"
        raise StudyError(
            f"{show(name)}, named in subgroups, has no value for any treated unit{where}. Fill it in, or "
            "take it out of subgroups."
        )
    distinct, position = np.unique(values[known], return_inverse=True)
    if coded:
        levels = level_names(coded.levels[distinct.astype(np.intp)])
    elif len(distinct) <= MOST_NUMBERS:
        levels = level_names(distinct)
    else:
        position, levels = _thirds(values[known], as_read[treated & ~np.isnan(as_read)])
    if len(levels) > MOST_GROUPS:
        raise StudyError(
            f"{show(name)}, named in subgroups, has {len(levels):,} values, and the limit is {MOST_GROUPS}. "
            "Group its values in a derive step."
        )
    _warn_of_blanks(grid, name, np.isnan(as_read), treated)
    codes = np.full(values.shape, np.nan)
    codes[known] = position
    return Column(codes, levels)


def _first_value(grid: Grid, name: str, wide: np.ndarray, start: np.ndarray, is_asked: bool) -> np.ndarray:
    """A unit that enters late has its own first value, unless treatment may already have changed that."""
    first = np.isnan(wide).argmin(axis=1)
    read = f"its value in {grid.timeline.periods[0]}" + ", or a unit's first after that" * bool(first.any())
    grid.table.note(f"{name} varies over time; subgroups go by {read}.")
    if not is_asked:
        grid.table.warn(
            "subgroup_varies",
            f"{name} varies over time, and its subgroups go by {read}.",
            "Set estimation.subgroups_at: last_pre_period for its value just before each cohort's start, or "
            "first_period to keep this.",
        )
    return np.where(first < start, wide[np.arange(len(wide)), first], np.nan)


def _thirds(values: np.ndarray, of_treated: np.ndarray) -> tuple[np.ndarray, tuple[str, ...]]:
    """Each cut is a treated unit's value and belongs to the group below. Ties may leave fewer groups."""
    cuts = np.unique(np.quantile(of_treated, [1 / 3, 2 / 3], method="inverted_cdf"))
    if cuts[-1] == of_treated.max():  # A heap at the top would leave no treated unit above the cut.
        below = of_treated[of_treated < cuts[-1]]
        cuts = np.unique([*cuts[:-1], below.max()]) if len(below) else cuts
    words = [_shortest(cut, values) for cut in cuts]
    names = [f"up to {words[0]}", *(f"over {a}, up to {b}" for a, b in pairwise(words)), f"over {words[-1]}"]
    used, position = renumber(np.searchsorted(cuts, values))
    return position, tuple(names[group] for group in used)


def _shortest(cut: float, values: np.ndarray) -> str:
    """The cut in as few digits as put every unit on the same side of it."""
    above = values[values > cut].min(initial=np.inf)
    for digits in range(3, 17):
        nearest = float(f"{cut:.{digits}g}")
        step = 10.0 ** (np.floor(np.log10(abs(cut) or 1)) + 1 - digits)
        for shown in (nearest, float(f"{nearest + step:.{digits}g}")):
            if cut <= shown < above:
                return show(shown)
    return show(float(cut))


def _warn_of_blanks(grid: Grid, name: str, blank: np.ndarray, treated: np.ndarray) -> None:
    n_untreated = 0 if blank[~treated].all() else int((blank & ~treated).sum())
    if (n_treated := int((blank & treated).sum())) or n_untreated:
        grid.table.warn(
            "subgroup_missing",
            f"{name} is blank for {count(n_treated, 'treated unit')} and "
            f"{count(n_untreated, 'untreated unit')}, which are in none of its subgroups.",
            "They still count in every other estimate. Fill in the column, or give them a value of their "
            "own.",
        )
