"""What a page shows: tables, figures, and the reason when one does not apply."""

from base64 import b64encode
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from html import escape
from typing import TYPE_CHECKING, Any, ClassVar

from postmatch.report.numbers import common_power, typeset
from postmatch.report.words import printable

if TYPE_CHECKING:
    from postmatch.report.figures.canvas import Drawing

MOST_ROWS_AT_A_GLANCE = 16
MOST_ROWS_IN_A_SECTION = 20
MOST_ROWS_IN_THE_APPENDIX = 100
MOST_ROWS_ON_SCREEN = 400
MOST_ROWS_IN_PRINT = 42
_CHARACTERS_ACROSS = 72


@dataclass(frozen=True)
class Row:
    """A table row whose first cell names it.

    `style` is "", "key" (the row to quote), "group" (a heading of one cell), "less" (a deduction) or
    "beneath" (the standard errors of the row above).
    `order` holds what each cell sorts by, and `link` is where the first cell leads.
    """

    cells: Sequence[str]
    style: str = ""
    order: Sequence[float | str | None] = ()
    link: str | None = None
    headings: Sequence[str] = ()

    @classmethod
    def of(cls, cells: Mapping[str, str], key: bool = False) -> "Row":
        """From the cell under each heading."""
        return cls(list(cells.values()), "key" if key else "", headings=list(cells))


@dataclass(frozen=True)
class PageTable:
    """Formatted text, for HTML, LaTeX and Word. Columns after the first `text_columns` are numbers.

    `source` names the result tables behind it. A table that is too long for a page keeps the rows
    around `focus`, unless it is `complete`. With `prose`, its text cells hold sentences, which wrap.
    One that is `for_paper` has its figures centred under the user's own labels.
    """

    kind: ClassVar[str] = "table"

    title: str
    header: Sequence[str]
    rows: Sequence[Row]
    source: Sequence[str] = ()
    note: str = ""
    text_columns: int = 1
    focus: int = 0
    complete: bool = False
    sortable: bool = False
    prose: bool = False
    for_paper: bool = False

    @classmethod
    def of(
        cls, title: str, rows: Iterable[Row], source: str, note: str = "", **layout: Any
    ) -> "PageTable | None":
        """From rows that bring their headings. Without rows there is no table."""
        rows = list(rows)
        header = next((row.headings for row in rows if row.headings), None)
        return cls(title, header, rows, source.split(), note, **layout) if header else None

    def __post_init__(self) -> None:
        """A power of ten that a whole column shares moves to its heading."""
        header, cells = list(self.header), [list(row.cells) for row in self.rows]
        for at in range(self.text_columns, len(header)):
            whole = [line for line in cells if len(line) > at]
            if power := common_power([line[at] for line in whole]):
                header[at] += f" (×1{power})"
                for line in whole:
                    line[at] = line[at].replace(power, "")
        if header != list(self.header):
            rows = [replace(row, cells=line) for row, line in zip(self.rows, cells, strict=True)]
            object.__setattr__(self, "header", header)
            object.__setattr__(self, "rows", rows)

    @property
    def is_long(self) -> bool:
        """Whether it belongs in the appendix. A list of the outcomes is the report's substance."""
        return len(self.rows) > MOST_ROWS_IN_A_SECTION and not self.sortable

    @property
    def is_searchable(self) -> bool:
        """Whether it is worth sorting and filtering, and each row makes sense without its neighbours."""
        stands_alone = not any(row.style in ("less", "beneath") for row in self.rows)
        return self.sortable or (len(self.rows) > MOST_ROWS_AT_A_GLANCE and stands_alone)

    @property
    def in_appendix(self) -> "PageTable":
        return replace(self, complete=True) if len(self.rows) <= MOST_ROWS_IN_THE_APPENDIX else self

    @property
    def crowded(self) -> bool:
        """Whether the figures are so long that a printed row must wrap to fit the page."""
        return any(len(" ".join(row.cells[1:])) > _CHARACTERS_ACROSS for row in self.rows)

    def groups(self, for_print: bool) -> list[list[Row]]:
        """The rows to show, split at each group heading, so that a page need not break within a group."""
        groups: list[list[Row]] = [[]]
        for row in self.shown(for_print):
            if row.style == "group" and groups[-1]:
                groups.append([])
            groups[-1].append(row)
        return groups

    def shown(self, for_print: bool) -> Sequence[Row]:
        most = MOST_ROWS_IN_PRINT if for_print else MOST_ROWS_ON_SCREEN
        if self.complete or len(self.rows) <= most:
            return self.rows
        first = min(max(self.focus - most // 2, 0), len(self.rows) - most)
        end = first + most
        group_starts = [i for i, row in enumerate(self.rows) if first < i <= end and row.style == "group"]
        return self.rows[first : max(group_starts, default=end)]


@dataclass(frozen=True)
class Figure:
    """An SVG drawing, with the words that stand for it when it cannot be seen."""

    kind: ClassVar[str] = "figure"

    title: str
    drawing: "Drawing"
    alt: str
    source: Sequence[str] = ()
    note: str = ""

    def in_format(self, kind: str) -> str | bytes:
        return self.as_file if kind == "svg" else self.drawing.png if kind == "png" else self.drawing.pdf

    @property
    def as_file(self) -> str:
        """The drawing with its title, text alternative and note inside it."""
        opening, _, rest = self.drawing.svg.partition(">")
        title = escape(printable(self.title))
        alt = escape(printable(typeset(f"{self.alt} {self.note}".strip())))
        return f'{opening} role="img">\n <title>{title}</title>\n <desc>{alt}</desc>{rest}'

    @property
    def data_uri(self) -> str:
        return "data:image/svg+xml;base64," + b64encode(self.drawing.svg.encode()).decode()


@dataclass(frozen=True)
class Absent:
    """Stands where an exhibit does not apply to the design, and says why."""

    kind: ClassVar[str] = "absent"

    reason: str


Exhibit = PageTable | Figure | Absent
Exhibits = dict[str, Exhibit | None]
"""By name, which is also the stem of the exhibit's file. None shows nothing."""
