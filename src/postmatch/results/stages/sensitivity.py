"""Intervals for trends that are not parallel, and the bounds at which they first hold zero."""

from postmatch.results.stage import Stage, Table, deferred

STAGE = Stage(
    name="sensitivity",
    description=__doc__,
    needs="outcomes",
    run=deferred("postmatch.diagnostics.sensitivity:sensitivity_rows"),
    tables=(
        Table(
            "sensitivity",
            "Intervals that allow a bounded departure from parallel trends.",
            "outcome target:text restriction:text bound conf_low conf_high",
            describes="overall first_period",
        ),
        Table(
            "breakdown",
            "The least departure from parallel trends at which the interval holds zero.",
            "outcome target:text restriction:text estimate breakdown note n_changes:offset largest_before",
            describes="overall first_period",
        ),
    ),
    reads=("data", "matching", "estimation", "robustness"),
    has_findings=False,
)
