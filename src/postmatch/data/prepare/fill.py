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
from postmatch.data.prepare.values import is_numeric, numbers
from postmatch.data.prepare.within_units import WithinUnits
from postmatch.data.prepare.workspace import Workspace
from postmatch.data.stray_rows import next_to_empty
from postmatch.data.time.starts import read_switch
from postmatch.errors import StudyError
from postmatch.study.preparation import FillKeys


def fill(work: Workspace, keys: FillKeys, later: Needs) -> None:
    data, within = work.study.data, WithinUnits(work, Comparer(work))
    zero = [work.column(name, "zero") for name in keys.zero or ()]
    carry = [work.column(name, "carry") for name in keys.carry or ()]
    time, ids = work.column(data.time), [*map(work.column, data.unit_columns)]
    if clash := [column.name for column in zero if column in (time, *ids)]:
        raise StudyError(f"zero lists {show(clash[0])}, which tells the rows apart. Remove it.")

    _refuse_repeats(work, within)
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
            if later.makes_start(column.name):
                _warn_of_carried_zeros(work, column, own, rows, unit)
        elif later.covers(column.name):
            blank.append(column.name)
        filled[column.name] = column.variable.holding(taken(column.cells, rows))

    work.table.columns.update(filled)
    work.table.row_numbers = numbers_of(work.table.row_numbers, previous)
    work.table.survey = work.table.survey and work.table.survey.take(own)
    work.forget_readings()
    _warn_of_dropped_rows(work, own < 0)
    n_units = len(np.unique(absent // within.n_periods))
    work.remark(f"{count(len(absent), 'row')} added to {count(n_units, 'unit')}.")
    if blank and len(absent):
        work.remark(f"They are blank in {listing(blank, 10)}.")


def _refuse_repeats(work: Workspace, within: WithinUnits) -> None:
    repeats = pd.Series(within.units.codes * within.n_periods + within.period).duplicated().to_numpy()
    if repeats.any():
        data = work.study.data
        unit = listing(data.unit_columns)
        raise StudyError(
            f"It adds rows to the study's unit, {unit}, but {unit} and {data.time} repeat "
            f"({work.table.places(repeats)}). To fill people, make them data.unit, with their group as "
            "data.cluster and no collapse. To fill groups, put the collapse first."
        )


def _warn_of_carried_zeros(
    work: Workspace, column: Stored, own: np.ndarray, rows: np.ndarray, unit: np.ndarray
) -> None:
    """A 0 that a later row bears out is safe. After a unit's last one, treatment may have begun."""
    if work.is_named(column, work.study.data.treatment):
        is_zero = read_switch(column.reader(quiet=True), column.name, "treatment") == 0
    elif is_numeric(column) or column.holds_answers:
        is_zero = column.numbers == 0
    else:
        return
    is_zero = np.append(is_zero, False)
    following = _last_seen(own[::-1], np.append(~column.missing, False)[own[::-1]], unit[::-1])[::-1]
    if (invented := (own < 0) & is_zero[rows] & ~is_zero[following]).any():
        work.warn(
            "treatment_carried",
            f"A 0 of {column.name} was carried into {count(int(invented.sum()), 'added row')} of "
            f"{count(len(np.unique(unit[invented])), 'unit')}, where no later 0 bears it out. A unit whose "
            "treatment began while it had no rows now starts too late, or counts as a control.",
            f"Give each unit's start as data.cohort. Or take {column.name} out of carry: a unit whose start "
            "falls in a gap is then left out, and counted.",
        )


def _warn_of_dropped_rows(work: Workspace, is_added: np.ndarray) -> None:
    if not work.dropped:
        return
    if n_back := int(work.row_keys(is_added).isin(work.dropped[0].append(work.dropped[1:])).sum()):
        work.warn(
            "dropped_rows_filled",
            f"{count(n_back, 'row')} that an earlier step left out came back as absent rows.",
            "If they should stay out, put fill before keep, and carry the columns of its condition.",
        )


def _absent(work: Workspace, within: WithinUnits, until: str | None) -> np.ndarray:
    """The cells to add, each numbered as unit × periods + period."""
    n_units, n_periods = len(within.units.levels), within.n_periods
    if n_units * n_periods > MAX_CELLS:
        raise StudyError(f"{n_units:,} units by {n_periods:,} periods are past the limit of {MAX_CELLS:,}.")
    seen = np.zeros((n_units, n_periods), dtype=bool)
    seen[within.units.codes, within.period] = True
    absent = np.logical_or.accumulate(seen, axis=1) & ~seen
    if not work.study.estimation.periods:  # A mistyped period stays stray, and is passed over later.
        absent &= ~next_to_empty(seen.sum(axis=0))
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
