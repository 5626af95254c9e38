"""The efficiency bound, and the trade-off over the number of neighbours."""

from postmatch.results.stage import Stage, Table, deferred

STAGE = Stage(
    name="efficiency",
    description=__doc__,
    needs="outcomes",
    run=deferred("postmatch.diagnostics.efficiency:efficiency_rows"),
    tables=(
        Table(
            "efficiency",
            "The trade-off over the number of neighbours, and the efficiency bound.",
            "outcome cohort neighbors:count estimate std_error std_error_bound alpha max_abs_smd note",
            describes="cohort",
        ),
    ),
    has_findings=False,
    by_plan=True,
)
