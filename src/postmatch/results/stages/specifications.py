"""Each cohort's effect and placebo, estimated in the usual other ways."""

from typing import TYPE_CHECKING

from postmatch._helpers.rows import Rows
from postmatch.results.stage import INFERENCE, Stage, Table

if TYPE_CHECKING:
    from postmatch.estimation.context import Outcome


def run(outcome: "Outcome") -> Rows:
    from postmatch.diagnostics.paths import path_rows
    from postmatch.diagnostics.specifications import specification_rows

    return specification_rows(outcome) | {"paths": path_rows(outcome)}


STAGE = Stage(
    name="specifications",
    description=__doc__,
    needs="outcomes",
    run=run,
    tables=(
        Table(
            "specifications",
            "Each cohort's effect and placebo under each way of estimating them.",
            f"outcome cohort test:text specification:text {INFERENCE} note",
        ),
        Table(
            "paths",
            "Mean outcomes of the treated, their matches and all controls.",
            "outcome cohort period event_time treated matched_controls all_controls",
        ),
    ),
)
