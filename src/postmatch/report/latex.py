"""Tables and the methods paragraph as LaTeX, to be \\input into a paper."""

import re
import textwrap
import unicodedata
from collections.abc import Sequence
from itertools import zip_longest

from postmatch.report.exhibits import PageTable, Row
from postmatch.report.words import printable

_GREEK = "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau upsilon"
_GREEK_LETTERS = f"{_GREEK} phi chi psi omega Gamma Delta Theta Xi Pi Sigma Phi Psi Omega".split()
_COMMANDS = {
    **{character: f"\\{character}" for character in "&%$#_{}"},
    **{
        unicodedata.lookup(
            f"GREEK {'SMALL' if name.islower() else 'CAPITAL'} LETTER {name.replace('lambda', 'lamda')}"
        ): f"$\\{name}$"
        for name in _GREEK_LETTERS
    },
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    '"': r"\texttt{\char34}",
    # At the start of a row, these would be read as part of the last row's \\.
    "[": "{[}",
    "*": "{*}",
    "†": r"$\dagger$",
    "‡": r"$\ddagger$",
    "−": "$-$",
    "∞": r"$\infty$",
    "≤": r"$\leq$",
    "≥": r"$\geq$",
}
# What pdfLaTeX can set with T1 fonts: Latin-1 and Latin Extended-A but for a few, and punctuation.
_SETTABLE = re.compile(r"(?![ĦħĸĿŀŉŦŧſ])[ -~\u00a0-\u017fȘșȚț–—‘’“”„…•‰€]")
_LONGEST_UNWRAPPED = 18
_WITHIN_A_LONG_NAME = re.compile(r"(?<=[!-~]{18})(?=[!-~]{3})")
_NARROWEST = "9em"
_SIZES = (
    r"\small\setlength{\tabcolsep}{4pt}",
    r"\footnotesize\setlength{\tabcolsep}{3pt}",
    r"\scriptsize\setlength{\tabcolsep}{2pt}",
    r"\tiny",
)
_MOST_LINES_IN_A_FLOAT = 32
_NOTE_LINE = 75
_LABEL_WIDTH = 16


def escape(text: str) -> str:
    def spelt(character: str) -> str:
        if character in _COMMANDS or _SETTABLE.match(character):
            return _COMMANDS.get(character, character)
        # XeLaTeX and LuaLaTeX take any character; pdfLaTeX would stop, so it shows the code point.
        return rf"\ifdefined\Umathchar {character}\else(U+{ord(character):04X})\fi{{}}"

    escaped = "".join(map(spelt, unicodedata.normalize("NFC", printable(text))))
    escaped = re.sub(r"(?<=\d)e\$-\$(\d+)", r"$\\times10^{-\1}$", escaped).replace("×1$", "$")
    return re.sub(r"([-',])(?=\1)", r"\1{}", escaped)


