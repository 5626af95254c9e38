"""CSV, TSV and their relatives. Every cell is read as text, so that nothing is guessed here."""

import csv
import io
import re
from collections import Counter
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, islice, pairwise

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from postmatch._helpers.wording import count, show
from postmatch.data.cells import as_text
from postmatch.data.files.alignment import refuse_shifted_cells
from postmatch.data.files.header import find_header, rows_to_search
from postmatch.data.sampling import N_BLOCKS, add_sample
from postmatch.data.selection import Selection
from postmatch.data.table import DataTable
from postmatch.data.variable import Variable
from postmatch.errors import StudyError
from postmatch.study.decoding import WINDOWS, to_utf8

_DELIMITERS = {"\t": "tabs", ";": "semicolons", "|": "vertical bars", ",": "commas", " ": "spaces"}
_ALIGNED = "runs of spaces"
_SAMPLED_BYTES = 2_000_000


@dataclass
class _Layout:
    """How the top of the file reads with one delimiter."""

    delimiter: str
    names: list[str]
    n_found: int
    n_lines: int
    """Lines up to the end of the header."""
    rows: list[list[str]]
    """Rows below the header."""
    is_aligned: bool = False

    @property
    def width(self) -> int:
        """The usual number of cells in a row."""
        widths = Counter(len(row) for row in self.rows if len(row) > 1)
        return max(
            widths, key=lambda width: (widths[width], width == len(self.names)), default=len(self.names)
        )

    def merit(self) -> tuple[int, bool, bool, int]:
        n_regular = sum(len(row) == len(self.names) for row in self.rows) * (len(self.names) > 1)
        is_spaced = self.delimiter == " "
        # Two spaces are an empty cell only if that gives rows of one length, and names without gaps.
        fit = (n_regular if all(self.names[1:-1]) else -1) if is_spaced else 0
        return self.n_found, len(self.names) > 1 and not is_spaced, n_regular > len(self.rows) / 2, fit


def read_text(raw: bytes, selection: Selection) -> DataTable:
    content, encoding = to_utf8(raw, selection.data.encoding)
    del raw
    _refuse_other_content(content)
    lines = list(islice(_lines(content), rows_to_search(selection)))
    layout = max(
        (_layout(lines, mark, selection) for mark in _candidates(lines, selection)), key=_Layout.merit
    )
    names = _column_names(layout)
    if selection.data.column_names and layout.width != len(names):
        raise StudyError(
            f"data.column_names has {count(len(names), 'name')}, but most rows have "
            f"{count(layout.width, 'cell')}. Name every column, in the file's order."
        )
    positions = selection.choose(names)
    body = memoryview(content)[sum(len(line.encode()) for line in lines[: layout.n_lines]) :]
    if layout.is_aligned:
        refuse_shifted_cells(lines[layout.n_lines :], _lines(body), layout.n_lines + 1, len(names))
        body = memoryview(_single_spaced(bytes(body)))
    if layout.delimiter not in " \t" and any(f'{layout.delimiter} "' in line for line in lines):
        # Arrow takes a quotation mark that follows a space for part of the value.
        body = memoryview(re.sub(f'(^|[\\{layout.delimiter}\\r\\n]) +"'.encode(), rb'\1"', bytes(body)))

    separators = _DELIMITERS.get(layout.delimiter, show(layout.delimiter))
    table = _Body(body, layout, len(names)).read(positions, selection)
    header = f"the column names on line {layout.n_lines}"
    header = "the column names that the study gives" if selection.data.column_names else header
    table.reading.insert(0, f"Read as {encoding} text, separated by {separators}, with {header}.")
    if encoding == WINDOWS:
        _warn_of_code_page(table)
    add_sample(table, selection, partial(_sample, body, layout, names))
    return table


