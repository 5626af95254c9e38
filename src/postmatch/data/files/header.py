"""Finding the row of column names below titles and export details."""

from collections.abc import Sequence
from statistics import median_high
from typing import NamedTuple

from postmatch._helpers.wording import fold
from postmatch.data.selection import Selection
from postmatch.errors import StudyError

SEARCHED_ROWS = 200


class Header(NamedTuple):
    """The header's position among the rows, and how many of the study's names it holds."""

    row: int
    n_found: int


def find_header(rows: Sequence[Sequence[str]], selection: Selection) -> Header:
    """The first row with the most of the study's names; failing that, the first as full as the data."""
    wanted = set(map(fold, selection.names))
    found = [len(wanted.intersection(map(fold, row))) if wanted else 0 for row in rows]
    if (given := selection.data.header_row) is not None:
        if given > len(rows):
            raise StudyError(
                f"data.header_row is {given:,}, but there are not that many rows. Correct or remove it."
            )
        return Header(given - 1, found[given - 1])
    if max(found, default=0) >= 2:
        return Header(found.index(max(found)), max(found))
    filled = [sum(bool(cell.strip()) for cell in row) for row in rows]
    usual = median_high([n_cells for n_cells in filled if n_cells] or [0])
    row = next((row for row, n_cells in enumerate(filled) if n_cells >= usual - (usual > 3)), 0)
    return Header(row, 0)


def rows_to_search(selection: Selection) -> int:
    return SEARCHED_ROWS + (selection.data.header_row or 0)
