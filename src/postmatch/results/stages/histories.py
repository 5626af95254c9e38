"""When the units are under a treatment that can end."""

from typing import TYPE_CHECKING

from postmatch._helpers.rows import Rows
from postmatch.results.stage import Stage, Table

if TYPE_CHECKING:
    from postmatch.panel.model import Panel
    from postmatch.study import Study


def run(panel: "Panel", study: "Study") -> Rows:
    from postmatch.diagnostics.exposure import history_rows

    return {} if panel.treatment is None else {"histories": history_rows(panel.treatment)}


STAGE = Stage(
    name="histories",
    description=__doc__,
    needs="panel",
    run=run,
    tables=(
        Table(
            "histories",
            "Under reversals, the share under treatment in each band of units and run of periods.",
            "band:count n_units:count first_period:period last_period:period share_on",
        ),
    ),
    has_findings=False,
)
