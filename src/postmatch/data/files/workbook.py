"""Excel and OpenDocument workbooks."""

from pathlib import Path
from typing import Any

import pandas as pd
from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from postmatch._helpers.wording import count, fold, listing, show
from postmatch.data.cells import spell
from postmatch.data.files.header import Header, find_header, rows_to_search
from postmatch.data.files.sheet_xml import SheetXml, cell_name
from postmatch.data.sampling import add_sample, sampled_rows
from postmatch.data.selection import Selection
from postmatch.data.table import DataTable
from postmatch.data.variable import Variable
from postmatch.errors import StudyError


def read_workbook(path: Path, kind: str, selection: Selection) -> DataTable:
    xml = SheetXml(path)
    with path.open("rb") as file:
        workbook = CalamineWorkbook.from_filelike(file)
    name, sheet, header = _choose_sheet(workbook, xml, selection)
    rows = sheet.to_python(skip_empty_area=False)
    if not rows:
        raise StudyError(f"The sheet {show(name)} is empty. Name the one with the data in data.sheet.")
    try:
        positions = selection.choose([spell(cell) for cell in rows[header.row]])
    except StudyError as error:
        raise StudyError(f"Sheet {show(name)}: {error}") from None

    hidden, used = xml.look_at(name), set(positions.values())
    for (number, position), text in hidden.errors.items():
        if header.row < number < len(rows) and position in used:
            rows[number][position] = text
    uncomputed = [cell for cell in hidden.uncomputed if cell[0] > header.row and cell[1] in used]
    if uncomputed and selection.names:
        raise StudyError(
            f"Sheet {show(name)} has {count(len(uncomputed), 'formula')} without a stored value, starting in "
            f"{cell_name(uncomputed[0])}. Open the workbook in a spreadsheet, recalculate it and save it."
        )
    # A merged cell, such as a unit's name beside all of its years, is stored in its first row only.
    for (top, left), (bottom, _) in sheet.merged_cell_ranges or hidden.merged:
        if top > header.row and left in used:
            for row in rows[top + 1 : bottom + 1]:
                row[left] = rows[top][left]
    body = rows[header.row + 1 :]
    columns = {column: _variable([row[position] for row in body]) for column, position in positions.items()}
    table = DataTable(columns, pd.RangeIndex(header.row + 2, len(rows) + 1), typed=False)
    table.note(
        f"Read from the sheet {show(name)} of a workbook, with the column names in row {header.row + 1}."
    )
    if (
        not xml.can_see
        and (cohort := selection.data.cohort) in columns
        and columns[cohort].cells.isna().any()
    ):
        table.warn(
            "blank_start",
            f"The blanks in {cohort} were read as never treated, but in this format a cell with an error "
            "such "
            "as #VALUE! looks blank too.",
            "Save the workbook as .xlsx, in which such cells are told apart.",
        )

    def sample(everything: Selection) -> DataTable:
        chosen = everything.choose([spell(cell) for cell in rows[header.row]])
        some = [body[row] for row in sampled_rows(len(body), len(chosen))]
        cells = {column: _variable([row[position] for row in some]) for column, position in chosen.items()}
        return DataTable(cells, pd.RangeIndex(len(some)), typed=False)

    add_sample(table, selection, sample)
    return table


def _variable(cells: list[Any]) -> Variable:
    cells = [None if isinstance(cell, str) and not cell.strip() else cell for cell in cells]
    only_numbers = set(map(type, cells)) <= {int, float, type(None)}
    return Variable(pd.Series(cells, dtype=float if only_numbers else object))


def _choose_sheet(workbook: CalamineWorkbook, xml: SheetXml, selection: Selection) -> tuple[str, Any, Header]:
    sheets = [sheet for sheet in workbook.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    names = [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]
    if (given := selection.data.sheet) is not None:
        named = [sheet.name for sheet in sheets if fold(sheet.name) == fold(str(given))]
        numbered = [name for number, name in enumerate(names, 1) if str(number) == str(given)]
        if not named and not numbered:
            raise StudyError(
                f"There is no sheet {show(given)}. Set data.sheet to one of "
                f"{listing([*map(show, names)], 15)}, or to its position from 1."
            )
        names = (named or numbered)[:1]

    candidates = []
    for name in names:
        xml.look_at(name)
        sheet = workbook.get_sheet_by_name(name)
        top = sheet.to_python(skip_empty_area=False, nrows=rows_to_search(selection))
        if len(names) == 1 or len(top) >= (selection.data.header_row or 1):
            header = find_header([[spell(cell) for cell in row] for row in top], selection)
            candidates.append((name, sheet, header))
    if not candidates:
        raise StudyError("The workbook has no sheet with data. Export it again.")
    candidates.sort(key=lambda candidate: (-candidate[2].n_found, -candidate[1].height * candidate[1].width))
    best = candidates[0][2].n_found
    if best and len(rivals := [show(name) for name, _, header in candidates if header.n_found == best]) > 1:
        raise StudyError(
            f"The sheets {listing(rivals)} all have the study's columns. Name one in data.sheet."
        )
    return candidates[0]
