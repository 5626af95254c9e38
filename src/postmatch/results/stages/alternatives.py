"""The overall effect under other designs, one change at a time."""

from postmatch.results.stage import INFERENCE, Stage, Table, deferred

STAGE = Stage(
    name="alternatives",
    description=__doc__,
    needs="outcomes",
    run=deferred("postmatch.diagnostics.alternatives:alternative_rows"),
    tables=(
        Table(
            "alternatives",
            "The overall effect under the reported design and under others.",
            f"outcome alternative:text description:text {INFERENCE} n_treated:offset n_controls:offset "
            "max_abs_smd note difference difference_std_error n_treated_units:offset effective_controls",
            describes="overall n_treated n_treated_units n_controls",
        ),
    ),
    reads=("data", "matching", "estimation", "robustness"),
    by_plan=True,
)
