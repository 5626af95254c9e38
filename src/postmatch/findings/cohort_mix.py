"""Whether the event study's shape comes from cohorts leaving it, and not from effects that change."""

from collections import defaultdict
from itertools import pairwise

import numpy as np

from postmatch._helpers.finding import Finding
from postmatch._helpers.rows import Row

MIX_ERRORS = 3
MIX_SHARE = 0.5
RULES = {
    "cohort_mix": f"Cohorts that leave the event study move it by over {MIX_ERRORS} standard errors: a "
    f"warning if its rows after the start do move that way, and both moves are {MIX_SHARE:.0%} of their span "
    "or more; otherwise a note.",
}


def cohort_mix(effects: list[Row]) -> list[Finding]:
    """Set the event rows against a path that chains the changes within cohorts. Cells need their `size`."""
    cells: dict[int, dict[int, Row]] = defaultdict(dict)
    for row in effects:
        if row["level"] == "cell" and row["phase"] == "post":
            cells[row["event_time"]][row["cohort"]] = row
    times, errors = (
        sorted(cells),
        [row["std_error"] for at_time in cells.values() for row in at_time.values() if "std_error" in row],
    )
    if not errors or all(cells[time].keys() == cells[times[0]].keys() for time in times):
        return []
    # The part of each row that is due to the mix, by cohort: in estimates, and in standard errors.
    column = {
        cohort: at for at, cohort in enumerate({c: None for at_time in cells.values() for c in at_time})
    }
    sums = np.zeros((2, len(column)))
    largest, when, worst_error = 0.0, times[0], max(errors)
    for earlier, time in pairwise(times):
        both = {cohort: row for cohort, row in cells[time].items() if cohort in cells[earlier]}
        chained = _shares(both)
        for at, sign in ((time, 1), (earlier, -1)):
            due = [sign * (share - chained.get(cohort, 0)) for cohort, share in _shares(cells[at]).items()]
            values = [(row["estimate"], row.get("std_error", worst_error)) for row in cells[at].values()]
            sums[:, [column[cohort] for cohort in cells[at]]] += np.transpose(values) * due
        shift = float(sums[0].sum())
        # Cohorts count as independent, and the cells of one as moving together.
        if abs(shift) > max(abs(largest) * (1 + 1e-9), MIX_ERRORS * float(np.linalg.norm(sums[1]))):
            largest, when = shift, time
    shown = [
        sum(share * cells[t][cohort]["estimate"] for cohort, share in _shares(cells[t]).items())
        for t in times
    ]
    if abs(largest) <= 1e-9 * max(map(abs, shown)):
        return []
    message = (
        f"The event study's rows hold different cohorts: {len(cells[times[0]])} at event time {times[0]}, "
        "and "
        f"{len(cells[when])} at {when}. That alone moves it {'up' if largest > 0 else 'down'} by "
        f"{abs(largest):.3g}, where its rows after the start span {np.ptp(shown):.3g}."
    )
    advice = (
        "Do not read its shape as the path of the effect. Set estimation.same_cohorts: true with an "
        "estimation.window, or look at each cohort's cells."
    )
    # Where the mix only flattens a slope, the rows show no shape that a reader could mistake.
    moved = (shown[times.index(when)] - shown[0]) * np.sign(largest)
    explains = min(moved, abs(largest)) >= MIX_SHARE * max(np.ptp(shown), abs(largest) * MIX_SHARE)
    return [Finding("warning" if explains else "info", "cohort_mix", message, advice, describes="effects")]


def _shares(cells: dict[int, Row]) -> dict[int, float]:
    total = sum(row["size"] for row in cells.values())
    return {cohort: row["size"] / total for cohort, row in cells.items()}
