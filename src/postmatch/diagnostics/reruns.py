"""What `alternatives` and `subgroups` share: estimating again, and saying why that cannot be done."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from postmatch._helpers.rows import Row
from postmatch._helpers.wording import count
from postmatch.errors import StudyError
from postmatch.estimation.context import Design
from postmatch.inference.estimates import Average

NO_ERROR = "No standard error: too few treated or control units or clusters, or no variation."


@contextmanager
def noting_failure(rows: list[Row], where: Row) -> Iterator[None]:
    """A rerun that fails adds a row with the reason, and stops nothing."""
    try:
        with np.errstate(over="raise"):
            yield
    except (StudyError, FloatingPointError, np.linalg.LinAlgError) as error:
        rows.append(where | {"note": f"Not estimated. {error}"})


def require_cohorts(design: Design) -> None:
    if design.cohorts:
        return
    reasons = []
    for comparison in design.plan.comparisons:
        if comparison.request is None:
            reasons.append((comparison.cohort, comparison.obstacle))
        elif not design.is_estimable(comparison.request):
            reasons.append((comparison.cohort, design.match(comparison.request).unmatched_reason))
    if not reasons:
        raise StudyError("No cohort has the outcome after its start.")
    (cohort, reason), n_others = reasons[0], len({cohort for cohort, _ in reasons}) - 1
    others = f" Nor is there an estimate for {count(n_others, 'other cohort')}." * bool(n_others)
    raise StudyError(f"Cohort {design.panel.periods[cohort]}: {reason}.{others}")


def estimate_columns(average: Average, level: float) -> Row:
    note = {} if average.estimate.has_error else {"note": NO_ERROR}
    counts = {name: getattr(average.support, name) for name in ("n_treated", "n_controls", "n_treated_units")}
    return note | average.estimate.columns(level) | counts
