"""The pooled regression, and the parts that it is made of."""

from typing import TYPE_CHECKING

from postmatch._helpers.rows import Rows
from postmatch.results.stage import INFERENCE, Stage, Table

if TYPE_CHECKING:
    from postmatch.estimation.context import Outcome


def run(outcome: "Outcome") -> Rows:
    from postmatch.diagnostics.practice import pooled_rows

    return pooled_rows(outcome)


STAGE = Stage(
    name="pooled",
    description=__doc__,
    needs="outcomes",
    run=run,
    tables=(
        Table(
            "pooled",
            "The usual single regression, in several versions.",
            f"outcome specification:text {INFERENCE} n_treated n_controls",
        ),
        Table(
            "decomposition",
            "The five parts of the matched pooled coefficient.",
            "outcome component:text value",
        ),
        Table(
            "comparisons",
            "The two-group comparisons that make up the pooled coefficients.",
            "outcome specification:text kind:text cohort against:period weight estimate",
        ),
    ),
)
