"""The `covariance` table: how the event study's rows vary together."""

import math

from postmatch._helpers.rows import Rows
from postmatch.estimation.context import Outcome
from postmatch.estimation.targets import without_reference
from postmatch.inference.averages import estimates

UNKNOWN = "Unknown: one of the two rows has a borrowed variance, or no standard error."


def covariance_rows(outcome: Outcome) -> Rows:
    events = {
        time: target for time, target in outcome.design.event_study.items() if without_reference(target)
    }
    if not events:
        return {}
    matrix = estimates(outcome, list(events.values())).covariance.tolist()
    rows = [
        {"event_time": time, "other_event_time": other, "covariance": value}
        | {"note": UNKNOWN if math.isnan(value) else None}
        for time, values in zip(events, matrix, strict=True)
        for other, value in zip(events, values, strict=True)
    ]
    return {"covariance": rows}
