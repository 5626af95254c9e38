"""What the tests of `prepare` share."""

from functools import partial

import numpy as np
import pandas as pd
import pytest

from postmatch import StudyError
from postmatch.data.files import read_table
from postmatch.data.frames import table_from_frame
from postmatch.data.selection import StudySelection
from postmatch.panel.loading import read_and_prepare
from postmatch.study.loading import study_from_keywords

KEYS = {"unit": "u", "time": "t", "cohort": "g", "outcomes": "y"}


def rows(times=(2001, 2002, 2003), units=(1, 2), **columns):
    """Each unit at each time. The first starts in the second period."""
    frame = pd.DataFrame([(unit, time) for unit in units for time in times], columns=["u", "t"])
    frame["g"] = frame["u"].map({units[0]: times[1]})
    return frame.assign(**{"y": np.arange(len(frame)) + 0.5} | columns)


def run(data, *steps, **keywords):
    """The steps on a frame or a file, without the cleaning that follows them."""
    is_frame = isinstance(data, pd.DataFrame)
    study = study_from_keywords(prepare=steps, path=None if is_frame else data, **KEYS | keywords)
    read = partial(table_from_frame if is_frame else read_table, data)
    return read_and_prepare(read, study, StudySelection(study))


def column(prepared, name):
    """As a list, with None for what is missing."""
    return [None if pd.isna(cell) else cell for cell in prepared.table.columns[name].cells]


def frame_of(prepared):
    return pd.DataFrame({name: column.cells for name, column in prepared.table.columns.items()})


def derived(data, expression, **keywords):
    return column(run(data, {"derive": {"z": expression}}, outcomes="z", **keywords), "z")


def warnings(prepared):
    return {finding.code: f"{finding.message} {finding.advice}" for finding in prepared.table.findings}


def refused(call, *arguments, saying, **keywords):
    with pytest.raises(StudyError) as error:
        call(*arguments, **keywords)
    for words in [saying] if isinstance(saying, str) else saying:
        assert words in str(error.value)
