"""The efficiency bound, and the trade-off over the number of neighbours."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from postmatch._helpers.rows import Rows
from postmatch.results.stage import Stage, Table

if TYPE_CHECKING:
    from postmatch.estimation.context import Design


def run(design: "Design", names: Sequence[str]) -> dict[str, Rows]:
    from postmatch.diagnostics.efficiency import efficiency_rows

    return efficiency_rows(design, names)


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
    by_plan=True,
)