def _sample(body: memoryview, layout: _Layout, names: list[str], selection: Selection) -> DataTable:
    """Runs of whole lines from all over the file, so that the rest is not parsed again."""
    length = max(_SAMPLED_BYTES // N_BLOCKS, 3 * len(layout.delimiter.join(layout.rows[0])))
    if len(body) > 2 * N_BLOCKS * length:
        firsts = np.linspace(0, len(body) - length, N_BLOCKS).astype(int).tolist()
        runs = (body[first : first + length].tobytes().splitlines(keepends=True)[1:-1] for first in firsts)
        body = memoryview(b"".join(chain.from_iterable(runs)))
    positions = selection.choose(names)
    cells = _Body(body, layout, len(names)).parse(sorted(positions.values()))
    columns = {name: _variable(cells[str(at)]) for name, at in positions.items()}
    return DataTable(columns, pd.RangeIndex(cells.num_rows), typed=False, delimiter=layout.delimiter)


def _variable(cells: pa.ChunkedArray) -> Variable:
    return Variable(pd.Series(pd.arrays.ArrowExtensionArray(cells)))


def _single_spaced(content: bytes) -> bytes:
    """Columns that are aligned by spaces, with one space between them and none around."""
    spaced = re.sub(rb'("[^"\r\n]*")|[ \t]{2,}|\t', lambda found: found[1] or b" ", content)
    return re.sub(rb"(?<![^\r\n]) | (?![^\r\n])", b"", spaced)


def _lines(content: bytes | memoryview) -> io.TextIOWrapper:
    return io.TextIOWrapper(io.BytesIO(content), encoding="utf-8", newline="")


def _refuse_other_content(content: bytes) -> None:
    if b"\0" in content:
        raise StudyError(
            "This is neither plain text nor a Stata, R, SPSS, SAS, Excel, Parquet or Feather file. It may "
            "be damaged, or an archive to unpack first. Export the data again, as CSV."
        )
    if re.match(
        rb'(?i)\s*(<!doctype|<html|<\?xml|<table|%pdf|\[?\s*\{\s*"|version https://git-lfs)', content
    ):
        raise StudyError(
            "This is not a table of text: it starts with "
            f"{show(content[:40].decode(errors='ignore').strip())}. A download may have failed. Get the "
            "data again, or open it and save it as CSV."
        )


def _candidates(lines: list[str], selection: Selection) -> list[str]:
    if given := selection.data.delimiter:
        return [" ", _ALIGNED] if given == " " else ["\t" if given == "tab" else given]
    if lines and (declared := re.fullmatch(r'"?sep=([\t,;|:^~])"?\s*', lines[0])):
        return [declared[1]]
    marks = [mark for mark in _DELIMITERS if any(mark in line for line in lines)]
    return [*marks, _ALIGNED] if " " in marks else marks or [","]


def _layout(lines: list[str], delimiter: str, selection: Selection) -> _Layout:
    if delimiter == _ALIGNED:
        spaced = [_single_spaced(line.encode()).decode() for line in lines]
        return replace(_layout(spaced, " ", selection), is_aligned=True)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=delimiter != " ")
    rows, ends = [], []
    try:
        for row in reader:
            rows.append(row)
            ends.append(reader.line_num)
    except csv.Error:
        pass  # An overlong cell. The rows above it are enough to go by.
    if not rows:
        return _Layout(delimiter, [], 0, 0, [])
    if names := selection.data.column_names:
        first = find_header(rows, selection).row + 1 if selection.data.header_row else 0
        layout = _Layout(delimiter, [*names], 0, [0, *ends][first], rows[first:])
        # No name can be found here, so rows of one length count, and most if it is that of the names.
        width = layout.width
        n_even = sum(len(row) == width for row in layout.rows)
        return replace(layout, n_found=n_even * (2 if width == len(names) else 1))
    header = find_header(rows, selection)
    return _Layout(delimiter, rows[header.row], header.n_found, ends[header.row], rows[header.row + 1 :])


def _column_names(layout: _Layout) -> list[str]:
    """A name for each cell of a row, where the header and the rows differ in a harmless way."""
    names, width = layout.names, layout.width
    rows = [row for row in layout.rows if len(row) == width]
    if width < len(names) and not any(name.strip() for name in names[width:]):
        return names[:width]
    if width > len(names) and not any(cell.strip() for row in rows for cell in row[len(names) :]):
        return names + [""] * (width - len(names))
    numbered = all(row[0].isdecimal() and len(row[0]) < 12 for row in rows)
    if width == len(names) + 1 and numbered and all(int(a[0]) < int(b[0]) for a, b in pairwise(rows)):
        return ["", *names]  # R's write.table gives its row numbers no header.
    return names


