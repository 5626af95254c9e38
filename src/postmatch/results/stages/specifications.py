"""Each cohort's effect and placebo, estimated in the usual other ways."""

from postmatch.results.stage import INFERENCE, Stage, Table, deferred

STAGE = Stage(
    name="specifications",
    description=__doc__,
    needs="outcomes",
    run=deferred("postmatch.diagnostics.specifications:specification_rows"),
    tables=(
        Table(
            "specifications",
            "Each cohort's effect and placebo under each way of estimating them.",
            f"outcome cohort test:text specification:text {INFERENCE} note",
            describes="cohort",
        ),
        Table(
            "paths",
            "Mean outcomes of the treated, their matches and all controls.",
            "outcome cohort period event_time treated matched_controls all_controls",
            describes="cohort cell",
        ),
        Table(
            "event_paths",
            "Mean outcomes of the treated and their controls, by event time.",
            "outcome event_time treated controls",
            describes="event",
        ),
    ),
)
