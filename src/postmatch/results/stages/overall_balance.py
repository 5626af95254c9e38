"""Covariate balance over all cohorts together."""

from postmatch.results.stage import Stage, Table, deferred

STAGE = Stage(
    name="overall_balance",
    description=__doc__,
    needs="outcomes",
    run=deferred("postmatch.diagnostics.overall_balance:overall_balance_rows"),
    tables=(
        Table(
            "overall_balance",
            "Covariate balance over all cohorts, weighted as in the overall effect.",
            "outcome covariate:text sample:text mean_treated mean_control smd variance_ratio ks",
            describes="overall",
        ),
    ),
)
