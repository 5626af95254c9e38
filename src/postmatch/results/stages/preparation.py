"""What each step of `prepare` did to the rows."""

from dataclasses import asdict
from typing import TYPE_CHECKING

from postmatch._helpers.rows import Rows
from postmatch.results.stage import Stage, Table

if TYPE_CHECKING:
    from postmatch.panel.model import Panel
    from postmatch.study import Study


def run(panel: "Panel", study: "Study") -> Rows:
    return {"preparation": [asdict(step) | {"note": step.note or None} for step in panel.source.steps]}


STAGE = Stage(
    name="preparation",
    description=__doc__,
    needs="panel",
    run=run,
    tables=(
        Table(
            "preparation",
            "The steps of `prepare`, with the rows before and after each.",
            "step:count description:text rows_before:count rows_after:count note",
            describes="counts",
        ),
    ),
    has_findings=False,
)
