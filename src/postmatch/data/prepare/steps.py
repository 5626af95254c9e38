"""Running a study's steps in order, and handing the result to cleaning."""

from dataclasses import dataclass
from pathlib import Path

from postmatch._helpers.wording import naming, printable
from postmatch.data.prepare.collapse import collapse
from postmatch.data.prepare.conditions import condition_name, read_condition
from postmatch.data.prepare.fill import fill
from postmatch.data.prepare.join import join
from postmatch.data.prepare.needs import NeededColumns, Needs, needs_of
from postmatch.data.prepare.people import refuse_lost_means
from postmatch.data.prepare.record import JoinedFile, StepRecord
from postmatch.data.prepare.reshape import reshape
from postmatch.data.prepare.rows_and_columns import derive, keep
from postmatch.data.prepare.workspace import Workspace
from postmatch.data.selection import StudySelection
from postmatch.data.stray_rows import drop_stray_rows
from postmatch.data.table import DataTable
from postmatch.errors import StudyError
from postmatch.study import Study
from postmatch.study.preparation import Collapse, Derive, Fill, Join, Keep, Reshape, Step, kind_of
from postmatch.study.step_mistakes import step_name


@dataclass(frozen=True)
class Prepared:
    """`table` has the study's columns. `first` dropped `n_unknown_starts`."""

    table: DataTable
    steps: tuple[StepRecord, ...] = ()
    joined: tuple[JoinedFile, ...] = ()
    n_unknown_starts: int = 0


def columns_to_read(study: Study) -> NeededColumns:
    return NeededColumns(study.data, needs_of(study)[0])


def prepare(table: DataTable, read: NeededColumns, study: Study, selection: StudySelection) -> Prepared:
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
    conditions = {condition_name(key): read_condition(work, key) for key in study.matching.conditions}
    table = work.under(selection.choose(work.headers))
    table.columns.update(conditions)
    refuse_lost_means(work, table, selection.outcomes)
    return Prepared(table, tuple(records), tuple(work.joined), work.n_unknown_starts)


def _drop_stray_rows(work: Workspace) -> None:
    """Footnotes and totals go first, or a step would stumble over them."""
    data = work.study.data
    keys = [data.unit_columns[0], data.time]
    for step in work.study.prepare:
        keys += step.reshape.unit if isinstance(step, Reshape) else []
    if found := [work.column(key).name for key in keys if work.has(key)]:
        has_time = work.has(data.time) and work.has(data.unit_columns[0])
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
            reshape(work, step.reshape, later)
        case Collapse():
            collapse(work, step.collapse, later)
        case Fill():
            fill(work, step.fill, later)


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
            text = f"collapse by {', '.join(groups.by)}"
            text += f", adding up {', '.join(groups.sum)}" if groups.sum else ""
            text += f", weighted by {groups.weights}" if groups.weights else ""
            text += f", adjusted for {', '.join(groups.adjust)}" if groups.adjust else ""
            text += f", sampled by {groups.sampling_unit}" if groups.sampling_unit else ""
        case Fill(fill=filled):
            text = "fill absent rows" + (f" until {filled.until}" if filled.until else "")
            text += f", with 0 in {', '.join(filled.zero)}" if filled.zero else ""
            text += f", carrying {', '.join(filled.carry)}" if filled.carry else ""
    return printable(" ".join(text.split()), len(text))
