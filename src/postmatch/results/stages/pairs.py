"""Who was matched to whom, and with what weight."""

from postmatch.results.stage import Stage, Table, deferred

STAGE = Stage(
    name="pairs",
    description=__doc__,
    needs="matches",
    run=deferred("postmatch.results.pairs:pair_tables"),
    # Their rows are single units, so they declare no group and `min_units` withholds them.
    tables=(
        Table(
            "weights",
            "Each matched unit's weight.",
            "match cohort unit:unit treated:flag weight sampling_weight",
        ),
        Table(
            "matches",
            "Each matched pair.",
            "match cohort treated_unit:unit control_unit:unit weight distance",
        ),
    ),
    reads=("data",),
    has_findings=False,
)
