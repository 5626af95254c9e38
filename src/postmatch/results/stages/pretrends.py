"""Placebo contrasts and tests of pre-trends."""

from typing import TYPE_CHECKING

from postmatch._helpers.rows import Rows
from postmatch.results.stage import INFERENCE, Stage, Table

if TYPE_CHECKING:
    from postmatch.estimation.context import Outcome


def run(outcome: "Outcome") -> Rows:
    from postmatch.diagnostics.pretrends import pretrend_rows

    return pretrend_rows(outcome)


STAGE = Stage(
    name="pretrends",
    description=__doc__,
    needs="outcomes",
    run=run,
    tables=(
        Table(
            "pretrends",
            "Placebo contrasts and tests of the pre-periods.",
            f"outcome cohort test:text {INFERENCE} statistic n_periods:count note",
        ),
        Table(
            "power",
            "The steady drifts that the trend test would find, and the bias that each would cause.",
            "outcome power slope bias note",
        ),
    ),
)
