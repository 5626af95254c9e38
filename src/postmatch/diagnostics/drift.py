"""The `trend` test for a steady drift before the start, and the `power` table (after Roth 2022)."""

import numpy as np

from postmatch._helpers.rows import Row
from postmatch.estimation.changes import lever, slope
from postmatch.estimation.context import Outcome
from postmatch.estimation.targets import cohort_sizes
from postmatch.findings.lagged_outcome import lagged_outcome
from postmatch.inference.averages import Averager
from postmatch.inference.estimates import BORROWED, Average, Estimate, Estimates

POWERS = (0.5, 0.8)
NO_ERROR = "No test: a single treated or control cluster, or no variation."
LAGGED = "The study conditions on earlier values of this outcome, which hides a drift from the test."


def drift_rows(outcome: Outcome, averages: Averager, starts: list[int]) -> tuple[list[Row], list[Row]]:
    """The tests' rows and those of `power`. `averages` must know the effects, and the leads of `starts`."""
    cohorts, level = outcome.design.cohorts, outcome.study.estimation.level
    slopes = {start: slope(cohorts[start]) for start in starts}

    def row(estimate: Estimate, among: list[int]) -> Row:
        return {
            "test": "trend",
            "note": None if estimate.has_error else NO_ERROR,
            **estimate.columns(level),
            "statistic": estimate.value / estimate.std_error,
            "n_periods": max(len(cohorts[start].earliest.pre) for start in among),
        }

    targets, squares = zip(*slopes.values(), strict=True)
    overall = averages.average(targets, importance=squares)
    by_cohort = [
        row(averages.average([target]).estimate, [start]) | {"cohort": start}
        for start, (target, _) in slopes.items()
    ]
    return [row(overall.estimate, starts), *by_cohort], _power(outcome, averages, overall)


def _power(outcome: Outcome, averages: Averager, drift: Average) -> list[Row]:
    trend = drift.estimate
    if reason := NO_ERROR if not trend.has_error else LAGGED if lagged_outcome(outcome) else None:
        return [{"power": power, "note": reason} for power in POWERS]
    design = outcome.design
    distance = float(np.dot(cohort_sizes(design.overall), [*map(lever, design.cohorts.values())]))
    noise = Estimate(0.0, trend.std_error, trend.df)
    critical = noise.interval((1 + outcome.study.estimation.level) / 2)[1]
    slopes = {power: critical + noise.interval(power)[1] for power in POWERS}
    net = Estimates([averages.average(design.overall), drift]).combine(np.array([1, -distance]))
    low, high = net.interval((1 + outcome.study.estimation.level) / 2)
    common = {"net_estimate": net.value, "net_conf_low": low, "net_conf_high": high}
    note = BORROWED if trend.is_borrowed else None
    return [{"power": p, "slope": s, "bias": s * distance, "note": note} | common for p, s in slopes.items()]
