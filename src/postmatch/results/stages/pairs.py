"""Who was matched to whom, and with what weight."""

from typing import TYPE_CHECKING

from postmatch.results.stage import Stage, Table

if TYPE_CHECKING:
    from collections.abc import Iterable

    import pandas as pd

    from postmatch.design.match import Match
    from postmatch.panel.model import Panel
    from postmatch.study import Study


def run(panel: "Panel", study: "Study", matches: "Iterable[Match]") -> dict[str, "pd.DataFrame"]:
    from postmatch.results.pairs import pair_tables

    return pair_tables(panel, matches)


STAGE = Stage(
    name="pairs",
    description=__doc__,
    needs="matches",
    run=run,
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
