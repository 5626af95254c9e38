"""When the units are under a treatment that can end."""

from postmatch.results.stage import Stage, Table, deferred

STAGE = Stage(
    name="histories",
    description=__doc__,
    needs="panel",
    run=deferred("postmatch.diagnostics.exposure:history_rows"),
    tables=(
        Table(
            "histories",
            "Under reversals, the share under treatment in each band of units and run of periods.",
            "band:count n_units:count first_period:period last_period:period share_on",
            describes="n_units",
        ),
    ),
    has_findings=False,
)
