"""R's own files. files/make.R wrote them, and shows what each column holds."""

import gzip

import numpy as np
import pandas as pd
import pytest
from input.checks import FILES, SHOPS, load, refused

from postmatch.data.cells import as_text
from postmatch.data.files import read_table
from postmatch.data.missing_codes import code_positions
from postmatch.data.selection import Selection
from postmatch.study import Data


@pytest.fixture(scope="module")
def kinds():
    return read_table(FILES / "r" / "kinds.rds", Selection(Data.model_construct()))


KINDS = {
    "falling": ["3", "2", "1"],
    "logical": ["1", None, "0"],
    "integer": ["7", None, "-7"],
    "deferred": ["100000", None, "2.5"],
    "text": ["NA", None, "Łódź"],
    "factor": ["b", None, "a"],
    "ordered": ["Summer", "Spring", "Autumn"],
    "date": ["1959-12-31", None, "2004-02-29"],
    "never": ["2004-01-01", None, "9999-12-31"],
    "idate": ["1959-12-31", None, "2004-02-29"],
    "tokyo": ["2004-01-01", None, "2004-07-01"],
    "local": ["2004-01-01", None, "2004-07-01"],
    "month": ["2003-12", None, "2004-02"],
    "long": ["1152921504606846977", None, "-5"],
    "scaled": ["-1", "0", "1"],
    "spss": ["2004", None, "0"],
    "stata": ["2004", None, None],
}


@pytest.mark.parametrize("name", KINDS)
def test_each_kind_of_column_has_the_values_that_r_shows(name, kinds):
    assert as_text(kinds.columns[name].cells).to_pylist() == KINDS[name]


def test_what_a_column_keeps_beside_its_values(kinds):
    assert kinds.columns["ordered"].cells.dtype == pd.CategoricalDtype(
        ["Spring", "Summer", "Autumn"], ordered=True
    )
    assert "matrix" not in kinds.columns
    assert [finding.code for finding in kinds.findings] == ["time_zone_assumed"]
    for name, code in {"spss": "-9", "stata": ".b"}.items():
        assert kinds.columns[name].missing_codes == ((code, "date unknown"),)
        np.testing.assert_array_equal(code_positions(kinds.columns[name].cells), [-1, 0, -1])


def test_a_data_frame_is_chosen_by_name_or_position_and_never_guessed():
    path = FILES / "r" / "two-frames.rda"
    refused(load, path, saying=["'before' and 'after'", "data.sheet"])
    refused(load, path, sheet="later", saying=["no data frame 'later'", "'after'"])
    assert load(path, sheet="after").outcomes["y"][0, 0] == 2
    assert load(path, sheet=1).outcomes["y"][0, 0] == 1


def test_what_is_no_table_is_refused(tmp_path):
    refused(load, FILES / "r" / "no-frame.rda", saying=["no data frame", "'names' and 'days'", "saveRDS"])
    refused(
        load, FILES / "r-workspace.RData", **SHOPS | {"covariates": "notes"}, saying="'notes' holds a list"
    )
    (tmp_path / "data.rds").write_bytes(gzip.decompress((FILES / "r-factors.rds").read_bytes())[:-200])
    refused(load, tmp_path / "data.rds", **SHOPS, saying="cut short")
