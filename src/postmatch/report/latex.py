"""Tables and the methods paragraph as LaTeX, to be \\input into a paper."""

import re
import unicodedata
from collections.abc import Sequence

from postmatch.report.exhibits import MOST_ROWS_IN_PRINT, PageTable, Row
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
    "−": "$-$",
    "∞": r"$\infty$",
    "≤": r"$\leq$",
    "≥": r"$\geq$",
}
# What pdfLaTeX can set with T1 fonts: Latin-1 and Latin Extended-A but for a few, and punctuation.
_SETTABLE = re.compile(r"(?![ĦħĸĿŀŉŦŧſ])[ -~\u00a0-\u017fȘșȚț–—‘’“”„…•‰€]")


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
    """A booktabs table: floating if it fits a page, a longtable otherwise."""
    n_columns = len(content.header)
    columns = "l" * content.text_columns + "r" * (n_columns - content.text_columns)
    title = f"{content.title}: {subject}" if subject else content.title
    caption = rf"\caption{{{escape(title)}}}\label{{tab:{label}}}"
    head = [r"\toprule", " & ".join(map(_heading, content.header)) + r" \\", r"\midrule"]
    body = [*(_row(row, n_columns) for row in content.rows), r"\bottomrule"]
    note = [rf"\par\smallskip\noindent\parbox{{\linewidth}}{{\footnotesize {escape(content.note.strip())}}}"]
    note *= bool(content.note)
    if len(content.rows) > MOST_ROWS_IN_PRINT - 6:
        packages = "booktabs,longtable"
        lines = [r"\begingroup\footnotesize\setlength{\tabcolsep}{4pt}", rf"\begin{{longtable}}{{{columns}}}"]
        lines += [caption + r"\\", *head, r"\endfirsthead", *head, r"\endhead", *body, r"\end{longtable}"]
        lines += [*note, r"\endgroup"]
    else:
        packages = "booktabs"
        lines = [
            r"\begin{table}[htbp]",
            r"\centering\small\setlength{\tabcolsep}{4pt}",
            caption + r"\smallskip",
        ]
        lines += [rf"\begin{{tabular}}{{{columns}}}", *head, *body, r"\end{tabular}", *note, r"\end{table}"]
    return "\n".join([rf"% Needs \usepackage[T1]{{fontenc}} and \usepackage{{{packages}}}.", *lines, ""])


def prose(paragraph: str, references: Sequence[str]) -> str:
    return "\n".join([escape(paragraph), "", "% Works cited:", *(f"% {work}" for work in references), ""])


def _heading(text: str) -> str:
    """Long headings take two lines, so that wide tables fit the text block."""
    first, _, rest = text.rpartition(" ")
    if len(text) <= 12 or not first:
        return escape(text)
    return rf"\begin{{tabular}}[b]{{@{{}}r@{{}}}}{escape(first)}\\{escape(rest)}\end{{tabular}}"


def _row(row: Row, n_columns: int) -> str:
    cells = [escape(cell) for cell in row.cells]
    if row.style == "group":
        return rf"\addlinespace\multicolumn{{{n_columns}}}{{l}}{{\textit{{{cells[0]}}}}} \\*"
    if row.style == "key":
        cells[0] = rf"\textbf{{{cells[0]}}}"
    return " & ".join(cells) + r" \\"
