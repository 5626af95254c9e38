"""The covariance of the event study's rows."""

from typing import TYPE_CHECKING

from postmatch._helpers.rows import Rows
from postmatch.results.stage import Stage, Table

if TYPE_CHECKING:
    from postmatch.estimation.context import Outcome


def run(outcome: "Outcome") -> Rows:
    from postmatch.diagnostics.covariance import covariance_rows

    return {"covariance": covariance_rows(outcome)}


STAGE = Stage(
    name="covariance",
    description=__doc__,
    needs="outcomes",
    run=run,
    tables=(
        Table(
            "covariance",
            "The covariance of each two rows of the event study.",
            "outcome event_time other_event_time:offset covariance note",
        ),
    ),
    has_findings=False,
)
