"""Covariate balance over all cohorts together."""

from typing import TYPE_CHECKING

from postmatch._helpers.rows import Rows
from postmatch.results.stage import Stage, Table

if TYPE_CHECKING:
    from postmatch.estimation.context import Outcome


def run(outcome: "Outcome") -> Rows:
    from postmatch.diagnostics.overall_balance import overall_balance_rows

    return {"overall_balance": outcome.design.once(overall_balance_rows)}


STAGE = Stage(
    name="overall_balance",
    description=__doc__,
    needs="outcomes",
    run=run,
    tables=(
        Table(
            "overall_balance",
            "Covariate balance over all cohorts, weighted as in the overall effect.",
            "outcome covariate:text sample:text mean_treated mean_control smd variance_ratio ks",
        ),
    ),
)
