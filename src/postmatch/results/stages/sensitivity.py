"""Intervals for trends that are not parallel, and the bounds at which they first hold zero."""

from typing import TYPE_CHECKING

from postmatch._helpers.rows import Rows
from postmatch.results.stage import Stage, Table

if TYPE_CHECKING:
    from postmatch.estimation.context import Outcome


def run(outcome: "Outcome") -> Rows:
    from postmatch.diagnostics.sensitivity import sensitivity_rows

    return sensitivity_rows(outcome)


STAGE = Stage(
    name="sensitivity",
    description=__doc__,
    needs="outcomes",
    run=run,
    tables=(
        Table(
            "sensitivity",
            "Intervals that allow a bounded departure from parallel trends.",
            "outcome target:text restriction:text bound conf_low conf_high",
        ),
        Table(
            "breakdown",
            "The least departure from parallel trends at which the interval holds zero.",
            "outcome target:text restriction:text estimate breakdown note n_changes:offset largest_before",
        ),
    ),
    reads=("data", "matching", "estimation", "robustness"),
    has_findings=False,
)
