"""The overall effect under other designs, one change at a time."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from postmatch._helpers.rows import Rows
from postmatch.results.stage import INFERENCE, Stage, Table

if TYPE_CHECKING:
    from postmatch.estimation.context import Design


def run(design: "Design", outcomes: Sequence[str]) -> dict[str, Rows]:
    from postmatch.diagnostics.alternatives import alternative_rows

    return alternative_rows(design, outcomes)


STAGE = Stage(
    name="alternatives",
    description=__doc__,
    needs="outcomes",
    run=run,
    tables=(
        Table(
            "alternatives",
            "The overall effect under the reported design and under others.",
            f"outcome alternative:text description:text {INFERENCE} n_treated:offset n_controls:offset "
            "max_abs_smd note difference difference_std_error n_treated_units:offset",
        ),
    ),
    reads=("data", "matching", "estimation", "robustness"),
    by_plan=True,
)
