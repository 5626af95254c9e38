"""The effect in each subgroup, with differences and a test of equality."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from postmatch._helpers.rows import Rows
from postmatch.results.stage import INFERENCE, Stage, Table

if TYPE_CHECKING:
    from postmatch.estimation.context import Design


def run(design: "Design", outcomes: Sequence[str]) -> dict[str, Rows]:
    from postmatch.diagnostics.subgroups import subgroup_rows

    return subgroup_rows(design, outcomes)


STAGE = Stage(
    name="subgroups",
    description=__doc__,
    needs="outcomes",
    run=run,
    tables=(
        Table(
            "subgroups",
            "The effect in each subgroup, their differences and a test that all are equal.",
            f"outcome by:text group:text level:text event_time {INFERENCE} statistic n_treated:offset "
            "n_controls:offset versus:text pool:text note n_treated_units:offset",
        ),
    ),
    has_findings=False,
    by_plan=True,
)
