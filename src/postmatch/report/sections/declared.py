"""Tables whose stage says where the report shows them."""

from typing import Any

from postmatch.report.disclosure.quotations import WITHHELD
from postmatch.report.exhibits import Absent, Exhibit, Exhibits, PageTable, Row
from postmatch.report.numbers import BLANK, Digits, count, p_value
from postmatch.report.view import OutcomeView, Record, records
from postmatch.results import stage
from postmatch.results.stages import TABLES


def names(section: str) -> list[str]:
    return [name for name, table in TABLES.items() if table.shown and table.shown.section == section]


def exhibits(outcome: OutcomeView) -> Exhibits:
    return {name: _table(outcome, table, table.shown) for name, table in TABLES.items() if table.shown}


def _rows(outcome: OutcomeView, table: stage.Table) -> list[Record]:
    by_key = {"outcome": outcome.rows, "match": outcome.match_rows}.get(next(iter(table.columns)))
    return by_key(table.name) if by_key else records(outcome.report.results.tables[table.name])


def _table(outcome: OutcomeView, table: stage.Table, shown: stage.Shown) -> Exhibit | None:
    def cell(column: str, value: Any) -> str:
        kind = table.columns[column]
        if value is None:
            return BLANK
        if kind == "unit" and not outcome.study.report.name_units:
            return WITHHELD
        if kind in ("count", "offset"):
            return count(value)
        if kind != "number":
            return outcome.report.covariate_label(str(value)) if column == "covariate" else str(value)
        if column == "p_value":
            return p_value(value)
        return (outcome.digits if column in stage.INFERENCE.split() else Digits.following([], [value]))(value)

    rows = [
        Row([cell(column, getattr(row, column)) for column in shown.headings])
        for row in _rows(outcome, table)
    ]
    if not rows and table.name in outcome.report.hidden.tables:
        return Absent(f"{shown.title}. {outcome.report.hidden.sentence}")
    n_words = sum(table.columns[column] in ("text", "period") for column in shown.headings)
    header = list(shown.headings.values())
    return PageTable(shown.title, header, rows, (table.name,), shown.note, max(n_words, 1)) if rows else None