class _Body:
    """The lines below the header."""

    def __init__(self, content: memoryview, layout: _Layout, width: int) -> None:
        self.content, self.layout, self.width = content, layout, width
        self.odd: list[pyarrow.csv.InvalidRow] = []

    def read(self, positions: dict[str, int], selection: Selection) -> DataTable:
        cells = self.parse(sorted(set(positions.values())))
        lines = self._line_numbers(cells.num_rows + len(self.odd))
        odd_records = [row.number - 1 for row in self.odd]
        columns = {}
        for name, position in positions.items():
            column = cells[str(position)]
            if name in (*selection.data.unit_columns, selection.data.time):
                column = pc.if_else(pc.utf8_is_space(column), None, column)
            columns[name] = _variable(column)
        table = DataTable(
            columns, lines.delete(odd_records), "line", typed=False, delimiter=self.layout.delimiter
        )
        self._judge_odd_lines(table, lines[odd_records].tolist(), selection)
        return table

    def _set_aside(self, row: pyarrow.csv.InvalidRow) -> str:
        self.odd.append(row)
        return "skip"

    def parse(self, positions: list[int]) -> pa.Table:
        wanted = [*map(str, positions)]
        if not len(self.content) or not wanted:
            return pa.table({name: pa.array([], pa.string()) for name in wanted})
        try:
            return pyarrow.csv.read_csv(
                pa.py_buffer(self.content),
                pyarrow.csv.ReadOptions(
                    column_names=[*map(str, range(self.width))], use_threads=False, block_size=1 << 24
                ),
                pyarrow.csv.ParseOptions(
                    delimiter=self.layout.delimiter,
                    newlines_in_values=True,
                    ignore_empty_lines=False,
                    invalid_row_handler=self._set_aside,
                ),
                pyarrow.csv.ConvertOptions(
                    include_columns=wanted,
                    column_types=dict.fromkeys(wanted, pa.string()),
                    null_values=[""],
                    strings_can_be_null=True,
                ),
            )
        except pa.ArrowInvalid as error:
            self._record_starts()
            raise StudyError(f"The rows cannot be read ({error}). Export the data again.") from None

    def _line_numbers(self, n_records: int) -> pd.Index:
        first = self.layout.n_lines + 1
        letters = np.frombuffer(self.content, np.uint8)
        n_breaks = 0
        for start in range(0, len(letters), 1 << 24):
            block = letters[start : start + (1 << 24) + 1]
            feeds, returns = block == ord("\n"), block == ord("\r")
            n_breaks += int(np.count_nonzero(feeds[:-1] | (returns[:-1] & ~feeds[1:])))
        if n_breaks >= max(n_records, 1):
            # Either a cell holds a line break, or a quotation mark left open has swallowed rows.
            starts = self._record_starts()
            if len(starts) == n_records:
                return pd.Index(starts)
        return pd.RangeIndex(first, first + n_records)

    def _record_starts(self) -> list[int]:
        reader = csv.reader(_lines(self.content), delimiter=self.layout.delimiter, strict=True)
        starts = [self.layout.n_lines + 1]
        try:
            starts.extend(self.layout.n_lines + reader.line_num + 1 for _ in reader)
        except csv.Error:
            raise StudyError(
                f"A quotation mark on line {starts[-1]} is not closed properly. Close it, or write it twice "
                "inside a quoted cell."
            ) from None
        return starts[:-1]

    def _judge_odd_lines(self, table: DataTable, lines: list[int], selection: Selection) -> None:
        """A line with too few or too many cells is a mistake if it may be data, and otherwise a note."""
        if not lines:
            return
        units, periods = (
            set(as_text(table.columns[name].cells).unique().to_pylist()) if name in table.columns else set()
            for name in (selection.data.unit_columns[0], selection.data.time)
        )
        last_row = table.row_numbers[-1] if table.n_rows else 0
        notes = []
        for line, row in zip(lines, self.odd, strict=True):
            text = row.text.strip(f' \t\r\n\xa0\x1a"{self.layout.delimiter}')
            if not text:
                continue
            cells = [cell.strip(' "') for cell in re.split(rf"[\t;|,\{self.layout.delimiter}]", text)]
            n_numbers = sum(bool(re.fullmatch(r"[-+$]?[\d.]*\d[\d.eE+-]*", cell)) for cell in cells)
            is_labelled = re.match(r"#|\D*:", cells[0]) and cells[0] not in units
            is_row = not periods.isdisjoint(cells) and (
                len(cells) >= self.width or not units.isdisjoint(cells)
            )
            # Below the data, a note may well hold a number: Rows exported,2500.
            is_row |= n_numbers > (line > last_row) or cells[0] in units
            if is_row and not (is_labelled and (line > last_row or text.startswith("#"))):
                raise self._ragged(line, row)
            notes.append((line, text))
        if notes:
            line, text = notes[0]
            table.note(
                f"{count(len(notes), 'line')} of notes left out, starting with line {line}: {show(text)}."
            )

    def _ragged(self, line: int, row: pyarrow.csv.InvalidRow) -> StudyError:
        fix = "Add the missing cells, or check whether the file was cut short."
        if row.actual_columns > self.width:
            fix = f"Put a value that holds a {show(self.layout.delimiter)} in double quotes."
        return StudyError(
            f"Line {line} has {count(row.actual_columns, 'cell')}, where there are {self.width} columns: "
            f"{show(row.text)}. {fix}"
        )


def _warn_of_code_page(table: DataTable) -> None:
    for name, column in table.columns.items():
        text = pa.array(column.cells)
        accented = text.filter(pc.match_substring_regex(text, r"[^\x00-\x7f\x{a0}€£]"))
        if len(accented):
            table.warn(
                "encoding_assumed",
                f"The file is not UTF-8 and was read as {WINDOWS}, so that {name} has "
                f"{show(accented[0].as_py())}.",
                "If that looks wrong, give the file's code page as data.encoding.",
            )
            return
