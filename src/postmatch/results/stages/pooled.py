"""The pooled regression, and the parts that it is made of."""

from postmatch.results.stage import INFERENCE, Stage, Table, deferred

STAGE = Stage(
    name="pooled",
    description=__doc__,
    needs="outcomes",
    run=deferred("postmatch.diagnostics.practice:pooled_rows"),
    tables=(
        Table(
            "pooled",
            "The usual single regression, in several versions.",
            f"outcome specification:text {INFERENCE} n_treated n_controls",
            describes="overall n_treated n_controls",
        ),
        Table(
            "decomposition",
            "The five parts of the matched pooled coefficient.",
            "outcome component:text value",
            describes="overall",
        ),
        Table(
            "comparisons",
            "The two-group comparisons that make up the pooled coefficients.",
            "outcome specification:text kind:text cohort against:period weight estimate",
            describes="cohort cohort:against",
            keeps="weight",
        ),
    ),
)