def table(content: PageTable, subject: str | None, label: str) -> str:
    """A booktabs table within the text block: floating if it fits a page, a longtable otherwise."""
    n_columns = len(content.header)
    names = [row.cells[0] for row in content.rows if row.style != "group"]
    wraps = max(map(len, names), default=0) > _LONGEST_UNWRAPPED
    others = "l" * (content.text_columns - 1) + ("c" if content.for_paper else "r") * (
        n_columns - content.text_columns
    )
    columns = (r"p{\postmatchfirst}" if wraps else "l") + others
    title = f"{content.title}: {subject}" if subject else content.title
    caption = rf"\caption{{{_breakable(title)}}}\label{{tab:{label}}}"
    headings = map(_label if content.for_paper else _heading, content.header)
    head = [r"\toprule", " & ".join(headings) + r" \\", r"\midrule"]
    # With a star, no page breaks between an estimate and its error.
    ends = ["*" * (row.style == "beneath") for row in content.rows[1:]]
    body = [_row(row, n_columns, wraps) + end for row, end in zip(content.rows, [*ends, ""], strict=False)]
    body.append(r"\bottomrule")
    words = rf"\footnotesize\raggedright {_breakable(content.note.strip())}"
    note = [rf"\par\smallskip\noindent\parbox{{\linewidth}}{{{words}}}"] * bool(content.note)
    fitting = _fitting(content, head[1], others, wraps)
    n_lines = sum(1 + len(row.cells[0]) // (2 * _LONGEST_UNWRAPPED) for row in content.rows)
    if n_lines + len(content.note) // _NOTE_LINE > _MOST_LINES_IN_A_FLOAT:
        packages = "booktabs,longtable"
        lines = [r"\begingroup", *fitting, rf"\begin{{longtable}}{{{columns}}}", caption + r"\\", *head]
        lines += [r"\endfirsthead", *head, r"\endhead", *body, r"\end{longtable}", *note, r"\endgroup"]
    else:
        packages = "booktabs"
        lines = [r"\begin{table}[htbp]", r"\centering", caption + r"\smallskip", *fitting]
        lines += [rf"\begin{{tabular}}{{{columns}}}", *head, *body, r"\end{tabular}", *note, r"\end{table}"]
    return "\n".join([rf"% Needs \usepackage[T1]{{fontenc}} and \usepackage{{{packages}}}.", *lines, ""])


def _fitting(content: PageTable, heading: str, others: str, wraps: bool) -> list[str]:
    """Only TeX knows the paper's font and width, so it measures the widest cells and picks the type size.

    A first column that wraps gets the room that is left, or as much as it needs.
    """
    rows = [row.cells for row in content.rows if row.style != "group"]
    shapes = [{re.sub(r"\d", "0", cell) for cell in column} for column in zip(*rows, strict=True)] or [set()]
    widest = [sorted(column, key=lambda cell: (-len(cell), cell))[:3] for column in shapes]
    first = [rf"\textbf{{{escape(name)}}}" for name in widest[0]]
    figures = ([*map(escape, column)] for column in widest[1:])
    sample = [
        " & ".join(line) + r" \\" for line in zip_longest([] if wraps else first, *figures, fillvalue="")
    ]
    columns = (f"p{{{_NARROWEST}}}" if wraps else "l") + others
    lines = [
        "% The largest type in which the widest cells fit the line.",
        rf"\def\postmatchmeasure{{\sbox0{{\begin{{tabular}}{{{columns}}}{heading}",
        *sample,
        r"\end{tabular}}}",
        _SIZES[0],
        *(rf"\postmatchmeasure\ifdim\wd0>\linewidth{size}\fi" for size in _SIZES[1:]),
    ]
    if wraps:
        names = r"\\".join(first)
        lines += [
            rf"\postmatchmeasure\edef\postmatchfirst{{\the\dimexpr\linewidth-\wd0+{_NARROWEST}\relax}}",
            rf"\sbox0{{\shortstack{{{names}}}}}\ifdim\wd0<\postmatchfirst\edef\postmatchfirst{{\the\wd0}}\fi",
        ]
    return lines


def _breakable(text: str) -> str:
    """Escaped, and so that a long name without spaces can break."""
    return r"\allowbreak{}".join(map(escape, _WITHIN_A_LONG_NAME.split(text)))


def prose(paragraph: str, references: Sequence[str]) -> str:
    return "\n".join([_breakable(paragraph), "", "% Works cited:", *(f"% {work}" for work in references), ""])


def _heading(text: str) -> str:
    """Long headings take two lines, so that wide tables fit the text block."""
    first, _, rest = text.rpartition(" ")
    if len(text) <= 10 or not first:
        return escape(text)
    return rf"\begin{{tabular}}[b]{{@{{}}r@{{}}}}{escape(first)}\\{escape(rest)}\end{{tabular}}"


def _label(text: str) -> str:
    """A user's words for a column may be of any length."""
    lines = r"\\".join(map(escape, textwrap.wrap(text, _LABEL_WIDTH)))
    return rf"\begin{{tabular}}[b]{{@{{}}c@{{}}}}{lines}\end{{tabular}}"


def _row(row: Row, n_columns: int, wraps: bool) -> str:
    cells = [_breakable(row.cells[0]), *map(escape, row.cells[1:])]
    if row.style == "group":
        heading = rf"\parbox[t]{{0.6\linewidth}}{{\raggedright\itshape {cells[0]}\strut}}"
        heading = heading if len(row.cells[0]) > 2 * _LONGEST_UNWRAPPED else rf"\textit{{{cells[0]}}}"
        return rf"\addlinespace\multicolumn{{{n_columns}}}{{l}}{{{heading}}} \\*"
    if row.style == "key":
        cells[0] = rf"\textbf{{{cells[0]}}}"
    return r"\raggedright " * wraps + " & ".join(cells) + r" \\"
