"""The methods paragraph, the paper's tables and the figures as a Word file."""

import io
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import docx
from docx.enum.style import WD_STYLE_TYPE
from docx.enum.text import WD_ALIGN_PARAGRAPH
from docx.oxml import OxmlElement
from docx.oxml.ns import qn
from docx.shared import Mm, Pt, RGBColor

from postmatch.report import methods
from postmatch.report.exhibits import Figure, PageTable
from postmatch.report.numbers import typeset
from postmatch.report.sections import findings
from postmatch.report.view import StudyView
from postmatch.report.words import printable, sentences

_TEXT_WIDTH = Mm(160)
_WIDEST_COLUMN = Mm(32)
_NARROWEST_FIRST = Mm(38)
_MOST_ROWS_ON_A_PAGE = 40
_LONGEST_PROPERTY = 255
_CELL, _NOTE = "Table Text", "Note"


def write_word(report: StudyView, tables: Iterable[PageTable], figures: Iterable[Figure], path: Path) -> Path:
    document = _new_document(report.title)
    document.add_heading(_text(report.title), 0)
    found = findings.sorted_for(report)
    caution = f"The study has {found.tally}. {sentences(notice.title for notice in found.headline)}".strip()
    caution += " Read the full report before you quote these results."
    caution += f" {report.hidden.sentence}" * bool(report.hidden.tables)
    document.add_paragraph(_text(caution), _NOTE)
    document.add_heading("Methods")
    paragraph = methods.paragraph(report)
    document.add_paragraph(_text(paragraph))
    document.add_heading("References", 2)
    for reference in methods.references(paragraph):
        document.add_paragraph(reference, _NOTE)
    _add_section(document, "Table", list(tables))
    _add_section(document, "Figure", list(figures))
    document.save(str(path))
    return path


def _text(words: str) -> str:
    return typeset(printable(words))


def _new_document(title: str) -> Any:
    """A4, in black on white. Each look is a style, so that a journal's own can replace it."""
    document: Any = docx.Document()
    page, about, styles = document.sections[0], document.core_properties, document.styles
    page.page_width, page.page_height = Mm(210), Mm(297)
    page.left_margin = page.right_margin = Mm(25)
    about.title, about.author, about.comments = _text(title)[:_LONGEST_PROPERTY], "postmatch", ""
    about.created = about.modified = datetime.now(UTC)
    for name, above, below in ((_CELL, 1, 1), (_NOTE, 3, 6)):
        style = styles.add_style(name, WD_STYLE_TYPE.PARAGRAPH)
        style.base_style, style.font.size = styles["Normal"], Pt(9)
        spacing = style.paragraph_format
        spacing.space_before, spacing.space_after, spacing.line_spacing = Pt(above), Pt(below), 1
    for name in ("Title", "Heading 1", "Heading 2", "Caption"):
        styles[name].font.color.rgb = RGBColor(0, 0, 0)
    caption = styles["Caption"]
    caption.font.size, caption.paragraph_format.keep_with_next = Pt(10), True
    caption.paragraph_format.space_before, caption.paragraph_format.space_after = Pt(16), Pt(4)
    return document


def _add_section(document: Any, noun: str, exhibits: Sequence[PageTable | Figure]) -> None:
    if exhibits:
        document.add_heading(f"{noun}s").paragraph_format.page_break_before = True
    for number, exhibit in enumerate(exhibits, start=1):
        caption = document.add_paragraph(f"{noun} ", "Caption")
        # As a field, the number follows when the exhibit is pasted among others.
        field = _child(caption._p, "fldSimple", instr=f"SEQ {noun} \\* ARABIC")
        field.append(caption.add_run(str(number))._r)
        caption.add_run(f". {_text(exhibit.title)}")
        if isinstance(exhibit, Figure):
            _add_picture(document, exhibit)
        else:
            _add_table(document, exhibit)
        document.add_paragraph(_text(exhibit.note.strip()), _NOTE)


def _add_picture(document: Any, figure: Figure) -> None:
    paragraph = document.add_paragraph(style=_CELL)
    paragraph.paragraph_format.keep_with_next = True
    picture = paragraph.add_run().add_picture(io.BytesIO(figure.drawing.png))
    picture._inline.docPr.set("descr", _text(figure.alt))


def _add_table(document: Any, content: PageTable) -> None:
    """Ruled as by booktabs. It stays on one page if it can, and else repeats its heading."""
    n_figures = len(content.header) - 1
    width = min((_TEXT_WIDTH - _NARROWEST_FIRST) // n_figures, _WIDEST_COLUMN)
    table = document.add_table(0, n_figures + 1)
    table.autofit = False
    for at, column in enumerate(table.columns):
        column.width = width if at else min(_TEXT_WIDTH - n_figures * width, 2 * _WIDEST_COLUMN)
    lines = [(content.header, "heading"), *((row.cells, row.style) for row in content.rows)]
    # Looking a style up by its name takes longer than all else.
    style_id = document.styles[_CELL].style_id
    for number, (texts, style) in enumerate(lines):
        row, is_last = table.add_row(), number == len(lines) - 1
        for flag in ("cantSplit", *["tblHeader"] * (style == "heading")):
            _child(row._tr.get_or_add_trPr(), flag)
        cells = [row.cells[0].merge(row.cells[-1])] if style == "group" else row.cells
        is_held = is_last or style in ("heading", "group") or lines[number + 1][1] == "beneath"
        for at, (cell, text) in enumerate(zip(cells, texts, strict=True)):
            paragraph = cell.paragraphs[0]
            paragraph._p.style = style_id
            paragraph.paragraph_format.keep_with_next = is_held or len(lines) <= _MOST_ROWS_ON_A_PAGE
            paragraph.alignment = WD_ALIGN_PARAGRAPH.CENTER if at else WD_ALIGN_PARAGRAPH.LEFT
            paragraph.add_run(_text(text)).italic = style == "group" or None
            if sides := ("top", "bottom") if style == "heading" else ("bottom",) * is_last:
                borders = _child(cell._tc.get_or_add_tcPr(), "tcBorders")
                for side in sides:
                    _child(borders, side, val="single", sz="6", color="000000")


def _child(parent: Any, tag: str, **attributes: str) -> Any:
    """For what python-docx has no method for."""
    parent.append(OxmlElement(f"w:{tag}", {qn(f"w:{name}"): value for name, value in attributes.items()}))
    return parent[-1]
