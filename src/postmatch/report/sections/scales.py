"""The effects in the forms that papers quote."""

from postmatch.report.exhibits import Exhibits, PageTable, Row
from postmatch.report.numbers import BLANK, count
from postmatch.report.sections import cells, size
from postmatch.report.view import OutcomeView, Record


def exhibits(outcome: OutcomeView) -> Exhibits:
    return {
        "relative-effects": _relative(outcome),
    }


def _relative(outcome: OutcomeView) -> PageTable | None:
    if not size.relative(outcome):
        return None

    def table_row(row: Record) -> Row:
        estimate, low, high = (
            size.as_percent(outcome, x) for x in (row.estimate, row.conf_low, row.conf_high)
        )
        columns = {
            "Event time": "Overall" if row.level == "overall" else count(row.event_time),
            "Effect": "hidden" if cells.is_hidden(row) else estimate,
            f"{outcome.report.level} interval": BLANK if row.conf_low is None else f"{low} to {high}",
            "Mean without treatment": outcome.digits(row.counterfactual_mean),
        }
        return Row.of(columns, key=row.level == "overall")

    events = outcome.rows("relative_effects", level="event")
    rows = [size.relative(outcome), *(row for row in events if row.event_time >= 0)]
    title, note = "Effects as a share of what would have been", cells.notes(cells.shown(rows))
    return PageTable.of(title, map(table_row, rows), "relative_effects", note)
