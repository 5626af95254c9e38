"""`reshape`: from a column for each period to a row for each."""

import re

import numpy as np
import pandas as pd

from postmatch._helpers.wording import count, fold, listing, nearest, show
from postmatch.data.categories import first_rows
from postmatch.data.limits import MAX_CELLS
from postmatch.data.notation import listed_for
from postmatch.data.prepare.keys import groups_of
from postmatch.data.prepare.needs import Needs, around_period
from postmatch.data.prepare.periods import is_date
from postmatch.data.prepare.stacking import stacked
from postmatch.data.prepare.stored import Stored, taken
from postmatch.data.prepare.workspace import Workspace
from postmatch.errors import StudyError
from postmatch.study.preparation import ReshapeKeys

# The World Bank writes 2004 [YR2004].
_SUFFIX = re.compile(r"[_.\- ]?(.+?)(?: \[yr\d+\])?[_.\- ]?", re.IGNORECASE | re.DOTALL)
_WAVE = re.compile(r"(?:w|t|r|fy|wave|round)[_ ]?\d+|pre|post|before|after|baseline|midline|endline")


def reshape(work: Workspace, keys: ReshapeKeys, later: Needs) -> None:
    units = [work.column(name, "unit") for name in keys.unit]
    _refuse_repeats(work, units)
    wide = _wide_columns(work, keys, {unit.name for unit in units})
    periods = [*dict.fromkeys(period for columns in wide.values() for period in columns)]
    n_units = work.n_rows
    if n_units * len(periods) > MAX_CELLS:
        raise StudyError(f"{n_units:,} rows by {len(periods):,} periods are past the limit of {MAX_CELLS:,}.")

    long = {}
    for name, columns in wide.items():
        variable = stacked([*map(work.column, columns.values())])
        block = np.array([[*columns].index(period) if period in columns else -1 for period in periods])
        rows = np.where(block < 0, -1, block * n_units + np.arange(n_units)[:, None]).ravel()
        # `missing` may list its codes under the new name.
        by_name = listed_for(work.study.data, name) if isinstance(work.study.data.missing, dict) else ()
        variable = variable.listing_as_missing(*variable.notation.missing, *by_name)
        long[name] = variable.holding(taken(variable.cells, rows))
        if absent := [period for period in periods if period not in columns]:
            work.remark(f"{name} has no column for {listing(absent)}, and is missing there.")
    used = {header for columns in wide.values() for header in columns.values()}
    work.remove(used)
    work.headers = [header for header in work.headers if header not in used]
    work.take_rows(np.repeat(np.arange(n_units), len(periods)))
    are_numbers = all(re.fullmatch(r"0|[1-9][0-9]{0,8}", period) for period in periods)
    labels = pd.Series([*map(int, periods)] if are_numbers else periods)
    work.put(
        keys.time,
        work.new(keys.time, taken(labels, np.tile(np.arange(len(periods)), n_units))).variable,
        later,
    )
    for name, variable in long.items():
        work.put(name, variable, later)
    work.remarks.insert(
        0, f"{count(len(used), 'column')} became {count(len(periods), 'period')}: {listing(periods, 6)}."
    )


def _refuse_repeats(work: Workspace, units: list[Stored]) -> None:
    groups = groups_of(units)
    first = first_rows(groups, int(groups.max()) + 1)[groups]
    if len(repeats := np.flatnonzero(first != np.arange(len(groups)))):
        row, table = int(repeats[0]), work.table
        raise StudyError(
            f"{table.place(first[row])} and {table.place(row)} have the same "
            f"{listing([show(unit.name) for unit in units])}. Leave one row for each unit with an earlier "
            "keep, or add the column that tells them apart to unit."
        )


def _period(header: str, stub: str) -> str | None:
    """The period that stands beside the stub in a column's name."""
    if not (found := _SUFFIX.fullmatch(around_period(header, stub) or "")):
        return None
    period = found[1]
    is_period = re.fullmatch(r"[0-9]+", period) or is_date(period) or _WAVE.fullmatch(period.lower())
    return period if is_period else None


def _wide_columns(work: Workspace, keys: ReshapeKeys, units: set[str]) -> dict[str, dict[str, str]]:
    """For each new column, the old one for each period."""
    wide: dict[str, dict[str, str]] = {name: {} for name in keys.stubs}
    spellings: dict[str, str] = {}
    passed_over = []
    for header in (header for header in work.headers if header not in units):
        # With the stubs x and x2, the column x2_2004 belongs to the longer.
        for name, stub in sorted(keys.stubs.items(), key=lambda item: -len(item[1])):
            if period := _period(header, stub):
                period = spellings.setdefault(fold(period).lstrip("0"), period)
                if period in wide[name]:
                    raise StudyError(
                        f"{show(wide[name][period])} and {show(header)} are both {show(name)} in "
                        f"{show(period)}. Rename or remove one."
                    )
                wide[name][period] = header
                break
        else:
            starts_alike = any(stub and around_period(header, stub) for stub in keys.stubs.values())
            passed_over += [header] * (starts_alike and bool(re.search(r"\d", header)))
    for name, stub in keys.stubs.items():
        if not wide[name]:
            where = "with a period for the @" if "@" in stub else "and then a period"
            raise StudyError(f"No column is called {show(stub)} {where}. {_hint(work, name, stub)}")
        if "@" not in stub:
            _refuse_run_on_waves(name, stub, wide[name])
    _refuse_run_on_periods(wide)
    if passed_over:
        work.remark(f"Not reshaped, as no period follows the stub: {listing([*map(show, passed_over)])}.")
    return wide


def _refuse_run_on_periods(wide: dict[str, dict[str, str]]) -> None:
    """Beside x2004, the column x12004 is more likely x1 in 2004 than x in the year 12004."""
    for columns in wide.values():
        years = {period for period in columns if re.fullmatch(r"(19|20)\d\d", period)}
        if years and (odd := [header for period, header in columns.items() if period not in years]):
            raise StudyError(
                f"{show(odd[0])} does not end in a year alone, as {show(columns[min(years)])} does. "
                "Give it a stub of its own, or rename it."
            )


def _refuse_run_on_waves(name: str, stub: str, columns: dict[str, str]) -> None:
    """Beside x1 to x6, the columns x21 to x26 are more likely x2 in those waves than x in later ones."""
    waves = sorted((period for period in columns if period.isdecimal()), key=int)
    n_early = next((at for at in range(1, len(waves)) if int(waves[at]) > int(waves[at - 1]) + 1), 0)
    early, late = waves[:n_early], set(waves[n_early:])
    for digit in "123456789" if n_early > 1 else "":
        for others in ([digit + wave for wave in early], [wave + digit for wave in early]):
            if late.issuperset(others):
                raise StudyError(
                    f"{listing([show(columns[wave]) for wave in others], 3)} may be another variable in the "
                    f"waves {early[0]} to {early[-1]}. If so, give it a stub of its own. If they are waves "
                    f"of {show(name)}, write its stub as {show(stub + '@')}."
                )


def _hint(work: Workspace, name: str, stub: str) -> str:
    found = (re.fullmatch(r"(.*?)[_.\- ]?\d+", header) for header in work.headers)
    stubs = {match[1] for match in found if match}
    if close := nearest(stub, filter(None, stubs)):
        return f"Did you mean {show(close)}?"
    if "" in stubs:
        return f'For columns that are called by their period alone, write stubs: {{{name}: ""}}.'
    return f"The columns are {listing([*map(show, filter(None, work.headers))], 15)}."
