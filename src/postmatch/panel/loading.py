"""From a file or a frame to a Panel."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import pandas as pd

from postmatch._helpers.wording import naming
from postmatch.data.files import read_table
from postmatch.data.frames import table_from_frame
from postmatch.data.notation import add_notation, refuse_unknown_columns
from postmatch.data.prepare.record import file_hash
from postmatch.data.prepare.rows_and_columns import UNKNOWN_START
from postmatch.data.prepare.steps import Prepared, columns_to_read, prepare
from postmatch.data.selection import Selection, StudySelection
from postmatch.data.table import DataTable
from postmatch.errors import StudyError
from postmatch.panel.cleaning import clean
from postmatch.panel.cluster_hint import sample_frame
from postmatch.panel.model import Drop, Panel
from postmatch.panel.variants import with_variants
from postmatch.study import Study
from postmatch.study.preparation import Reshape


def load_panel(study: Study) -> Panel:
    """Read, prepare and clean the study's data file."""
    if study.data.path is None:
        raise StudyError("The key data.path is required. It names the data file.")
    path = Path(study.data.path)
    with naming(path):
        panel = with_variants(_from_file(path, study), study, partial(_from_file, path))
    return replace(panel, source=replace(panel.source, name=path.name, sha256=file_hash(path)))


def _from_file(path: Path, study: Study) -> Panel:
    selection = StudySelection(study)
    return _cleaned(read_and_prepare(partial(read_table, path), study, selection), study, selection)


def build_panel(frame: pd.DataFrame, study: Study) -> Panel:
    """Prepare and clean a frame. The panel shares no memory with it."""
    return with_variants(_from_frame(frame, study), study, partial(_from_frame, frame))


def _from_frame(frame: pd.DataFrame, study: Study) -> Panel:
    selection = StudySelection(study)
    prepared = read_and_prepare(partial(_read_frame, frame), study, selection)
    panel, ids = (
        _cleaned(prepared, study, selection),
        prepared.table.columns[study.data.unit_columns[0]].cells,
    )
    # Tables must join back onto the frame, so ids that were text there are text here.
    were_text = panel.units.dtype.kind == "i" and pd.api.types.is_string_dtype(ids)
    if were_text and set(map(str, panel.units.tolist())) <= set(ids.unique()):
        panel = replace(panel, units=panel.units.astype(str))
    return panel


def _read_frame(frame: pd.DataFrame, selection: Selection) -> DataTable:
    table = table_from_frame(frame, selection)
    sample_frame(table, frame, selection)
    return table


def read_and_prepare(
    read: Callable[[Selection], DataTable], study: Study, selection: StudySelection
) -> Prepared:
    data, matching = study.data, study.matching
    needed = columns_to_read(study) if study.prepare or matching.conditions else None
    table = read(needed or selection)
    stubs = [name for step in study.prepare if isinstance(step, Reshape) for name in step.reshape.stubs]
    refuse_unknown_columns(data, [*(needed or selection).headers, *stubs])
    codes = [*data.unit_columns, data.time, data.cohort, data.cluster, *matching.exact, *matching.categorical]
    codes += matching.differ
    add_notation(table, data, codes)
    return prepare(table, needed, study, selection) if needed else Prepared(table)


def _cleaned(prepared: Prepared, study: Study, selection: StudySelection) -> Panel:
    panel, n_unknown = clean(prepared.table, study, selection), prepared.n_unknown_starts
    source = replace(
        panel.source, n_units=panel.source.n_units + n_unknown, steps=prepared.steps, joined=prepared.joined
    )
    unknown = (Drop(UNKNOWN_START, 0, n_unknown),) if n_unknown else ()
    return replace(panel, source=source, drops=(*unknown, *panel.drops))
