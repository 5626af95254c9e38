"""The `variance` table: the naive standard error against the adjusted one, and why they differ."""

import numpy as np

from postmatch._helpers.rows import Row, Rows
from postmatch.diagnostics.specifications import naive
from postmatch.estimation.context import Outcome
from postmatch.estimation.targets import Target
from postmatch.findings.outcomes import extreme_units
from postmatch.inference.averages import estimate
from postmatch.inference.estimates import BORROWED, SAMPLED

NO_STANDARD_ERROR = "No standard error: a single treated or control cluster, or no variation."


def variance_rows(outcome: Outcome) -> Rows:
    cohorts, overall = outcome.design.cohorts, outcome.design.overall
    if not cohorts:
        return {}
    rows = [_row(outcome, overall)]
    rows += [
        _row(outcome, [effect]) | {"cohort": start} for start, effect in zip(cohorts, overall, strict=True)
    ]
    return {"variance": rows, "findings": list(map(vars, extreme_units(outcome)))}


def _row(outcome: Outcome, target: Target) -> Row:
    method, reported = outcome.design.method, estimate(outcome, target)
    uncorrected = method.uncorrected(target)
    valid = (reported if uncorrected is target else estimate(outcome, uncorrected)).std_error
    printed = naive(outcome, target).std_error
    row: Row = {
        "std_error_naive": printed,
        "std_error": valid,
        "ratio": printed / valid,
        "std_error_reported": reported.std_error,
    }
    if reported.is_borrowed:
        return row | {"note": BORROWED}
    if reported.is_sampled:
        return row | {"note": SAMPLED}
    if np.isnan(printed / valid):
        return row | {"note": NO_STANDARD_ERROR}
    return row | method.split_naive_error(outcome, target, printed**2)
