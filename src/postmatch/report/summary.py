"""The overall effects and the warnings in brief, for a terminal or a notebook."""

import textwrap
from html import escape

import pandas as pd

from postmatch.report.notices import Notice, Statement, arrange
from postmatch.report.numbers import BLANK, MINUS, Digits, count, level_text, p_value
from postmatch.report.words import listing, printable

_WIDTH = 100
_MOST_LISTED = 3


def as_text(effects: pd.DataFrame, findings: pd.DataFrame, level: float) -> str:
    rows = [[printable(name), *map(_ascii, cells)] for name, *cells in _overall_rows(effects, level)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["Overall effect on the treated", ""]
    for name, *cells in rows:
        lines.append("  ".join(["", name.ljust(widths[0]), *map(str.rjust, cells, widths[1:])]))
    warnings, closing = _findings(effects, findings)
    for notice, sentences in warnings:
        lines += ["", f"{notice.severity_word}: {notice.title} [{notice.code}]"]
        for sentence in sentences:
            lines += textwrap.wrap(printable(sentence), _WIDTH, initial_indent="  ", subsequent_indent="    ")
    return "\n".join([*lines, "", closing]).rstrip()


def as_html(effects: pd.DataFrame, findings: pd.DataFrame, level: float) -> str:
    def table_row(tag: str, cells: list[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    header, *rows = _overall_rows(effects, level)
    # These classes stop a notebook from typesetting text between two dollar signs.
    parts = [
        '<div class="tex2jax_ignore mathjax_ignore"><table><caption>Overall effect on the treated</caption>',
        f"<thead>{table_row('th', header)}</thead><tbody>",
        *(table_row("td", row) for row in rows),
        "</tbody></table>",
    ]
    warnings, closing = _findings(effects, findings)
    for notice, sentences in warnings:
        parts.append(f"<p><strong>{notice.severity_word}: {escape(notice.title)}</strong>")
        parts += [*(f"<br>{escape(sentence)}" for sentence in sentences), "</p>"]
    return "".join([*parts, f"<p>{closing}</p></div>"])


def _overall_rows(effects: pd.DataFrame, level: float) -> list[list[str]]:
    overall = effects[effects["level"] == "overall"]
    holm = len(overall) > 1
    header = ["outcome", "estimate", "std. error", f"{level_text(level)} interval", "p"]
    rows = [[*header, *["Holm p"] * holm, "treated", "controls"]]
    for row in overall.itertuples():
        digits = Digits.of(row)
        figures = [digits(row.estimate), digits(row.std_error), digits.interval(row.conf_low, row.conf_high)]
        tests = [p_value(row.p_value), *[p_value(row.p_holm)] * holm]
        rows.append([row.outcome, *figures, *tests, count(row.n_treated), count(row.n_controls)])
    return rows


def _findings(effects: pd.DataFrame, findings: pd.DataFrame) -> tuple[list[tuple[Notice, list[str]]], str]:
    """Each error or warning with its sentences, and a closing line."""
    notices = arrange(findings)
    several = len({*effects["outcome"].unique(), *findings["outcome"].dropna().unique()}) > 1
    warnings = [(notice, _sentences(notice, several)) for notice in notices if notice.severity != "info"]
    closing = [] if warnings else ["No warnings."]
    if notes := [notice.code for notice in notices if notice.severity == "info"]:
        closing.append(f"Notes in the findings table: {', '.join(notes)}.")
    return warnings, " ".join(closing)


def _sentences(notice: Notice, name_outcomes: bool) -> list[str]:
    def worded(statement: Statement) -> str:
        if not (name_outcomes and statement.outcomes):
            return statement.message
        return f"{listing(statement.outcomes, most=4)}: {statement.message}"

    sentences = [worded(statement) for statement in notice.statements[:_MOST_LISTED]]
    if (unlisted := len(notice.statements) - _MOST_LISTED) > 0:
        sentences.append(f"The findings table has {unlisted} more of this kind.")
    return [*sentences, *(f"What to do: {advice}" for advice in notice.advice[:1])]


def _ascii(cell: str) -> str:
    return cell.replace(MINUS, "-").replace(BLANK, "-")
