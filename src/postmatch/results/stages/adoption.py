"""How many units begin treatment in each period."""

from typing import TYPE_CHECKING

from postmatch._helpers.rows import Row, Rows
from postmatch.results.stage import Stage, Table

if TYPE_CHECKING:
    from postmatch.panel.model import Panel
    from postmatch.study import Study


def run(panel: "Panel", study: "Study") -> Rows:
    import numpy as np

    from postmatch.design.episodes import Episodes

    n_periods = len(panel.periods)
    counts = np.bincount(np.minimum(panel.start, n_periods))
    if episodes := Episodes.of(panel):
        switches = (episodes.members(start).sum() for start in range(1, n_periods))
        counts = np.array([0, *switches, counts[n_periods:].sum()])
    rows: list[Row] = [
        {"cohort": start if start < n_periods else None, "n_units": counts[start]}
        for start in np.flatnonzero(counts)
    ]
    return {"adoption": rows}


STAGE = Stage(
    name="adoption",
    description=__doc__,
    needs="panel",
    run=run,
    tables=(
        Table("adoption", "The number of units in each cohort.", "cohort n_units:count", describes="counts"),
    ),
    has_findings=False,
)
