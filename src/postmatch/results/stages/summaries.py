"""Means, totals and present values of the event study's rows."""

from postmatch.results.stage import INFERENCE, Stage, Table, deferred

STAGE = Stage(
    name="summaries",
    description=__doc__,
    needs="outcomes",
    run=deferred("postmatch.diagnostics.summaries:summary_rows"),
    tables=(
        Table(
            "summaries",
            "The weighted sums of the event study's rows that the study names.",
            f"outcome summary:text {INFERENCE} note n_treated n_controls n_treated_units:count",
            describes="n_treated n_treated_units n_controls",
            keeps="",
        ),
    ),
)
