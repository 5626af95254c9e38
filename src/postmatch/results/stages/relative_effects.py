"""Each effect as a share of what the outcome would have been."""

from postmatch.results.stage import INFERENCE, Stage, Table, deferred

STAGE = Stage(
    name="relative_effects",
    description=__doc__,
    needs="outcomes",
    run=deferred("postmatch.diagnostics.relative_effects:relative_rows"),
    tables=(
        Table(
            "relative_effects",
            "Each row of effects as a share of what the treated's mean would have been.",
            f"outcome level:text cohort period event_time {INFERENCE} counterfactual_mean note "
            "n_treated n_controls n_treated_units:count",
            describes="n_treated n_treated_units n_controls",
            keeps="",
        ),
    ),
    has_findings=False,
)
