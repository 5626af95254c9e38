"""Files that other programs write in ways of their own."""

import struct
import zipfile

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet
import pyreadstat
import pytest
from input.checks import assert_same_panel, build, load, refused, small

ALIGNED = """\
  1  2001  2002   0.50  "New  York"
  1  2002  2002      .  "New  York"
 12  2001     0  12.25  Ohio
 12  2002     0\t  3.00  Ohio   \r
\x1a"""
NAMES = ["u", "t", "g", "y", "place"]


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        (ALIGNED, {"column_names": NAMES}),
        (ALIGNED.replace(".", ",").replace("  ,", "  ."), {"column_names": NAMES}),
        ("  u     t     g      y  place\n" + ALIGNED, {}),
        ("u t g y place\n" + ALIGNED, {"delimiter": " "}),
        ("A title\na b c d e\n" + ALIGNED, {"column_names": NAMES, "header_row": 2}),
        (
            "1,2001,2002,.5,New  York\n1,2002,2002,,New  York\n12,2001,,12.25,Ohio\n12,2002,,3,Ohio",
            {"column_names": NAMES},
        ),
        (
            'u t g y place\n1 2001 2002 .5 "New  York"\n1 2002 2002  "New  York"\n'
            "12 2001  12.25 Ohio\n12 2002  3 Ohio",
            {},
        ),
    ],
    ids=["bare", "decimal commas", "header", "delimiter", "header replaced", "commas", "empty cells"],
)
def test_text_without_a_header_or_aligned_by_spaces(tmp_path, text, keys):
    (path := tmp_path / "data.dat").write_bytes(text.encode())
    panel = load(path, covariates="place", **keys)
    np.testing.assert_array_equal(panel.outcomes["y"], [[0.5, np.nan], [12.25, 3]])
    assert (panel.units.tolist(), panel.columns["place"].levels) == ([1, 12], ("New  York", "Ohio"))


def test_names_or_cells_that_do_not_fit_are_refused(tmp_path):
    (path := tmp_path / "data.dat").write_text(ALIGNED)
    refused(load, path, column_names=NAMES[:4], saying="has 4 names, but most rows have 5 cells")
    path.write_text(ALIGNED.replace("2002      .", "2002       "))
    refused(load, path, column_names=NAMES, saying="Line 2 has 4 cells")
    small().to_parquet(path)
    refused(load, path, column_names=NAMES, saying="not a text file")


def test_integer_categories_in_parquet_stay_categories(tmp_path):
    frame = small(industry=pd.Categorical([44] * 3 + [11] * 3))
    frame.to_parquet(path := tmp_path / "data.parquet")
    assert load(path, covariates="industry").columns["industry"].levels == ("11", "44")


def test_the_last_day_of_spark_means_never(tmp_path):
    days = np.array(["2001-01-01", "2002-01-01", "2003-01-01", "9999-12-31"], "datetime64[us]")
    table = pa.Table.from_pandas(small(days[:3], days[[1, 3]])).replace_schema_metadata()
    path = tmp_path / "data.parquet"
    pyarrow.parquet.write_table(table, path, use_deprecated_int96_timestamps=True, store_schema=False)
    assert np.minimum(load(path).start, 3).tolist() == [1, 3]


@pytest.mark.parametrize(
    ("display", "a_day"),
    [("E8601DN10.", 86_400), ("DTDATE9.", 86_400), ("DTYYQC6.", 86_400), ("NLDATE20.", 1), ("E8601DA10.", 1)],
)
def test_date_formats_of_sas(tmp_path, display, a_day):
    frame = small([14976, 15341, 15706], [15341 * a_day, np.nan])
    pyreadstat.write_xport(
        frame, str(path := tmp_path / "data.xpt"), variable_format={"t": "DATE9.", "g": display}
    )
    assert np.minimum(load(path).start, 3).tolist() == [1, 3]


@pytest.mark.parametrize("years", [(200203, 200304, 200405), (201213, 201314, 201415)])
def test_fiscal_years_are_not_taken_for_months_or_weeks(years):
    refused(build, small(years, [f"{years[1] // 100}-09-15", None]), saying="whether they are fiscal years")
    assert build(small(years, [years[1], 0])).start[0] == 1


def test_a_workbook_in_another_layout_is_to_be_saved_again(tmp_path):
    with zipfile.ZipFile(path := tmp_path / "data.xlsx", "w") as archive:
        for name in ("[Content_Types].xml", "workbook.xml", "sheet1.xml"):
            archive.writestr(name, "<a/>")
    refused(load, path, saying="save it again")


def integers(*numbers):
    return struct.pack(f">{len(numbers)}i", *numbers)


def r_vector(values, **attributes):
    """As R serialises it. Bytes among the values are objects that are serialised already."""
    if isinstance(values[0], str):
        kind, body = 16, b"".join(integers(9, len(text)) + text.encode() for text in values)
    elif isinstance(values[0], bytes):
        kind, body = 19, b"".join(values)
    else:
        kind, body = 14, np.array(values, ">f8").tobytes()
    head = integers(kind + 0x200 * bool(attributes), len(values))
    return head + body + (r_pairs(attributes) if attributes else b"")


def r_pairs(items):
    tagged = (integers(0x402, 1, 9, len(name)) + name.encode() + value for name, value in items.items())
    return b"".join(tagged) + integers(254)


def test_what_else_an_r_file_holds_stops_nothing_and_text_has_missing_codes(tmp_path):
    frame = small(starts=(2002, 0, 0), s=[*"aaabbbzzz"])
    columns = {name: r_vector(frame[name].tolist()) for name in "utgy"}
    columns["s"] = r_vector(frame.s.tolist(), na_values=r_vector(["z"]))
    columns["blob"] = r_vector([integers(24, 3) + b"abc"] * 9)
    panel = r_vector([*columns.values()], names=r_vector([*columns]), **{"class": r_vector(["data.frame"])})
    model = r_vector([integers(252), integers(250)])
    path = tmp_path / "data.RData"
    path.write_bytes(b"RDX2\nX\n" + integers(2, 0x40000, 0x20300) + r_pairs({"fit": model, "panel": panel}))
    assert_same_panel(load(path, covariates="s"), build(frame.replace({"s": {"z": None}}), covariates="s"))
    refused(load, path, covariates="blob", saying="'blob' holds a list")
