"""In text that is aligned by spaces, a value with a space can make up for a blank cell, and shift others."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import pairwise

from postmatch._helpers.wording import show
from postmatch.errors import StudyError

_CELL = re.compile(r'"[^"\r\n]*"|\S+')


def refuse_shifted_cells(top: Sequence[str], lines: Iterable[str], first: int, width: int) -> None:
    """The `top` rows show where each column starts or ends. `lines` are numbered from `first`."""
    rows = [spans for spans in map(_spans, top) if len(spans) == width]
    columns = [Counter(edge for span in cells for edge in _edges(span)) for cells in zip(*rows, strict=True)]
    if not columns or any(2 * max(column.values()) <= len(rows) for column in columns):
        return
    edges = [column.most_common(1)[0][0] for column in columns]
    is_padded = 2 * sum("  " in line for line in top) > len(top)
    in_place = re.compile("".join(rf"(?=.{{{at}}}\S)" for _, at in edges))
    for number, line in enumerate(lines, first):
        if in_place.match(line) or not (is_padded or "  " in line) or len(spans := _spans(line)) != width:
            continue
        under = [next((k for k, edge in enumerate(edges) if edge in _edges(span)), None) for span in spans]
        is_split = any(
            other[0] - one[1] == 1 and None in under[k : k + 2]
            for k, (one, other) in enumerate(pairwise(spans))
        )
        is_shifted = any(k not in (None, own) for own, k in enumerate(under)) or spans[-1][1] < edges[-1][1]
        # In a row that is merely ragged, most cells are in no column.
        if is_split and is_shifted and 2 * under.count(None) < width:
            raise StudyError(
                f"Line {number} has a value with a space and a blank cell, so that its cells would be read "
                f"in the wrong columns: {show(line.strip())}. Put the value in double quotes and write . "
                "for the blank, or save the file as CSV."
            )


def _spans(line: str) -> list[tuple[int, int]]:
    return [cell.span() for cell in _CELL.finditer(line)]


def _edges(span: tuple[int, int]) -> tuple[tuple[str, int], ...]:
    return ("last", span[1] - 1), ("first", span[0])
