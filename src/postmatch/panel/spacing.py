"""Periods that hardly any unit has, and periods that are not evenly spaced."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from postmatch._helpers.finding import Finding
from postmatch._helpers.wording import count, listing, show
from postmatch.data.categories import Coded
from postmatch.data.stray_rows import next_to_empty
from postmatch.data.table import DataTable
from postmatch.data.time.periods import NEVER
from postmatch.data.time.starts import Starts
from postmatch.data.time.timeline import Timeline
from postmatch.errors import StudyError

_ORDINAL_OF_1970 = 719_163

_FAR = 15


def without_stray_periods(
    table: DataTable, name: str, units: Coded, timeline: Timeline, starts: Callable[[], Starts]
) -> Timeline:
    """One unit's row in one more year would leave every other unit incomplete, so that year is passed over.

    A period is stray if next to nobody has it, or if few do and they all start together.
    """
    sizes = np.bincount(timeline.row_period, minlength=len(timeline.keys))
    usual = np.sort(sizes)[len(sizes) // 2]
    thin = 2 * sizes < usual
    if not thin.any():
        return timeline
    stray = next_to_empty(sizes)
    with suppress(StudyError):  # It is reported when the starts are read in earnest.
        rows = np.flatnonzero(thin[timeline.row_period])
        period, start = timeline.row_period[rows], np.minimum(starts().start, len(sizes))[units.codes[rows]]
        some_start = np.zeros(len(sizes), dtype=np.int64)
        some_start[period] = start
        stray |= thin & (np.bincount(period[start != some_start[period]], minlength=len(sizes)) == 0)
    if not stray.any() or np.count_nonzero(~stray) < 2:
        return timeline
    labels = listing([str(timeline.labels[position]) for position in np.flatnonzero(stray)])
    table.note(f"{count(int(stray.sum()), 'period')} with too few rows to compare passed over: {labels}.")
    table.warn(
        "stray_period",
        f"{name} is {labels} in only {count(int(sizes[stray].sum()), 'row')} "
        f"({table.places(stray[timeline.row_period])}), where a usual period has {usual:,}. Those rows were "
        "left out, and event time does not count their periods.",
        "Check them for a mistyped period. To choose the periods yourself, list them in estimation.periods.",
    )
    return replace(timeline, kept=np.flatnonzero(~stray))


def warn_if_uneven(table: DataTable, name: str, timeline: Timeline, start: np.ndarray) -> None:
    keys, periods = timeline.keys[timeline.kept], timeline.periods
    gaps = np.diff(keys)
    are_dates = timeline.dtype == "datetime64[s]"
    if are_dates and gaps.min() == 1:
        days = (keys.astype(np.int64) - _ORDINAL_OF_1970).astype("datetime64[D]")
        if np.is_busday(days).all():
            gaps = np.busday_count(days[:-1], days[1:])
    # Months, and halves of them, differ in length; fractions of years are rounded.
    if gaps.max() <= gaps.min() * (1.35 if are_dates else 1.15):
        return
    longest, shortest = (f"{periods[at]} to {periods[at + 1]}" for at in (gaps.argmax(), gaps.argmin()))
    # With one period after treatment there is no path of effects to misread.
    has_path = start.min(initial=len(periods)) < len(periods) - 1
    table.note(f"The periods of {name} are not evenly spaced, and event time counts periods.")
    table.findings.append(
        Finding(
            "warning" if has_path else "info",
            "uneven_periods",
            f"The periods are not evenly spaced: {longest} is one step of event time, and so is {shortest}. "
            "So one event time can stand for different lengths of time since the start.",
            "Read the effects by cohort and period, or choose evenly spaced ones with estimation.periods. If "
            "a period is only absent, rows for it with blank outcomes make event time count it.",
        )
    )


def count_on_late_starts(table: DataTable, name: str, timeline: Timeline, start: np.ndarray) -> None:
    """Under `controls: later`, how far past the last period a unit starts decides whom it serves."""
    steps = np.diff(timeline.keys[timeline.kept])
    is_late = (start >= len(timeline.kept)) & (start < NEVER)
    # Months differ in length by up to a ninth.
    if is_late.any() and np.ptp(steps) > 0.12 * np.median(steps):
        raise StudyError(
            "controls: later must count the periods to the starts that come after the last, and "
            f"{show(name)} is unevenly spaced. Keep evenly spaced periods with estimation.periods, or leave "
            "out those units."
        )
    if n_far := np.count_nonzero(is_late & (start >= len(timeline.kept) + max(len(timeline.kept), _FAR))):
        table.warn(
            "start_far_ahead",
            f"{count(int(n_far), 'unit')} start long after the data end, and count as treated later.",
            "If that start is a code for never, give it as data.never_treated.",
        )
    table.reading[:] = [
        sentence.replace("counts as never treated", "is counted on at the panel's spacing")
        if "a start after the last period" in sentence
        else sentence
        for sentence in table.reading
    ]
