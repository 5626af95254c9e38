"""Running a study's steps in order, and handing the result to cleaning."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from postmatch._helpers.wording import naming, printable
from postmatch.data.files.date_formats import mark_years
from postmatch.data.prepare.collapse import collapse
from postmatch.data.prepare.join import join
from postmatch.data.prepare.needs import NeededColumns, Needs, needs_of
from postmatch.data.prepare.record import JoinedFile, StepRecord
from postmatch.data.prepare.reshape import reshape
from postmatch.data.prepare.rows_and_columns import derive, keep
from postmatch.data.prepare.workspace import Workspace
from postmatch.data.selection import StudySelection
from postmatch.data.stray_rows import drop_stray_rows
from postmatch.data.table import Table
from postmatch.errors import StudyError
from postmatch.study import Study
from postmatch.study.preparation import Collapse, Derive, Join, Keep, Reshape, Step, kind_of
from postmatch.study.step_mistakes import step_name


@dataclass(frozen=True)
class Prepared:
    """`table` has the study's columns, to be cleaned as `study` says. `first` dropped `n_unknown_starts`."""

    table: Table
    study: Study
    steps: tuple[StepRecord, ...] = ()
    joined: tuple[JoinedFile, ...] = ()
    n_unknown_starts: int = 0


def columns_to_read(study: Study) -> NeededColumns:
    return NeededColumns(study.data, needs_of(study)[0])


def prepare(table: Table, read: NeededColumns, study: Study, selection: StudySelection) -> Prepared:
    """Run the steps on the table that `read` chose, and let `selection` choose from what they make."""
    work = Workspace(table, read.headers, study)
    _drop_stray_rows(work)
    records = []
    for position, (step, later) in enumerate(zip(study.prepare, needs_of(study)[1:], strict=True)):
        work.step, work.remarks, n_rows = position + 1, [], work.n_rows
        with naming(step_name(position, kind_of(step))):
            _run(work, step, later)
        work.remove(name for name in table.columns if not later.covers(name))
        work.forget_readings()
        records.append(StepRecord(work.step, _describe(step), n_rows, work.n_rows, " ".join(work.remarks)))
    positions = selection.choose(work.headers)
    study = _sparing_computed_values(work, study)
    table = work.under(positions)
    mark_years(table, study.data, [*table.year_formats])  # Only now is it known which are the time and start.
    return Prepared(table, study, tuple(records), tuple(work.joined), work.n_unknown_starts)


def _drop_stray_rows(work: Workspace) -> None:
    """Footnotes and totals go first, or a step would stumble over them."""
    data = work.study.data
    keys = [data.unit, data.time]
    for step in work.study.prepare:
        keys += step.reshape.unit if isinstance(step, Reshape) else []
    if found := [work.column(key).name for key in keys if work.has(key)]:
        has_time = work.has(data.time) and work.has(data.unit)
        drop_stray_rows(work.table, found[0], found[1] if has_time else found[0])
        work.table.has_only_data = has_time
    work.forget_readings()
    if not work.n_rows:
        raise StudyError("The data has column names but no rows. Check how it was exported or filtered.")


def _run(work: Workspace, step: Step, later: Needs) -> None:
    match step:
        case Keep():
            keep(work, step.keep)
        case Derive():
            derive(work, step.derive, later)
        case Join():
            join(work, step.join, later)
        case Reshape():
            reshape(work, step.reshape)
        case Collapse():
            collapse(work, step.collapse, later)


def _describe(step: Step) -> str:
    match step:
        case Keep():
            text = f"keep {step.keep}"
        case Derive():
            text = "derive " + "; ".join(f"{name} = {expression}" for name, expression in step.derive.items())
        case Join(join=keys):
            by = ", ".join(here if here == there else f"{here} = {there}" for here, there in keys.by.items())
            text = f"join {Path(keys.path).name if keys.path else 'a frame'} by {by}"
            text += ", loosely" * bool(keys.loose)
        case Reshape(reshape=shape):
            text = (
                f"reshape {', '.join(shape.stubs)} to a row for each {', '.join(shape.unit)} and {shape.time}"
            )
        case Collapse(collapse=groups):
            text = f"collapse by {', '.join(groups.by)}" + f", weighted by {groups.weights}" * bool(
                groups.weights
            )
    return printable(" ".join(text.split()), len(text))


def _sparing_computed_values(work: Workspace, study: Study) -> Study:
    """With `missing: [9]`, a sum that comes to 9 is not missing. So the file's codes are blanked here."""
    if not study.data.missing or not work.computed:
        return study
    for name in work.table.columns.keys() - work.computed:
        column = work.column(name)
        if (coded := column.listed_as_missing()).any():
            work.table.columns[name] = column.take(np.where(coded, -1, np.arange(work.n_rows))).cells
            work.table.note(f"Values listed in data.missing were read as missing (in {name}).")
    return study.model_copy(update={"data": study.data.model_copy(update={"missing": []})})
