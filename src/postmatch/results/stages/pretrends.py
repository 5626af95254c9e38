"""Placebo contrasts and tests of pre-trends."""

from postmatch.results.stage import INFERENCE, Stage, Table, deferred

STAGE = Stage(
    name="pretrends",
    description=__doc__,
    needs="outcomes",
    run=deferred("postmatch.diagnostics.pretrends:pretrend_rows"),
    tables=(
        Table(
            "pretrends",
            "Placebo contrasts and tests of the pre-periods.",
            f"outcome cohort test:text {INFERENCE} statistic n_periods:count note",
            describes="cohort pre_periods",
        ),
        Table(
            "power",
            "The steady drifts that the trend test would find, and the bias that each would cause.",
            "outcome power slope bias note net_estimate net_conf_low net_conf_high",
            describes="overall pre_periods",
        ),
    ),
)
