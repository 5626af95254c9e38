"""The effect in each subgroup, with differences and a test of equality."""

from postmatch.results.stage import INFERENCE, Stage, Table, deferred

STAGE = Stage(
    name="subgroups",
    description=__doc__,
    needs="outcomes",
    run=deferred("postmatch.results.subgroup_checks:checked_subgroup_rows"),
    tables=(
        Table(
            "subgroups",
            "The effect in each subgroup, their differences and a test that all are equal.",
            f"outcome by:text group:text level:text event_time {INFERENCE} statistic n_treated:offset "
            "n_controls:offset versus:text pool:text note n_treated_units:offset",
            describes="n_treated n_treated_units n_controls every_subgroup",
            ids={"group": "by", "versus": "by"},
        ),
    ),
    by_plan=True,
)
