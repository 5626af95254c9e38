"""`fill`: the rows that a register lacks, such as those of years without earnings."""

import numpy as np
import pandas as pd

from postmatch._helpers.wording import count, listing, show
from postmatch.data.categories import first_rows
from postmatch.data.cells import distinct
from postmatch.data.limits import MAX_CELLS
from postmatch.data.prepare.comparing import Comparer
from postmatch.data.prepare.needs import Needs, is_tested_for_missing
from postmatch.data.prepare.periods import says_never
from postmatch.data.prepare.stored import Stored, numbers_of, taken
from postmatch.data.prepare.values import is_numeric, numbers
from postmatch.data.prepare.within_units import WithinUnits
from postmatch.data.prepare.workspace import Workspace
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
            if later.makes_start(column.name):
                _warn_of_invented_zeros(work, column, own, unit, "zero")
            continue
        elif column in ids or _is_fixed_start(work, column, later, within):
            rows = previous
        elif column in carry:
            rows = np.where(own < 0, _last_seen(own, np.append(~column.missing, False)[own], unit), own)
            if later.makes_start(column.name):
                _warn_of_invented_zeros(work, column, own, unit, "carry")
        elif later.covers(column.name):
            blank.append(column.name)
            if later.makes_start(column.name) and is_tested_for_missing(
                column.name, work.study.prepare[work.step :]
            ):
                _warn_of_invented_zeros(work, column, own, unit, None)
        filled[column.name] = column.variable.holding(taken(column.cells, rows))

    work.table.columns.update(filled)
    work.table.row_numbers = numbers_of(work.table.row_numbers, previous)
    work.table.survey = work.table.survey and work.table.survey.take(own)
    work.forget_readings()
    _warn_of_dropped_rows(work, own < 0)
    _warn_of_thin_periods(work, within, np.bincount(period))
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


def _warn_of_invented_zeros(
    work: Workspace, column: Stored, own: np.ndarray, unit: np.ndarray, key: str | None
) -> None:
    """A 0 that a later row bears out is safe. After a unit's last one, treatment may have begun."""
    if work.is_named(column, work.study.data.treatment):
        is_zero = read_switch(column.reader(quiet=True), column.name, "treatment") == 0
    elif is_numeric(column) or column.holds_answers:
        is_zero = column.numbers == 0
    else:
        return
    is_zero, is_known = np.append(is_zero, False), np.append(~column.missing, False)[own]
    gets_zero = (own < 0) & (key != "carry" or is_zero[_last_seen(own, is_known, unit)])
    following = _last_seen(own[::-1], is_known[::-1], unit[::-1])[::-1]
    if (invented := gets_zero & ~is_zero[following]).any():
        what = f"A 0 of {column.name} was put into" if key else f"A blank {column.name} may pass for 0 in"
        remedy = f"take {column.name} out of {key}" if key else "do not test it with missing()"
        work.warn(
            "treatment_carried",
            f"{what} {count(int(invented.sum()), 'added row')} of "
            f"{count(len(np.unique(unit[invented])), 'unit')}, where no later 0 bears it out. A unit whose "
            "treatment began while it had no rows now starts too late, or counts as a control.",
            f"Give each unit's start as data.cohort. Or {remedy}: a unit whose start "
            "falls in a gap is then left out, and counted.",
        )


def _warn_of_dropped_rows(work: Workspace, is_added: np.ndarray) -> None:
    if not work.dropped:
        return
    added = work.row_keys(is_added)
    surely, perhaps = np.zeros((2, len(added)), dtype=bool)
    for dropped in work.dropped:
        keys = [name for name in added if name in dropped]
        found = surely if len(keys) == added.shape[1] else perhaps
        found |= not keys or pd.MultiIndex.from_frame(added[keys]).isin(
            pd.MultiIndex.from_frame(dropped[keys])
        )
    if (perhaps & ~surely).any():
        message = (
            "An earlier step left out rows before their unit or period was made. Up to "
            f"{count(int((surely | perhaps).sum()), 'added row')} may stand in their place."
        )
    elif surely.any():
        message = f"{count(int(surely.sum()), 'row')} that an earlier step left out came back as absent rows."
    else:
        return
    advice = "If they should stay out, put fill before keep, and carry the columns of its condition."
    work.warn("dropped_rows_filled", message, advice)


def _warn_of_thin_periods(work: Workspace, within: WithinUnits, n_rows: np.ndarray) -> None:
    """`n_rows` counts each period's rows once filled, so that units yet to enter are not held against it."""
    n_own = np.bincount(within.period)
    recorded = n_own / n_rows
    usual = np.median(recorded)
    if len(thin := np.flatnonzero(3 * recorded < usual)):
        labels = listing([str(within.times.timeline.labels[at]) for at in thin])
        work.warn(
            "period_mostly_filled",
            f"Where {work.study.data.time} is {labels}, "
            f"{(n_rows - n_own)[thin].sum():,} of {n_rows[thin].sum():,} rows were added. In a usual period, "
            f"{1 - usual:.0%} were.",
            "If the data covers such a period only in part, or it is mistyped, the added rows are false. "
            "Leave it out with a keep before the fill.",
        )


def _absent(work: Workspace, within: WithinUnits, until: str | None) -> np.ndarray:
    """The cells to add, each numbered as unit × periods + period."""
    n_units, n_periods = len(within.units.levels), within.n_periods
    if n_units * n_periods > MAX_CELLS:
        raise StudyError(f"{n_units:,} units by {n_periods:,} periods are past the limit of {MAX_CELLS:,}.")
    seen = np.zeros((n_units, n_periods), dtype=bool)
    seen[within.units.codes, within.period] = True
    absent = np.logical_or.accumulate(seen, axis=1) & ~seen & ~within.stray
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
