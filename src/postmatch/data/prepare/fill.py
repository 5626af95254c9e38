"""`fill`: the rows that a register lacks, such as those of years without earnings."""

import numpy as np
import pandas as pd

from postmatch._helpers.wording import count, listing, show
from postmatch.data.categories import first_rows
from postmatch.data.cells import distinct
from postmatch.data.limits import MAX_CELLS
from postmatch.data.prepare.comparing import Comparer
from postmatch.data.prepare.needs import Needs
from postmatch.data.prepare.periods import says_never
from postmatch.data.prepare.stored import Stored, numbers_of, taken
from postmatch.data.prepare.values import numbers
from postmatch.data.prepare.within_units import WithinUnits
from postmatch.data.prepare.workspace import Workspace
from postmatch.errors import StudyError
from postmatch.study.preparation import FillKeys


def fill(work: Workspace, keys: FillKeys, later: Needs) -> None:
    data, within = work.study.data, WithinUnits(work, Comparer(work))
    zero = [work.column(name, "zero") for name in keys.zero or ()]
    carry = [work.column(name, "carry") for name in keys.carry or ()]
    time, ids = work.column(data.time), [*map(work.column, data.unit_columns)]
    if clash := [column.name for column in zero if column in (time, *ids)]:
        raise StudyError(f"zero lists {show(clash[0])}, which tells the rows apart. Remove it.")

    absent = _absent(work, within, keys.until)
    cells = np.append(within.units.codes * within.n_periods + within.period, absent)
    order = np.argsort(cells, kind="stable")
    unit, period = np.divmod(cells[order], within.n_periods)
    own = np.where(order < work.n_rows, order, -1)
    previous = _last_seen(own, own >= 0, unit)
    filled, blank = {}, []
    for column in map(work.column, work.table.columns):
        rows = own
        if column is time:
            rows = np.where(own < 0, first_rows(within.period, within.n_periods)[period], own)
        elif column in zero:
            values = pd.Series(np.append(numbers(column), 0.0)[own])
            filled[column.name] = column.variable.holding(values).listing_as_missing()
            continue
        elif column in ids or _is_fixed_start(work, column, later, within):
            rows = previous
        elif column in carry:
            rows = np.where(own < 0, _last_seen(own, np.append(~column.missing, False)[own], unit), own)
        elif later.covers(column.name):
            blank.append(column.name)
        filled[column.name] = column.variable.holding(taken(column.cells, rows))

    work.table.columns.update(filled)
    work.table.row_numbers = numbers_of(work.table.row_numbers, previous)
    n_units = len(np.unique(absent // within.n_periods))
    work.remark(f"{count(len(absent), 'row')} added to {count(n_units, 'unit')}.")
    if blank and len(absent):
        work.remark(f"They are blank in {listing(blank, 10)}.")


def _absent(work: Workspace, within: WithinUnits, until: str | None) -> np.ndarray:
    """The cells to add, each numbered as unit × periods + period."""
    n_units, n_periods = len(within.units.levels), within.n_periods
    if n_units * n_periods > MAX_CELLS:
        raise StudyError(f"{n_units:,} units by {n_periods:,} periods are past the limit of {MAX_CELLS:,}.")
    seen = np.zeros((n_units, n_periods), dtype=bool)
    seen[within.units.codes, within.period] = True
    absent = np.logical_or.accumulate(seen, axis=1) & ~seen
    if until:
        absent &= np.arange(n_periods) < _ends(within, work.column(until, "until"))[:, None]
    return np.flatnonzero(absent)


def _ends(within: WithinUnits, until: Stored) -> np.ndarray:
    """For each unit, the number of periods up to its last. That may be recorded in one of its rows only."""
    timeline, (spelt, places) = within.times.timeline, within.comparer.located(until)
    ends = []
    for text, place in zip(spelt.values, places, strict=True):
        if says_never(text) and text not in map(str, timeline.labels):
            ends.append(-1)
        elif place is None:
            raise StudyError(
                f"{show(until.name)}, named in until, has {show(text)}, which is not a period like "
                f"{show(timeline.labels[0])}. Correct it, or list it in {until.notation.key('missing')}."
            )
        else:
            ends.append(int(np.searchsorted(timeline.keys, place[1])))
    latest = np.full(len(within.units.levels), -1)
    np.maximum.at(latest, within.units.codes, spelt.by_row(np.array(ends, dtype=int), -1))
    return np.where(latest < 0, within.n_periods, latest)


def _last_seen(own: np.ndarray, seen: np.ndarray, unit: np.ndarray) -> np.ndarray:
    """For each of the sorted rows, its unit's latest old row that is `seen`, or -1."""
    latest = np.maximum.accumulate(np.where(seen, np.arange(len(own)), -1))
    return np.where((latest >= 0) & (unit[latest] == unit), own[latest], -1)


def _is_fixed_start(work: Workspace, column: Stored, later: Needs, within: WithinUnits) -> bool:
    """A blank start would mean never treated."""
    if work.is_named(column, work.study.data.cohort):
        return True
    if not later.makes_start(column.name):
        return False
    codes, units = distinct(column.cells, column.name)[0], within.units
    return bool((codes == codes[first_rows(units.codes, len(units.levels))][units.codes]).all())
