"""What a workbook's XML says that the reader hides: errors, formulas without a value, and far-off cells."""

import re
import zipfile
from dataclasses import dataclass, field
from html import unescape
from pathlib import Path, PurePosixPath
from xml.parsers import expat

from postmatch._helpers.wording import show
from postmatch.data.files.archives import check_expansion
from postmatch.data.limits import MAX_SHEET_CELLS, MIN_FILL, SPARSE_SHEET_CELLS
from postmatch.errors import StudyError

Cell = tuple[int, int]
"""A row and a column, counted from 0."""

_PREFIX = rb"(?:\w+:)?"
_CELL = rb"<%sc(?=\s)(?=[^>]*\sr=\"([A-Z]+)(\d+)\")" % _PREFIX
_FILLED = re.compile(_CELL + rb"[^>]*(?<!/)>(?!</)")
_FORMULA = rb"<%sf\b(?:[^>]*/>|[^>]*>[^<]*</[^>]*>)\s*" % _PREFIX
_VALUE = rb"<%sv(?:\s[^>]*)?(?<!/)>([^<]*)" % _PREFIX
_ERRORS = re.compile(_CELL + rb"[^>]*\st=\"e\"[^>]*>\s*(?:%s)?%s" % (_FORMULA, _VALUE))
_FORMULAS = re.compile(_CELL + rb"([^>]*)>\s*%s(?:%s)?" % (_FORMULA, _VALUE))


@dataclass
class Hidden:
    """Of one sheet. The reader gives a blank for each of these cells, which in a start would mean never."""

    errors: dict[Cell, str] = field(default_factory=dict)
    uncomputed: list[Cell] = field(default_factory=list)
    merged: list[tuple[Cell, Cell]] = field(default_factory=list)


def cell_name(cell: Cell) -> str:
    letters, column = "", cell[1] + 1
    while column:
        column, letter = divmod(column - 1, 26)
        letters = chr(ord("A") + letter) + letters
    return f"{letters}{cell[0] + 1}"


def _cell(letters: bytes, row: bytes) -> Cell:
    column = sum((letter - ord("A") + 1) * 26**power for power, letter in enumerate(reversed(letters)))
    return int(row) - 1, column - 1


def _check_size(sheet: str, lowest: Cell, widest: Cell, n_filled: int) -> None:
    """A sheet is loaded as a full rectangle, so one stray cell far from the data would fill the memory."""
    area = (lowest[0] + 1) * (widest[1] + 1)
    if area > MAX_SHEET_CELLS or (area > SPARSE_SHEET_CELLS and n_filled < MIN_FILL * area):
        far = [lowest] * (lowest[0] > 2_000) + [widest] * (widest[1] > 250) or [lowest]
        raise StudyError(
            f"The sheet {show(sheet)} reaches to the cell "
            f"{' and '.join(dict.fromkeys(map(cell_name, far)))}, "
            f"and so spans {area:,} cells, of which {n_filled:,} are filled. Delete any stray cell far from "
            "the data, or save the data's sheet as CSV."
        )


