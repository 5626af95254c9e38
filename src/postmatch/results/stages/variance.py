"""The naive standard error beside the adjusted one."""

from typing import TYPE_CHECKING

from postmatch._helpers.rows import Rows
from postmatch.results.stage import Stage, Table

if TYPE_CHECKING:
    from postmatch.estimation.context import Outcome


def run(outcome: "Outcome") -> Rows:
    from postmatch.diagnostics.variance import variance_rows

    return variance_rows(outcome)


STAGE = Stage(
    name="variance",
    description=__doc__,
    needs="outcomes",
    run=run,
    tables=(
        Table(
            "variance",
            "Naive against adjusted standard errors, and the parts of the gap.",
            "outcome cohort std_error_naive std_error ratio "
            "trend_spread covariance reuse small_sample std_error_reported note",
        ),
    ),
)
