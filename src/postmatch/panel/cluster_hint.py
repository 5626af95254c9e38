"""The warning that treatment was assigned to groups of units, and the study does not cluster by them."""

from dataclasses import replace

import numpy as np
import pandas as pd

from postmatch._helpers.finding import Finding
from postmatch._helpers.wording import fold, listing
from postmatch.data.categories import level_names, read_categories, read_units
from postmatch.data.frames import table_from_frame
from postmatch.data.groupings import Grouping, find_groupings, states_of_counties
from postmatch.data.notation import add_notation
from postmatch.data.numbers import NumberReader
from postmatch.data.sampling import add_sample, sampled_rows
from postmatch.data.selection import Selection
from postmatch.data.table import DataTable
from postmatch.errors import StudyError
from postmatch.panel.model import Panel
from postmatch.study import Data


def sample_frame(table: DataTable, frame: pd.DataFrame, selection: Selection) -> None:
    """Give the table of a frame the `sample` that the reader of a file gives."""

    def read(everything: Selection) -> DataTable:
        rows = sampled_rows(*frame.shape)
        return table_from_frame(frame.take(rows) if hasattr(frame, "take") else frame[rows], everything)

    add_sample(table, selection, read)


def with_cluster_hint(panel: Panel, data: Data, sample: DataTable | None) -> Panel:
    if data.cluster is not None:
        return panel
    found = _in_sample(panel, data, sample) if sample else []
    best = found[0] if found else states_of_counties(data.unit_name, panel.units, panel.start, panel.periods)
    if best is None:
        return panel
    if best.formula:
        where = f"{data.unit_name} looks like a county's FIPS code, and all units of a state start"
        fix = f"add the step `derive: {{{best.name}: {best.formula}}}` to prepare and set"
    else:
        where, fix = f"All units with the same {best.name} start", "set"
    others = f" The same holds for {listing([group.name for group in found[1:]], 3)}." if found[1:] else ""
    finding = Finding(
        "warning",
        "cluster_suggested",
        f"{where} together or are never treated, but the standard errors take units to be independent."
        f"{others}",
        f"If treatment was assigned at that level, they are likely too small: {fix} data.cluster to "
        f"{best.name}. If each unit was assigned on its own, set it to {data.unit_name}.",
    )
    return replace(panel, findings=(*panel.findings, finding))


def _in_sample(panel: Panel, data: Data, sample: DataTable) -> list[Grouping]:
    roles = (data.unit_name, data.time, data.cohort, data.treatment, data.weights, data.experimental_controls)
    taken = {fold(name) for name in (*roles, *panel.outcomes) if name}
    spelling = {fold(name): name for name in sample.columns}
    unit = [spelling.get(fold(name), "") for name in data.unit_columns]
    names = [name for name in sample.columns if fold(name) not in taken]
    if not all(unit) or not names:
        return []
    add_notation(sample, data, sample.columns)
    numbers = NumberReader(sample, data)
    try:
        ids = read_units(numbers, unit) if unit[1:] else read_categories(numbers, unit[0])
    except StudyError:
        return []
    ours, theirs = panel.units, ids.levels
    if (ours.dtype.kind == "U") != (theirs.dtype == object):  # A footnote, or the lack of one odd id.
        ours, theirs = np.array(level_names(ours)), np.array(level_names(theirs))
    among_sampled = pd.Index(theirs).get_indexer(ours)
    in_panel = np.full(len(theirs) + 1, -1)
    in_panel[among_sampled] = np.arange(len(ours))
    in_panel[-1] = -1
    return find_groupings(numbers, names, in_panel[ids.codes], panel.start, panel.periods)
