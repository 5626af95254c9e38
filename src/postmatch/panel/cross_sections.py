"""Data that follows no unit over time."""

import numpy as np

from postmatch._helpers.wording import printable, show
from postmatch.data.categories import Coded
from postmatch.data.time.timeline import Timeline
from postmatch.errors import StudyError
from postmatch.study import Data
from postmatch.study.step_mistakes import how_to_write


def refuse_cross_sections(data: Data, units: Coded, timeline: Timeline) -> None:
    period = timeline.row_period
    # The first unit settles it for nearly every panel.
    if len(timeline.keys) < 2 or np.ptp(period[units.codes == units.codes[0]]):
        return
    own = np.zeros(len(units.levels), dtype=period.dtype)
    own[units.codes] = period
    if (own[units.codes] != period).any():
        return
    keywords, group = data.path is None, printable(data.cluster or "state")
    by = [group, printable(data.time)]
    step = how_to_write("collapse", repr({"by": by}) if keywords else f"{{by: [{', '.join(by)}]}}", keywords)
    raise StudyError(
        f"Each {show(data.unit_name)} is seen in one period only, so these are repeated cross-sections "
        "and not a panel. If that column is only a row number, name the one that follows units over time. "
        "Otherwise "
        f"make the unit a group that is treated as a whole, such as {group}, and average its rows in each "
        f"period:{step}"
    )
