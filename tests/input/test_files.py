"""Files as people save them."""

import bz2
import gzip
import hashlib
import lzma
import re
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyreadstat
import pytest
from input.checks import CONFIG, FILES, SHOPS, assert_same_panel, build, codes, load, refused, small
from panels import KEYS, staggered_panel

from postmatch.analysis import Result
from postmatch.data.time.periods import NEVER
from postmatch.study.loading import study_from_keywords

SAMPLES = sorted(path.name for path in FILES.iterdir() if not re.match(r"make|README|\.|__|r$", path.name))
COUNTY = {"unit": "county", "time": "year", "cohort": "first_treated", "outcomes": "log_employment"}
COUNTY |= {"covariates": "log_population", "cluster": "state"}
TEXT = (CONFIG / "counties.csv").read_text()
HEADER, *LINES = TEXT.splitlines()


@pytest.fixture(scope="module")
def county():
    return load(CONFIG / "counties.csv", **COUNTY)


@pytest.fixture
def saved(tmp_path):
    def save(content, name="data.csv"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return save


def test_the_clean_sample_is_read_as_written():
    panel = load(FILES / "clean.csv", **SHOPS)
    assert panel.units.tolist() == ["001", "002", "010", "011", "100", "NA"]
    assert panel.periods == ("2003Q3", "2003Q4", "2004Q1", "2004Q2")
    assert panel.start.tolist() == [2, 3, NEVER, NEVER, NEVER, NEVER]
    np.testing.assert_array_equal(panel.outcomes["sales"][4], [12345.5, np.nan, 12545.5, 12645.5])
    assert panel.columns["size"].values.tolist() == [1200, 950, 1250, 900, 4000, 15]
    assert panel.columns["region"].levels == ("Côte", "Süd")
    assert panel.source.sha256 == hashlib.sha256((FILES / "clean.csv").read_bytes()).hexdigest()


@pytest.mark.parametrize("name", SAMPLES)
def test_each_sample_reads_as_the_clean_one(name):
    assert_same_panel(load(FILES / name, **SHOPS), load(FILES / "clean.csv", **SHOPS))


def test_the_source_says_how_the_file_was_read():
    panel = load(FILES / "excel-continental.csv", **SHOPS)
    reading = " ".join(panel.source.reading)
    for words in ("Windows-1252", "semicolons", "line 2", "decimal mark is a comma", "€", "Thousands"):
        assert words in reading
    assert codes(panel) == ["encoding_assumed"]


def cells(change, delimiter=","):
    rows = [delimiter.join(change(cell) for cell in line.split(",")) for line in LINES]
    return "\n".join([HEADER.replace(",", delimiter), *rows]) + "\n"


def grouped(cell):
    whole, point, fraction = cell.partition(".")
    return f"{int(whole):,}{point}{fraction}"


CONTINENTAL = str.maketrans(",.", ".,")
VARIANTS = {
    "utf-16 without a mark": TEXT.encode("utf-16-le"),
    "utf-32": TEXT.encode("utf-32"),
    "mixed line ends": TEXT.replace("\n", "\r\n", 100),
    "no last line end": TEXT.rstrip(),
    "end-of-file mark": TEXT + "\x1a",
    "blank lines": "\n\n" + TEXT.replace("\n8019,", "\n   \n\n,,,,,\n8019,") + "\n\n",
    "code fence": f"```csv\n{TEXT}```\n",
    "comments": f"# exported 2024, county, year\n{TEXT}# 2500 rows\n",
    "units row": TEXT.replace("\n", "\nFIPS,FIPS,(year),(year),log,log\n", 1),
    "group names": "Place,,Time,,Measures,\n" + TEXT,
    "repeated header": TEXT.replace("\n8019,", f"\n{HEADER}\n8019,", 1),
    "total": TEXT + "Total,,,,8282.3,14431.2\n",
    "padded footnote": TEXT + '"Source: QCEW, 2010",,,,,\n',
    "footnotes with commas": TEXT + "Retrieved, 2020-01-01\n(2500 rows)\nRows,2500\nNote: 2003, 2004\n",
    "delimiter ends the rows only": "\n".join([HEADER, *(line + "," for line in LINES)]),
    "delimiter ends the header only": TEXT.replace("\n", ",\n", 1),
    "space before quotes": cells(lambda cell: f' "{grouped(cell)}"'),
    "exponents": cells(lambda cell: f"{float(cell):.17e}" if "." in cell else cell),
    "whole numbers as floats": cells(lambda cell: str(float(cell))),
    "thousands commas with tabs": cells(grouped, "\t"),
    "thousands points": cells(lambda cell: grouped(cell).translate(CONTINENTAL), ";"),
    "thousands spaces": cells(lambda cell: grouped(cell).replace(",", "\xa0").replace(".", ","), ";"),
    "quoted decimal commas": cells(lambda cell: f'"{cell.replace(".", ",")}"'),
    "line break in an unused cell": "\n".join([HEADER + ",note", *(line + ',"a\nb"' for line in LINES)]),
    "gzip": gzip.compress(TEXT.encode()),
    "bzip2": bz2.compress(TEXT.encode()),
    "xz": lzma.compress(TEXT.encode()),
    "zstandard": pa.compress(TEXT.encode(), "zstd", asbytes=True),
}


@pytest.mark.parametrize("variant", VARIANTS)
def test_variants_of_the_example_give_the_clean_panel(variant, saved, county):
    panel = load(saved(VARIANTS[variant]), **COUNTY)
    assert_same_panel(panel, county)
    assert not panel.findings


def with_line(number, line):
    return "\n".join([HEADER, *LINES[: number - 2], line, *LINES[number - 1 :]]) + "\n"


REFUSED = {
    "empty": ("", "is empty"),
    "header only": (HEADER, "no rows"),
    "no header": ("\n".join(LINES), "no column 'county'"),
    "web page": ("<!DOCTYPE html><title>Sign in</title>", "download may have failed"),
    "binary": (bytes(range(256)), "neither plain text"),
    "cut short": (TEXT[:-25], ["Line 2501 has 5 cells", "cut short"]),
    "cut-short gzip": (gzip.compress(TEXT.encode())[:-99], "cannot be unpacked"),
    "cut-short utf-16": (TEXT.encode("utf-16")[:-1], "not valid UTF-16"),
    "damaged parquet": (b"PAR1" + bytes(99), "Parquet"),
    "damaged stata": (b"<stata_dta>" + bytes(99), "Stata"),
    "cut-short stata": ((FILES / "stata-14.dta").read_bytes()[:-60], "cut short"),
    "cut-short xpt": ((FILES / "sas.xpt").read_bytes()[:-100], "cut short"),
    "damaged excel": (b"\xd0\xcf\x11\xe0" + bytes(999), "Excel"),
    "unquoted decimal comma": (with_line(7, "8019,8,2003,2007,2.2,4,9"), ["Line 7 has 7", "double quotes"]),
    "other delimiter": (with_line(2501, "55137;55;2007;0;3.1;5.2"), "Line 2501 has 1 cell"),
    "open quote": (with_line(7, '8019,8,2003,2007,2.2,"4.9'), "quotation mark on line 7"),
    "word for a number": (with_line(7, LINES[5] + "*"), ["'log_employment'", "*'", "line 7", "data.missing"]),
    "no unit": (with_line(7, ",8,2003,2007,2.2,4.9"), ["'county' has no value", "line 7"]),
    "NA among numeric ids": (with_line(7, "NA,8,2003,2007,2.2,4.9"), ["'county' has no value", "line 7"]),
    "no period": (with_line(7, "8019,8,,2007,2.2,4.9"), ["'year' has no value", "line 7"]),
    "footnoted period": (with_line(7, "8019,8,2003*,2007,2.2,4.9"), ["'2003*'", "line 7"]),
    "rounded id": (with_line(7, "1.23457E+17,8,2003,2007,2.2,4.9"), "lost its last digits"),
    "column twice": (TEXT.replace("state", "year", 1), ["'year'", "column 2 or 3"]),
    "header in words": (TEXT.replace("first_treated", "First Treated"), "Did you mean 'First Treated'?"),
}


@pytest.mark.parametrize("variant", REFUSED)
def test_unreadable_variants_name_the_file_and_the_cause(variant, saved):
    content, saying = REFUSED[variant]
    assert "data.csv: " in refused(load, saved(content), **COUNTY, saying=saying)


def test_line_numbers_count_titles_blanks_and_line_breaks(saved):
    content = 'Title\n\nu,t,g,y,note\n1,1,2,1,"a\nb"\n\n1,2,2,oops,\n2,1,0,1,\n2,2,0,1,\n'
    refused(load, saved(content), saying="line 7")


SHOP_ROWS = "u,t,g,y\na,2004Q1,2004Q2,1\na,2004Q2,2004Q2,2\n#b,2004Q1,,3\n"


@pytest.mark.parametrize("line", ["#b", "#b,2004Q2", "#b,2004Q2,,4,5", "City of York, UK,2004Q1,,€1"])
def test_a_broken_row_is_not_taken_for_a_footnote(line, saved):
    refused(load, saved(SHOP_ROWS + line), saying="Line 5 has")


def test_a_source_line_adds_no_unit_or_period(saved):
    panel = load(saved("u,t,g,y\n1,2003,2005,1\n1,2005,2005,2\n2,2003,0,3\nSource: BLS, 2004,,\n"))
    assert (panel.units.tolist(), panel.periods) == ([1, 2], (2003, 2005))


def test_a_missing_file_suggests_its_neighbour(saved):
    path = saved(TEXT, "counties.csv")
    refused(load, path.with_name("countys.csv"), saying=["countys.csv", "data.path", "'counties.csv'"])
    refused(load, path.parent, saying="folder")


def test_columns_that_the_study_does_not_name_may_hold_anything(saved):
    content = "u,t,g,y,z,z,\n1,1,2,1,1;2,<5,\n1,2,2,2,?,inf,\n2,1,0,3,,,\n2,2,0,4,x,,\n"
    assert load(saved(content)).outcomes["y"].tolist() == [[1, 2], [3, 4]]


def test_options_settle_what_a_file_leaves_open(saved):
    rows = small(u=["Юг"] * 3 + ["Запад"] * 3).to_csv(index=False, sep="~")
    path = saved(("u~t~g~y\nold\n" + rows).encode("cp1251"))
    panel = load(path, encoding="cp1251", delimiter="~", header_row=3)
    assert panel.units.tolist() == ["Запад", "Юг"]
    assert not panel.findings
    refused(load, path, encoding="utf-8", saying="not valid utf-8")
    refused(load, path, sheet="a", saying="not a workbook")


def test_a_file_pasted_from_two_encodings_keeps_its_units_whole(saved):
    content = "u,t,g,y\nSüd,1,2,1\nb,1,0,1\n".encode() + "Süd,2,2,1\nb,2,0,1\n".encode("cp1252")
    assert load(saved(content)).units.tolist() == ["Süd", "b"]


def test_a_zip_archive_must_hold_one_data_file(tmp_path, county):
    path = tmp_path / "download.zip"
    with zipfile.ZipFile(path, "w") as archive:
        for name in ("README.txt", "data/counties.csv", "__MACOSX/._counties.csv"):
            archive.writestr(name, TEXT)
    assert_same_panel(load(path, **COUNTY), county)
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("states.csv", TEXT)
    refused(load, path, saying=["'data/counties.csv'", "'states.csv'"])


def test_a_file_that_unpacks_without_end_is_refused(saved, monkeypatch):
    monkeypatch.setattr("postmatch.data.files.archives.FREE_EXPANSION_BYTES", 10_000)
    refused(load, saved(gzip.compress(b"0" * 1_000_000)), saying="200 times its size")


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


@pytest.mark.parametrize(
    "change",
    [float, str, grouped, lambda cell: grouped(cell).translate(CONTINENTAL)],
    ids=["numbers", "text", "thousands commas", "thousands points"],
)
def test_the_example_as_a_workbook(change, tmp_path, saved):
    lines = LINES[::5] + LINES[3::5]
    rows = [["Teen employment"], [], HEADER.upper().split(",")]
    rows += [[change(cell) for cell in line.split(",")] for line in lines] + [[], ["Source: QCEW"]]
    path = workbook(tmp_path / "data.xlsx", Notes=[["Read me"]], Data=rows)
    assert_same_panel(load(path, **COUNTY), load(saved("\n".join([HEADER, *lines])), **COUNTY))


def test_sheets_are_chosen_by_name_or_position_and_never_guessed(tmp_path):
    sheets = {str(year): [["u", "t", "g", "y"], *small(y=year).to_numpy().tolist()] for year in (2019, 2020)}
    path = workbook(tmp_path / "data.xlsx", **sheets)
    refused(load, path, saying=["'2019' and '2020'", "data.sheet"])
    refused(load, path, sheet="2021", saying=["no sheet '2021'", "'2020'"])
    assert load(path, sheet=2020).outcomes["y"][0, 0] == 2020
    assert load(path, sheet=2).outcomes["y"][0, 0] == 2019


def test_workbook_dates_and_a_zero_shown_as_a_date(tmp_path):
    dates = list(pd.date_range("2004-01-31", periods=3, freq="ME").to_pydatetime())
    rows = [[unit, date, start, 1.5] for unit, start in ((1, dates[1]), (2, 0)) for date in dates]
    book = openpyxl.load_workbook(workbook(tmp_path / "data.xlsx", Data=[["u", "t", "g", "y"], *rows]))
    for cell in book["Data"]["C"]:
        cell.number_format = "yyyy-mm-dd"
    book.save(tmp_path / "data.xlsx")
    panel = load(tmp_path / "data.xlsx")
    assert panel.periods == ("2004-01-31", "2004-02-29", "2004-03-31")
    assert panel.start.tolist() == [1, NEVER]


def test_an_opendocument_sheet(tmp_path):
    def row(values):
        text = '<table:table-cell office:value-type="string"><text:p>{}</text:p></table:table-cell>'
        number = '<table:table-cell office:value-type="float" office:value="{}"/>'
        filled = ((text if isinstance(value, str) else number).format(value) for value in values)
        return f"<table:table-row>{''.join(filled)}</table:table-row>"

    rows = "".join(map(row, ["utgy", *small().to_numpy().tolist()]))
    with zipfile.ZipFile(tmp_path / "data.ods", "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        archive.writestr("content.xml", f'<table:table table:name="Data">{rows}</table:table>')
    assert_same_panel(load(tmp_path / "data.ods"), build(small()))


def test_a_stray_cell_far_from_the_data_is_refused_before_the_sheet_is_loaded(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"], book.active["ZZ200000"] = "u", "stray"
    book.save(tmp_path / "data.xlsx")
    refused(load, tmp_path / "data.xlsx", saying="stray cell")


def test_one_panel_in_each_format_gives_identical_tables(tmp_path):
    frame = staggered_panel(60).round(6).assign(unit=lambda frame: frame.unit.map("{:04}".format))
    frame.loc[7, "y"] = np.nan
    writers = {
        "csv": lambda path: frame.to_csv(path, index=False),
        "tsv.gz": lambda path: frame.to_csv(path, sep="\t"),
        "parquet": frame.set_index(["unit", "year"]).to_parquet,
        "feather": frame.to_feather,
        "xlsx": lambda path: frame.to_excel(path, index=False),
        "dta": frame.astype({"region": "category"}).to_stata,
        "dta.gz": frame.to_stata,
        "sav": lambda path: pyreadstat.write_sav(frame, path),
        "zsav": lambda path: pyreadstat.write_sav(frame, path, compress=True),
        "xpt": lambda path: pyreadstat.write_xport(frame, path),
    }
    keys = KEYS | {"covariates": ["x1", "region"], "cluster": "state"}
    tables = {}
    for suffix, write in writers.items():
        write(tmp_path / f"panel.{suffix}")
        result = Result(load(tmp_path / f"panel.{suffix}", **keys), study_from_keywords(**keys))
        tables[suffix] = [result.effects, result.sample, result.balance, result.matches, result.findings]
        for table, first in zip(tables[suffix], tables["csv"], strict=True):
            pd.testing.assert_frame_equal(table, first, check_exact=True, obj=suffix)


def stata(path, frame, formats=None, labels=None):
    pyreadstat.write_dta(frame, path, variable_format=formats, variable_value_labels=labels)
    return path


# The numbers are those of Stata's manual on datetimes: 20jan2010 is day 18282, month 600 and quarter 200.
@pytest.mark.parametrize(
    ("display", "first", "periods"),
    [
        ("%ty", 2010, (2010, 2011, 2012)),
        ("%th", 100, ("2010H1", "2010H2", "2011H1")),
        ("%tq", 200, ("2010Q1", "2010Q2", "2010Q3")),
        ("%tmMon_CCYY", 600, ("2010-01", "2010-02", "2010-03")),
        ("%tw", 2602, ("2010W03", "2010W04", "2010W05")),
        ("%td", 18282, ("2010-01-20", "2010-01-21", "2010-01-22")),
        ("%tq", -3, ("1959Q2", "1959Q3", "1959Q4")),
    ],
)
@pytest.mark.parametrize("formatted", [["t"], ["t", "g"]])
def test_stata_periods(display, first, periods, formatted, tmp_path):
    frame = small(range(first, first + 3), (first + 2, 0, np.nan))
    panel = load(stata(tmp_path / "data.dta", frame, dict.fromkeys(formatted, display)))
    assert panel.periods == periods
    assert panel.start.tolist() == [2, NEVER, NEVER]


def test_stata_clock_times(tmp_path):
    noon = (18282 * 24 + 12) * 3_600_000.0
    frame = small((noon, noon + 3_600_000), (noon + 60_000, 0))
    panel = load(stata(tmp_path / "data.dta", frame, {"t": "%tc"}))
    assert panel.periods == ("2010-01-20T12:00:00", "2010-01-20T13:00:00")
    assert panel.start.tolist() == [1, NEVER]


def test_a_stata_cohort_in_another_format_than_the_time(tmp_path):
    frame = small((199, 200, 201), (18282, 0))
    assert load(stata(tmp_path / "a.dta", frame, {"t": "%tq", "g": "%td"})).start.tolist() == [1, NEVER]
    frame = small((199, 200, 201), (2010, 0))
    assert load(stata(tmp_path / "b.dta", frame, {"t": "%tq"})).start.tolist() == [1, NEVER]


def test_stata_zero_is_unclear_when_1960_is_in_the_data(tmp_path):
    path = stata(tmp_path / "data.dta", small((-1, 0, 1), (1, 0)), {"t": "%tq", "g": "%tq"})
    refused(load, path, saying="never_treated")
    assert load(path, never_treated=0).start.tolist() == [2, NEVER]


def test_an_old_stata_file_in_a_code_page(tmp_path):
    small(u=["Café"] * 3 + ["Cafè"] * 3).to_stata(tmp_path / "data.dta", version=114)
    assert load(tmp_path / "data.dta").units.tolist() == ["Cafè", "Café"]


def test_value_labels(tmp_path):
    frame = small((1, 2, 3), (2, 1), d=[2, 1, 1, 2, 2, 2], race=[3] * 3 + [1] * 3, educ=[12] * 3 + [99] * 3)
    labels = {
        "u": {1: "Utah", 2: "Ohio"},
        "t": {1: "Apr 2004", 2: "Feb 2004", 3: "Mar 2004"},  # `encode` numbers them alphabetically.
        "g": {1: "Never", 2: "Mar 2004"},
        "race": {1: "White", 3: "Asian"},
        "educ": {99: "Refused"},
    }
    panel = load(stata(tmp_path / "a.dta", frame, labels=labels), covariates=["race", "educ"])
    assert panel.units.tolist() == ["Ohio", "Utah"]
    assert panel.periods == ("Feb 2004", "Mar 2004", "Apr 2004")
    assert panel.start.tolist() == [NEVER, 1]
    assert (panel.columns["race"].levels, panel.columns["educ"].levels) == (("Asian", "White"), None)
    assert "99 is labelled 'Refused'" in panel.findings[0].message

    path = stata(tmp_path / "b.dta", frame, labels={"d": {1: "Yes", 2: "No"}})
    assert load(path, cohort=None, treatment="d").start.tolist() == [1, NEVER]


def test_labels_that_only_describe_periods_leave_the_numbers_in_charge(tmp_path):
    labels = {"t": {2001: "Before", 2002: "During", 2003: "After"}, "g": {0: "Control", 2002: "Early"}}
    panel = load(stata(tmp_path / "data.dta", small(), labels=labels))
    assert (panel.periods, panel.start.tolist()) == ((2001, 2002, 2003), [1, NEVER])


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_ids_keep_all_eighteen_digits(suffix, tmp_path):
    ids = [123456789012345678, 123456789012345679]
    frame = small(u=np.repeat(ids, 3), c=pd.array([ids[0], None, None, ids[1], None, None], "Int64"))
    getattr(frame, f"to_{suffix}")(tmp_path / "data")
    panel = load(tmp_path / "data", cluster="c", exact="c")
    assert panel.units.tolist() == ids
    assert panel.cluster.tolist() == [0, 1]
    assert panel.columns["c"].levels == tuple(map(str, ids))


def test_parquet_keeps_pandas_periods(tmp_path):
    quarters = pd.period_range("2003Q4", periods=3, freq="Q")
    small(quarters, (quarters[1], pd.NaT)).to_parquet(tmp_path / "data.parquet")
    panel = load(tmp_path / "data.parquet")
    assert (panel.periods, panel.start.tolist()) == (("2003Q4", "2004Q1", "2004Q2"), [1, NEVER])


def test_a_zero_under_a_stata_date_format_is_reported_as_written(tmp_path):
    path = tmp_path / "monthly.dta"
    pyreadstat.write_dta(small((718, 719, 720), (719, 0)), path, variable_format={"t": "%tm", "g": "%tm"})
    assert "In g, never treated is written '0'." in load(path).source.reading
