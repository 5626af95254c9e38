"""The `covariance` table: how the event study's rows vary together."""

from collections import defaultdict

import numpy as np

from postmatch._helpers.rows import Row
from postmatch.estimation.context import Outcome
from postmatch.estimation.targets import CohortTarget
from postmatch.inference.intervals import correlation
from postmatch.inference.outcomes import averager

UNKNOWN = "Unknown: one of the two rows has a borrowed variance, or no standard error."


def covariance_rows(outcome: Outcome) -> list[Row]:
    """The correlation of the rows' influence values times their reported standard errors."""
    by_event: dict[int, list[CohortTarget]] = defaultdict(list)
    for start, cohort in outcome.design.cohorts.items():
        for period, cell in cohort.cells().items():
            is_anticipated = -outcome.study.estimation.anticipation <= period - start < 0
            if not (is_anticipated or cell[0].contrast.is_reference):
                by_event[period - start].append(cell)
    if not by_event:
        return []
    times = sorted(by_event)
    averages = averager(outcome, by_event.values(), with_influence=True)
    rows = [averages.average(by_event[time], True) for time in times]
    matrix = np.where(np.eye(len(rows)), 1.0, np.nan)
    if known := [number for number, row in enumerate(rows) if row.arms]:
        matrix[np.ix_(known, known)] = correlation([rows[number].influence for number in known])
    errors = [row.estimate.std_error for row in rows]
    matrix *= np.outer(errors, errors)
    return [
        {
            "event_time": time,
            "other_event_time": other,
            "covariance": value,
            "note": UNKNOWN if blank else None,
        }
        for time, values, blanks in zip(times, matrix.tolist(), np.isnan(matrix).tolist(), strict=True)
        for other, value, blank in zip(times, values, blanks, strict=True)
    ]
