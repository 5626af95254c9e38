"""Long codes, dates as covariates, and the cells of a workbook that look blank but are not."""

import zipfile

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pytest
from input.checks import build, codes, load, refused, small

from postmatch.data.time.periods import NEVER


def test_a_no_break_space_is_a_space():
    panel = build(small(u=["New York", "New\xa0York", "New York", *["New  York"] * 3]))
    assert (panel.units.tolist(), codes(panel)) == (["New  York", "New York"], ["similar_values"])


def test_ids_in_single_precision():
    assert not build(small(u=np.float32([1, 2**24]).repeat(3))).findings
    assert codes(build(small(u=np.float32([1, 123456789]).repeat(3)))) == ["rounded_codes"]
    refused(build, small(u=np.float32([123456789, 123456790]).repeat(3)), saying="32-bit float")


def test_sixteen_digits_are_exact_unless_a_spreadsheet_cut_them():
    ids = [1234567890123456, 1234567890123457]
    assert build(small(u=np.float64(ids).repeat(3))).units.tolist() == ids
    refused(build, small(u=np.float64([1234567890123450, 1234567890123460]).repeat(3)), saying="last digits")


def test_long_codes_stay_apart(tmp_path):
    long = [2**60 + 1, 2**60 + 2, None]
    frame = pl.from_pandas(small(starts=(2002, 0, 0))).with_columns(
        c=pl.Series(long).gather(np.arange(9) // 3)
    )
    frame.write_csv(tmp_path / "a.csv")
    frame.write_parquet(tmp_path / "a.parquet")
    assert build(frame, cluster="c").cluster.tolist() == [0, 1]
    for read, source in ((build, frame), (load, tmp_path / "a.csv"), (load, tmp_path / "a.parquet")):
        assert read(source, covariates="c").columns["c"].levels == (str(long[0]), str(long[1]))
    assert build(small(x=np.repeat([2**60, 2**61], 3)), covariates="x").columns["x"].levels is None


@pytest.mark.parametrize(
    "dates",
    [
        ["1970-01-02", "1970-02-13"],
        ["02/01/1970", "13/02/1970"],
        pd.to_datetime(["1970-01-02", "1970-02-13"]),
    ],
)
def test_a_date_as_a_covariate_is_a_number_of_days(dates):
    assert build(small(x=np.repeat(dates, 3)), covariates="x").columns["x"].values.tolist() == [1, 43]


def test_a_word_among_dates():
    frame = small(x=["1970-01-02", "1970-01-03", "soon"] * 2)
    refused(build, frame, covariates="x", saying=["'soon'", "data.missing"])


def test_pandas_periods_in_the_index_of_a_parquet_file(tmp_path):
    quarters = pd.period_range("2004Q1", periods=3, freq="Q-MAR")
    small(quarters, ("2003-11-15", None)).set_index(["u", "t"]).to_parquet(tmp_path / "a.parquet")
    assert load(tmp_path / "a.parquet").start.tolist() == [2, NEVER]


@pytest.fixture
def workbook(tmp_path):
    def read(**cells):
        small().to_excel(path := tmp_path / "panel.xlsx", index=False, sheet_name="R&D")
        book = openpyxl.load_workbook(path)
        for name, value in cells.items():
            book.active[name] = value
        book.save(path)
        return load(path)

    return read


def test_errors_and_formulas_without_a_value(workbook):
    refused(workbook, C5="#VALUE!", C6="#VALUE!", C7="#VALUE!", saying=["'#VALUE!'", "row 5"])
    refused(workbook, C5="=1+1", saying=["1 formula without a stored value", "C5"])
    panel = workbook(C5="#N/A", C6="#N/A", C7="#N/A", D2="#DIV/0!", F2="=1+1")
    assert panel.start.tolist() == [1, NEVER]
    assert np.isnan(panel.outcomes["y"]).sum() == 1


def test_a_stray_cell_far_below_is_named(workbook):
    refused(workbook, BZ1000000="x", saying="BZ1000000")
    assert len(workbook(F5000="x").units) == 2


def open_document(path, start, below=""):
    def cell(value):
        kind = 'office:value-type="string"' if isinstance(value, str) else 'office:value-type="float"'
        stored = "" if isinstance(value, str) else f' office:value="{value}"'
        return f"<table:table-cell {kind}{stored}><text:p>{value}</text:p></table:table-cell>"

    rows, covered = ["".join(map(cell, "gtuy"))], "<table:covered-table-cell/>"
    for unit, first in enumerate((start, cell(0))):
        merged = first.replace("<table:table-cell", '<table:table-cell table:number-rows-spanned="3"')
        rows += [(covered if t > 1 else merged) + cell(t) + cell(unit) + cell(t / 2) for t in (1, 2, 3)]
    body = "".join(f"<table:table-row>{row}</table:table-row>" for row in rows) + below
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        archive.writestr("content.xml", f'<d><table:table table:name="s">{body}</table:table></d>')
    return load(path)


def test_open_document(tmp_path):
    path, two = tmp_path / "a.ods", '<table:table-cell office:value-type="float" office:value="2"/>'
    assert open_document(path, two).start.tolist() == [1, NEVER]
    error = (
        '<table:table-cell table:formula="of:=A1/0" office:value-type="string" office:string-value="" '
        'calcext:value-type="error"><text:p>#DIV/0!</text:p></table:table-cell>'
    )
    refused(open_document, path, error, saying="'#DIV/0!'")
    refused(open_document, path, '<table:table-cell table:formula="of:=2"/>', saying="A2")
    gap = '<table:table-row table:number-rows-repeated="999992"><table:table-cell/></table:table-row>'
    refused(open_document, path, two, f"{gap}<table:table-row>{two}</table:table-row>", saying="A1000000")
