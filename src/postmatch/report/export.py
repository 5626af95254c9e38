"""The result tables as UTF-8 CSV files, at full precision and safe to open in a spreadsheet."""

import csv
import io
from collections.abc import Mapping
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

# Apostrophes are skipped too, so that removing one from every cell that matches restores the text.
_FORMULA = r"^['\s\p{Z}]*[=+\-@＝＋－＠]|^'*[\t\r\n]"
_NUMBER = r"^[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?$"


def write_tables(tables: Mapping[str, pd.DataFrame], folder: Path) -> list[Path]:
    """Write each table to `folder/<name>.csv`.

    Floats get the shortest digits that read back exactly. Text that a spreadsheet would run as a
    formula gets a leading apostrophe; numbers, negative ones too, are never changed.
    """
    folder.mkdir(parents=True, exist_ok=True)
    paths = [folder / f"{name}.csv" for name in tables]
    for name, path in zip(tables, paths, strict=True):
        frame = tables[name]
        columns = pa.table({column: _exportable(frame[column]) for column in frame.columns})
        with path.open("wb") as file:
            file.write(_header(frame.columns).encode())
            pyarrow.csv.write_csv(columns, file, pyarrow.csv.WriteOptions(include_header=False))
    return paths


def _header(names: pd.Index) -> str:
    """The stacked data's columns have the user's own names."""
    line = io.StringIO()
    csv.writer(line, lineterminator="\r\n").writerow(_defused(pa.array(list(names))).to_pylist())
    return line.getvalue().removesuffix("\r\n") + "\n"


def _exportable(column: pd.Series) -> pa.Array:
    values = pa.array(column, from_pandas=True)
    if pa.types.is_dictionary(values.type):
        values = values.cast(values.type.value_type)
    if pa.types.is_timestamp(values.type):
        has_time = pc.any(pc.not_equal(values, pc.floor_temporal(values, unit="day"))).as_py()
        return values.cast(pa.timestamp("s") if has_time else pa.date32())
    if pa.types.is_floating(values.type) and pc.any(pc.equal(values, float("-inf"))).as_py():
        # A spreadsheet takes "-inf" for a formula; this spelling reads back as the same number.
        return pc.replace_substring(values.cast(pa.string()), "-inf", "-1e999")
    if pa.types.is_string(values.type) or pa.types.is_large_string(values.type):
        return _defused(values)
    return values


def _defused(text: pa.Array) -> pa.Array:
    risky = pc.match_substring_regex(text, _FORMULA)
    if not pc.any(risky).as_py():
        return text
    risky = pc.and_not(risky, pc.match_substring_regex(text, _NUMBER))
    return pc.if_else(risky, pc.utf8_replace_slice(text, 0, 0, "'"), text)
