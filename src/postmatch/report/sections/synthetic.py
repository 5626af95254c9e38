"""What a report shows of weights that are fitted to the outcome."""

from postmatch.report.exhibits import Exhibit, PageTable, Row
from postmatch.report.numbers import p_value
from postmatch.report.sections import cells
from postmatch.report.view import OutcomeView


def placebos(outcome: OutcomeView) -> Exhibit | None:
    if not (tests := outcome.rows("pretrends")):
        return outcome.missing("No placebo test is possible: it needs three pre-periods.", "pretrends")
    rows = (
        Row.of(
            {
                "Cohort": row.cohort or "All cohorts",
                "Placebo (std. error)": cells.with_error(row, outcome.digits),
                "Placebo p": p_value(row.p_value),
            },
            key=not row.cohort,
        )
        for row in tests
    )
    note = (
        "All weights are fitted again with the start moved back by the number of post-periods, or by a third "
        "of the pre-periods if that is less. The placebo is the effect in the periods so held out. "
    )
    note += cells.why_marked(tests) + cells.notes(row for row in tests if row.p_value is None)
    return PageTable.of("Placebo effects with the start moved back", rows, "pretrends", note)
