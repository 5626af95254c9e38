"""The naive standard error beside the adjusted one."""

from postmatch.results.stage import Stage, Table, deferred

STAGE = Stage(
    name="variance",
    description=__doc__,
    needs="outcomes",
    run=deferred("postmatch.diagnostics.variance:variance_rows"),
    tables=(
        Table(
            "variance",
            "Naive against adjusted standard errors, and the parts of the gap.",
            "outcome cohort std_error_naive std_error ratio "
            "trend_spread covariance reuse small_sample std_error_reported note",
            describes="cohort",
        ),
    ),
)
