"""The effects in the forms that papers quote."""

from postmatch.report.exhibits import Exhibit, Exhibits, Figure, PageTable, Row
from postmatch.report.figures import matching
from postmatch.report.numbers import BLANK, Digits, count, p_value
from postmatch.report.sections import cells, quality, size
from postmatch.report.view import OutcomeView, Record, StudyView
from postmatch.report.words import sentences


def exhibits(outcome: OutcomeView) -> Exhibits:
    return {
        "relative-effects": _relative(outcome),
        "summaries": _summaries(outcome),
        "event-paths": _event_paths(outcome),
    }


def _event_paths(outcome: OutcomeView) -> Exhibit:
    rows, report, digits = outcome.rows("event_paths"), outcome.report, outcome.digits
    if not rows:
        return outcome.missing("No event time has mean outcomes to show.", "event_paths")
    first, last = rows[0], rows[-1]
    alt = (
        f"From event time {count(first.event_time)} to {count(last.event_time)}, the treated go from "
        f"{digits(first.treated)} to {digits(last.treated)}, and their controls from "
        f"{digits(first.controls)} to {digits(last.controls)}."
    )
    note = quality.how_to_read_paths(outcome)
    if len({row.n_treated for row in outcome.rows("effects", level="event") if row.phase != "reference"}) > 1:
        note += " Event times differ in who is in them, which can move both lines."
    controls = f"{report.words.adjusted.capitalize()} controls" if report.is_matched else "Controls"
    title = f"{outcome.label}: the treated and their controls, by time since treatment began"
    return Figure(title, matching.event_paths(rows, controls), alt, ("event_paths",), note)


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


def _summary_cells(row: Record, outcome: OutcomeView) -> dict[str, str]:
    """A total is larger than the effects, so each row has its own digits."""
    digits = Digits.of(row)
    return {
        "Summary": row.summary,
        "Estimate": "hidden" if cells.is_hidden(row) else digits(row.estimate),
        "Std. error": digits(row.std_error),
        f"{outcome.report.level} interval": digits.interval(row.conf_low, row.conf_high),
        "p": p_value(row.p_value),
    }


def _summary_notes(rows: list[Record]) -> str:
    notes = dict.fromkeys(row.note for row in cells.shown(rows) if row.note)
    names = {note: dict.fromkeys(f"“{row.summary}”" for row in rows if row.note == note) for note in notes}
    return sentences(f"{', '.join(names[note])}: {note}" for note in notes)


def _summaries(outcome: OutcomeView) -> PageTable | None:
    rows = outcome.rows("summaries")
    lines = (Row.of(_summary_cells(row, outcome)) for row in rows)
    return PageTable.of("Summaries of the event study", lines, "summaries", _summary_notes(rows))


def all_summaries(report: StudyView) -> PageTable | None:
    """For the front page of a report with a page for each outcome."""
    found = [(outcome, row) for outcome in report.outcomes for row in outcome.rows("summaries")]
    lines = (Row.of({"Outcome": outcome.label} | _summary_cells(row, outcome)) for outcome, row in found)
    note = f"These are not adjusted for the number of outcomes. {_summary_notes([row for _, row in found])}"
    return PageTable.of("Summaries of each event study", lines, "summaries", note.strip(), text_columns=2)
