"""`join`: another file's columns, beside rows that stay as they are."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from postmatch._helpers.finding import Finding
from postmatch._helpers.wording import count, fold, listing, printable, show
from postmatch.data.cells import is_number, spell
from postmatch.data.files import read_table
from postmatch.data.frames import table_from_frame
from postmatch.data.notation import add_notation, refuse_unknown_columns
from postmatch.data.prepare.needs import NeededColumns, Needs
from postmatch.data.prepare.pairing import Pairing
from postmatch.data.prepare.periods import holds_dates
from postmatch.data.prepare.record import JoinedFile, file_hash
from postmatch.data.prepare.stored import Stored, taken
from postmatch.data.prepare.workspace import Workspace
from postmatch.data.time.dates import DateOrder
from postmatch.data.variable import Variable
from postmatch.errors import StudyError
from postmatch.study import Data
from postmatch.study.preparation import FILE_KEYS, JoinKeys

_KEY_OF_DATA = re.compile(rf"\bdata\.({'|'.join([*FILE_KEYS, 'path'])})\b")


def join(work: Workspace, keys: JoinKeys, later: Needs) -> None:
    name = printable(Path(keys.path).name) if keys.path else "the joined frame"
    here = [work.column(key, "by") for key in keys.by]
    with _speaking_of(name):
        other = _read(work, keys, later, name)
        there = [other.column(key, "by") for key in keys.by.values()]
        added = _to_add(work, other, keys, later, there)
    pairing = Pairing(here, there, name, keys.loose)
    with _speaking_of(name):
        for new_name, column in added.items():
            if later.makes_start(new_name):
                _warn_of_coded_starts(work, new_name, column, pairing)
            work.put(new_name, _beside_the_data(column, pairing, later.makes_start(new_name)), later)
    if not keys.columns:
        work.learn(header for header in other.headers if header and not later.covers(header))

    if not any(map(later.covers, added)):
        work.remark("The study uses none of its columns.")
        return
    for column in (*here, *there):
        _warn_of_listed_keys(work, column)
    for sentence in other.table.reading:
        work.table.note(f"{name}: {_for_this_step(sentence)}")
    for finding in other.table.findings:
        work.table.warn(finding.code, f"{name}: {finding.message}", _for_this_step(finding.advice))
    work.remark(f"Added {listing([*added], 10)}.")
    _report(work, pairing, [column for column in added if later.makes_start(column)])


def _for_this_step(text: str) -> str:
    return _KEY_OF_DATA.sub(r"the join's \1", text)


@contextmanager
def _speaking_of(name: str) -> Iterator[None]:
    try:
        yield
    except StudyError as error:
        raise StudyError(f"{name}: {_for_this_step(str(error))}") from None


def _read(work: Workspace, keys: JoinKeys, later: Needs, name: str) -> Workspace:
    by = [*keys.by.values()]
    given = {key: getattr(keys, key) for key in FILE_KEYS}
    data = Data(unit=by[0], time=by[-1], outcomes=by, **given)
    wanted = Needs(frozenset(keys.columns.values())) if keys.columns else later
    selection = NeededColumns(data, wanted.adding(by))
    if keys.path:
        table = read_table(Path(keys.path), selection)
        work.joined.append(
            JoinedFile(work.step, Path(keys.path).name, file_hash(Path(keys.path)), table.n_rows)
        )
    else:
        table = table_from_frame(keys.frame, selection)
    if not table.n_rows:
        raise StudyError("It has column names but no rows.")
    refuse_unknown_columns(data, selection.headers)
    add_notation(table, data, by, name)
    return Workspace(table, selection.headers, work.study.model_copy(update={"data": data}))


def _to_add(
    work: Workspace, other: Workspace, keys: JoinKeys, later: Needs, by: list[Stored]
) -> dict[str, Stored]:
    if keys.columns:
        added = {name.strip(): other.column(source, "columns") for name, source in keys.columns.items()}
    else:
        found = (other.column(name) for name in other.headers if name and later.covers(name))
        added = {column.name: column for column in found if column not in by}
    for name in added:
        if name in work.headers or (not keys.columns and work.knows(name)):
            raise StudyError(
                f"It has a column {show(name)}, and so has the data. Add that to by, or list the columns to "
                f"add, with new names where need be: columns: {{other_{printable(name)}: {printable(name)}}}."
            )
    return added


def _beside_the_data(column: Stored, pairing: Pairing, is_start: bool) -> Variable:
    """Its cell for each row of the data."""
    variable = column.without_listed() if is_start else column.variable
    # Footnotes have no partner, and must not make text of a column of numbers.
    cells = taken(variable.cells, np.where(pairing.partners, np.arange(len(variable.cells)), -1))
    own, notation = Stored(column.home, column.study, column.name, variable.holding(cells)), variable.notation
    if not own.clock and holds_dates(own):  # Rows without a partner may show whether the day comes first.
        order = DateOrder(column.words.values, column.name)
        notation = replace(notation, day_first=order.settle(notation.day_first, order))
    elif not is_start and _spells_numbers(own):  # Reading them once is quicker than once for each row.
        cells = pd.Series(own.numbers)
    return replace(variable, cells=taken(cells, pairing.rows), notation=notation)


def _spells_numbers(column: Stored) -> bool:
    """Whether it is text that loses nothing as numbers, as the codes 06 and 1.10 would."""
    if is_number(column.cells) or column.notation.typed or not column.holds_numbers or column.holds_codes:
        return False
    values, unread = column.reader(quiet=True).read(column.name)
    known = ~np.isnan(values)
    return not unread.any() and len(np.unique(values[known])) == column.cells[known].nunique()


def _warn_of_listed_keys(work: Workspace, key: Stored) -> None:
    if (listed := key.listed_as_missing()).any():
        work.warn(
            "missing_code_in_key",
            f"The key {key.name} has {show(spell(key.cells.iloc[int(listed.argmax())]))}, which "
            f"{key.notation.key('missing')} lists, so it is blank in {count(int(listed.sum()), 'row')}.",
            "If it is a real key, list missing codes by column, as in missing: {wage: [9]}.",
        )


def _as_never(work: Workspace, name: str) -> str:
    is_the_start = fold(name) == fold(work.study.data.cohort or "")
    return f"{name}, {'which means' if is_the_start else 'and so may count as'} never treated"


def _warn_of_coded_starts(work: Workspace, name: str, column: Stored, pairing: Pairing) -> None:
    if n_keys := int((column.listed_as_missing() & pairing.partners).sum()):
        work.warn(
            "start_unknown",
            f"With a value that the join lists as missing, {count(n_keys, 'key')} of {pairing.name} "
            f"get{'s' * (n_keys == 1)} a blank {_as_never(work, name)}.",
            "If their start is not known, take the value out of missing, and leave them out with keep.",
        )


def _report(work: Workspace, pairing: Pairing, starts: list[str]) -> None:
    for sentence in pairing.remarks:
        work.remark(sentence)
    if not (message := pairing.unmatched()):
        work.remark("Every key has a partner.")
        return
    advice = "Check that the keys are spelt alike in both files."
    if pairing.near_misses:
        advice = "If the near misses are the same, spell them alike, or add loose: true to the join."
    if (pairing.rows < 0).any():
        if starts:
            message = f"Rows without a partner get a blank {_as_never(work, starts[0])}. {message}"
            advice += " If their start is not known, leave those units out with keep."
        work.warn("join_unmatched", message, advice)
    else:
        work.remark(message)
        message = f"Step {work.step} of prepare: {message}"
        work.table.findings.append(Finding("info", "join_unmatched", message, advice))
