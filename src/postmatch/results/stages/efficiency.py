"""The efficiency bound, and the trade-off over the number of neighbours."""

from typing import TYPE_CHECKING

from postmatch._helpers.rows import Rows
from postmatch.results.stage import Stage, Table

if TYPE_CHECKING:
    from postmatch.estimation.context import Outcome


def run(outcome: "Outcome") -> Rows:
    from postmatch.diagnostics.efficiency import efficiency_rows

    return efficiency_rows(outcome)


STAGE = Stage(
    name="efficiency",
    description=__doc__,
    needs="outcomes",
    run=run,
    tables=(
        Table(
            "efficiency",
            "The trade-off over the number of neighbours, and the efficiency bound.",
            "outcome cohort neighbors:count estimate std_error std_error_bound alpha max_abs_smd note",
        ),
    ),
    has_findings=False,
)
