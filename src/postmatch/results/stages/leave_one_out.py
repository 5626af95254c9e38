"""The overall effect without each cohort, and without the most influential treated clusters."""

from postmatch.results.stage import Stage, Table, deferred

STAGE = Stage(
    name="leave_one_out",
    description=__doc__,
    needs="outcomes",
    run=deferred("postmatch.diagnostics.leave_one_out:leave_one_out_rows"),
    tables=(
        Table(
            "leave_one_out",
            "The overall effect without each cohort, and without the ten most influential treated clusters.",
            "outcome kind:text left_out:text estimate share n_treated n_treated_units:count",
            describes="n_treated_units remainder",
            ids={"left_out": "kind"},
        ),
    ),
    has_findings=False,
)
