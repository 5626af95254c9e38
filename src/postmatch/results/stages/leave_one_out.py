"""The overall effect without each cohort, and without the most influential treated clusters."""

from typing import TYPE_CHECKING

from postmatch._helpers.rows import Rows
from postmatch.results.stage import Stage, Table

if TYPE_CHECKING:
    from postmatch.estimation.context import Outcome


def run(outcome: "Outcome") -> Rows:
    from postmatch.diagnostics.leave_one_out import leave_one_out_rows

    return {"leave_one_out": leave_one_out_rows(outcome)}


STAGE = Stage(
    name="leave_one_out",
    description=__doc__,
    needs="outcomes",
    run=run,
    tables=(
        Table(
            "leave_one_out",
            "The overall effect without each cohort, and without the ten most influential treated clusters.",
            "outcome kind:text left_out:text estimate share n_treated n_treated_units:count",
        ),
    ),
    has_findings=False,
)
