"""The stacked data as a file for Stata or R."""

import re
import unicodedata
from collections.abc import Iterable
from datetime import datetime
from itertools import chain, count
from pathlib import Path

from pandas.io.stata import StataParser

from postmatch.diagnostics.stacked import Stacked
from postmatch.report.export import write_tables
from postmatch.report.words import printable

_LONGEST_NAME, _LONGEST_LABEL = 32, 80
_LARGEST_EXACT = 2**53
# With a fixed date in its header, the same study gives the same bytes.
_STAMP = datetime(2000, 1, 1)


def write_stacked(data: Stacked, path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    if path.suffix == ".csv":
        write_tables({path.stem: data.frame}, path.parent)
    elif path.suffix == ".parquet":
        data.frame.to_parquet(path, index=False)
    else:
        _write_stata(data, path)


def stata_names(columns: Iterable[str]) -> list[str]:
    """Distinct names of letters, digits and underscores. One that is valid already is never changed."""
    reserved = {*StataParser().RESERVED_WORDS, "if", "using", "with", "strL"}

    def valid(column: str) -> str:
        name = re.sub(r"\W+", "_", unicodedata.normalize("NFKC", column)).strip("_")
        is_refused = not name[:1].isalpha() or name in reserved or re.fullmatch(r"str\d+", name)
        return (f"v_{name}" if is_refused else name)[:_LONGEST_NAME]

    wanted = {column: valid(column) for column in columns}
    taken = {name for column, name in wanted.items() if name == column}
    for column, name in wanted.items():
        if name != column:
            numbered = (name[: _LONGEST_NAME - len(f"_{n}")] + f"_{n}" for n in count(2))
            wanted[column] = next(one for one in chain([name], numbered) if one not in taken)
            taken.add(wanted[column])
    return list(wanted.values())


def _write_stata(data: Stacked, path: Path) -> None:
    frame = data.frame.set_axis(stata_names(data.frame.columns), axis=1)
    dates = {}
    for name, column in frame.items():
        if column.dtype.kind == "M":
            dates[name] = "td" if (column == column.dt.normalize()).all() else "tc"
        elif column.dtype.kind in "iu" and (column.abs() > _LARGEST_EXACT).any():
            frame[name] = column.astype(str)  # Stata has no integer that long, and would merge such ids.
    labels = (printable(label)[:_LONGEST_LABEL] for label in data.labels.values())
    frame.to_stata(
        path,
        write_index=False,
        version=118,
        time_stamp=_STAMP,
        convert_dates=dates,
        variable_labels=dict(zip(frame.columns, labels, strict=True)),
    )
