"""What the tests of reading share."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from postmatch import StudyError
from postmatch.panel.loading import build_panel, load_panel
from postmatch.study.loading import study_from_keywords

CONFIG = Path(__file__).parents[2] / "config"
FILES = Path(__file__).parent / "files"
SHOPS = {"unit": "id", "time": "quarter", "cohort": "start", "outcomes": "sales"}
SHOPS["covariates"] = ["region", "size"]
SMALL = {"unit": "u", "time": "t", "cohort": "g", "outcomes": "y"}


def small(times=(2001, 2002, 2003), starts=(2002, 0), **columns):
    """One unit for each start, seen at each time."""
    rows = [(unit, time, start) for unit, start in enumerate(starts, 1) for time in times]
    frame = pd.DataFrame(rows, columns=["u", "t", "g"])
    return frame.assign(**{"y": np.arange(len(frame)) + 0.5} | columns)


def build(frame, **keywords):
    return _accounted(build_panel(frame, study_from_keywords(**SMALL | keywords)))


def load(path, **keywords):
    return _accounted(load_panel(study_from_keywords(path=path, **SMALL | keywords)))


def _accounted(panel):
    assert panel.source.n_units == len(panel.units) + sum(d.n_treated + d.n_controls for d in panel.drops)
    assert panel.start.min() >= 1
    return panel


def refused(call, *arguments, saying, **keywords):
    with pytest.raises(StudyError) as error:
        call(*arguments, **keywords)
    for words in [saying] if isinstance(saying, str) else saying:
        assert words in str(error.value)
    return str(error.value)


def assert_same_panel(panel, clean):
    assert (panel.periods, panel.period_dtype, panel.drops) == (
        clean.periods,
        clean.period_dtype,
        clean.drops,
    )
    assert panel.units.tolist() == clean.units.tolist()
    np.testing.assert_array_equal(panel.start, clean.start)
    np.testing.assert_array_equal(panel.cluster, clean.cluster)
    assert (list(panel.outcomes), list(panel.columns)) == (list(clean.outcomes), list(clean.columns))
    for name, values in clean.outcomes.items():
        np.testing.assert_array_equal(panel.outcomes[name], values, strict=True)
    for name, column in clean.columns.items():
        np.testing.assert_array_equal(panel.columns[name].values, column.values, strict=True)
        assert panel.columns[name].levels == column.levels


def codes(panel):
    return [finding.code for finding in panel.findings]
