"""From a file or a frame to a Panel."""

import hashlib
from dataclasses import replace
from pathlib import Path

import pandas as pd

from postmatch._helpers.wording import naming
from postmatch.data.files import read_table
from postmatch.data.frames import table_from_frame
from postmatch.data.selection import StudySelection
from postmatch.errors import StudyError
from postmatch.panel.cleaning import clean
from postmatch.panel.cluster_hint import sample_frame
from postmatch.panel.model import Panel
from postmatch.study import Study


def load_panel(study: Study) -> Panel:
    """Read and clean the study's data file."""
    if study.data.path is None:
        raise StudyError("The key data.path is required. It names the data file.")
    path = Path(study.data.path)
    selection = StudySelection(study)
    with naming(path):
        panel = clean(read_table(path, selection), study, selection)
    with path.open("rb") as file:
        digest = hashlib.file_digest(file, "sha256").hexdigest()
    return replace(panel, source=replace(panel.source, name=path.name, sha256=digest))


def build_panel(frame: pd.DataFrame, study: Study) -> Panel:
    """Clean a frame with one row for each unit and period. The panel shares no memory with it."""
    selection = StudySelection(study)
    table = table_from_frame(frame, selection)
    sample_frame(table, frame, selection)
    panel = clean(table, study, selection)
    if panel.units.dtype.kind == "i" and pd.api.types.is_string_dtype(table.columns[study.data.unit]):
        # Tables must join back onto the frame, so ids that were text there are text here.
        spellings = table.columns[study.data.unit].unique()
        if set(map(str, panel.units.tolist())) <= set(spellings):
            panel = replace(panel, units=panel.units.astype(str))
    return panel
