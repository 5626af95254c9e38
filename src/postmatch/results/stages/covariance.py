"""The covariance of the event study's rows."""

from postmatch.results.stage import Stage, Table, deferred

STAGE = Stage(
    name="covariance",
    description=__doc__,
    needs="outcomes",
    run=deferred("postmatch.diagnostics.covariance:covariance_rows"),
    tables=(
        Table(
            "covariance",
            "The covariance of each two rows of the event study.",
            "outcome event_time other_event_time:offset covariance note",
            describes="event event:other_event_time",
        ),
    ),
    has_findings=False,
)