class SheetXml:
    """The sheets of an .xlsx or .ods file. The binary formats have no XML, and `can_see` is false."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._members: dict[str, str] = {}
        self._found: dict[str, Hidden] = {}
        self._is_stale = False
        if not zipfile.is_zipfile(path):
            return
        with zipfile.ZipFile(path) as archive:
            check_expansion(sum(member.file_size for member in archive.infolist()), path)
            if "content.xml" in archive.namelist():
                self._found = _OpenDocument(archive).sheets
            elif "xl/workbook.xml" in archive.namelist():
                self._list_sheets(archive)

    @property
    def can_see(self) -> bool:
        return bool(self._members or self._found)

    def _list_sheets(self, archive: zipfile.ZipFile) -> None:
        book = archive.read("xl/workbook.xml").decode(errors="replace")
        self._is_stale = bool(re.search(r'fullCalcOnLoad="(1|true)"', book))
        links = archive.read("xl/_rels/workbook.xml.rels").decode(errors="replace")
        targets = {link.get("Id"): link.get("Target", "") for link in _elements("Relationship", links)}
        members = {name.lower(): name for name in archive.namelist()}
        for sheet in _elements("sheet", book):
            target = str(PurePosixPath("/xl", targets.get(sheet.get("id"), "")))[1:].lower()
            if target in members:
                self._members[sheet["name"]] = members[target]

    def look_at(self, sheet: str) -> Hidden:
        """Refuses a sheet that is too large to load."""
        if sheet not in self._found and sheet in self._members:
            with zipfile.ZipFile(self.path) as archive:
                self._found[sheet] = self._scan(sheet, archive.read(self._members[sheet]))
        return self._found.get(sheet, Hidden())

    def _scan(self, sheet: str, xml: bytes) -> Hidden:
        # The stated size counts cells that are only formatted.
        stated = re.search(rb'dimension ref="\w+:([A-Z]+)(\d+)"', xml[:4096])
        rows, columns = _cell(*stated.groups()) if stated else (MAX_SHEET_CELLS, 0)
        if (rows + 1) * (columns + 1) > min(max(SPARSE_SHEET_CELLS, len(xml) // 20), MAX_SHEET_CELLS):
            # Rows come in order, so this is the last cell of each column.
            last, n_filled = {}, 0
            for found in _FILLED.finditer(xml):
                last[found[1]], n_filled = found[2], n_filled + 1
            if cells := [_cell(*pair) for pair in last.items()]:
                _check_size(sheet, max(cells), max(cells, key=lambda cell: cell[1]), n_filled)
        hidden = Hidden()
        if b't="e"' in xml:
            hidden.errors = {_cell(*found[:2]): found[2].decode() for found in _ERRORS.findall(xml)}
        formulas = _FORMULAS.findall(xml) if re.search(rb"[<:]f[ >]", xml) else []
        # Some programs store 0 for every formula, and ask the spreadsheet to compute them on opening.
        are_zeros = self._is_stale and all(value in (b"", b"0") for *_, value in formulas)
        for letters, row, attributes, value in formulas:
            if (are_zeros and value) or not (value or b't="str"' in attributes):
                hidden.uncomputed.append(_cell(letters, row))
        return hidden


def _elements(name: str, xml: str) -> list[dict[str, str]]:
    """The attributes of each such element, without their prefixes."""
    tags = re.findall(rf"""<(?:\w+:)?{name}((?:\s+[\w:]+=(?:"[^"]*"|'[^']*'))+)""", xml)
    pairs = (re.findall(r"""(\w+)=("[^"]*"|'[^']*')""", tag) for tag in tags)
    return [{key: unescape(value[1:-1]) for key, value in attributes} for attributes in pairs]


class _OpenDocument:
    """Walks content.xml, in which a row or a cell may stand for many."""

    def __init__(self, archive: zipfile.ZipFile) -> None:
        self.sheets: dict[str, Hidden] = {}
        self.error: list[str] | None = None
        self._start_sheet("")
        parser = expat.ParserCreate()
        parser.StartElementHandler, parser.EndElementHandler = self._open, self._close
        parser.CharacterDataHandler = self._text
        with archive.open("content.xml") as content:
            parser.ParseFile(content)

    def _start_sheet(self, name: str) -> None:
        self.name, self.hidden = name, Hidden()
        self.row = self.column = self.n_rows = self.n_columns = self.n_filled = 0
        self.lowest = self.widest = (0, 0)

    def _open(self, tag: str, attributes: dict[str, str]) -> None:
        def number(what: str) -> int:
            return int(attributes.get(f"table:number-{what}", 1))

        if tag == "table:table":
            self._start_sheet(attributes.get("table:name", ""))
        elif tag == "table:table-row":
            self.row, self.n_rows = self.row + self.n_rows, number("rows-repeated")
            self.column = self.n_columns = 0
        elif tag in ("table:table-cell", "table:covered-table-cell"):
            self.column, self.n_columns = self.column + self.n_columns, number("columns-repeated")
            cell = (self.row, self.column)
            if number("rows-spanned") > 1:
                self.hidden.merged.append((cell, (self.row + number("rows-spanned") - 1, self.column)))
            if "office:value-type" in attributes:
                self.n_filled += self.n_rows * self.n_columns
                self.lowest = (self.row + self.n_rows - 1, self.column + self.n_columns - 1)
                self.widest = max(self.widest, self.lowest, key=lambda cell: cell[1])
            if attributes.get("calcext:value-type") == "error":
                self.error = []
            elif "table:formula" in attributes and "office:value-type" not in attributes:
                self.hidden.uncomputed.append(cell)
        elif tag == "text:p" and self.hidden.uncomputed[-1:] == [(self.row, self.column)]:
            self.hidden.uncomputed.pop()  # The formula gave an empty text.

    def _text(self, text: str) -> None:
        if self.error is not None:
            self.error.append(text)

    def _close(self, tag: str) -> None:
        if tag == "table:table-cell" and self.error is not None:
            text = "".join(self.error).strip()
            for row in range(self.row, self.row + self.n_rows):
                for column in range(self.column, self.column + self.n_columns):
                    self.hidden.errors[row, column] = text if text.startswith("#") else "#VALUE!"
            self.error = None
        elif tag == "table:table":
            _check_size(self.name, self.lowest, self.widest, self.n_filled)
            self.sheets[self.name] = self.hidden
