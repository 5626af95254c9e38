"""The `pretrends` table: placebo contrasts and joint tests, for each cohort and over all of them."""

from collections import defaultdict

import numpy as np

from postmatch.design import contrasts
from postmatch.design.contrasts import Contrast
from postmatch.estimation.comparison import Changes
from postmatch.estimation.context import Outcome, Row, Rows
from postmatch.inference.averages import Average, Term
from postmatch.inference.intervals import hotelling

NO_ERROR = "No test: a single treated or control cluster, or no variation."


def pretrend_rows(outcome: Outcome) -> Rows:
    rows: list[Row] = []
    placebos: list[Term] = []
    by_event: dict[int, list[Term]] = defaultdict(list)
    for cohort, (member, *_) in outcome.design.cohorts.items():
        placebo = contrasts.placebo(member.comparison)
        if placebo is None:
            continue
        steps = {period - cohort: Contrast((period,), placebo.periods) for period in placebo.baseline}
        part = Changes(member.sample, outcome.values, [placebo, *steps.values()]).part(outcome.corrected)
        own = {event_time: [Term(part, contrast)] for event_time, contrast in steps.items()}
        rows += [row | {"cohort": cohort} for row in _tests(outcome, [Term(part, placebo)], own)]
        placebos.append(Term(part, placebo))
        for event_time, terms in own.items():
            by_event[event_time] += terms
    return {"pretrends": _tests(outcome, placebos, by_event) + rows if placebos else []}


def _tests(outcome: Outcome, placebos: list[Term], by_event: dict[int, list[Term]]) -> list[Row]:
    estimate = outcome.average(placebos).estimate
    placebo: Row = {
        "test": "placebo",
        **estimate.columns(outcome.study.estimation.level),
        "statistic": estimate.value / estimate.std_error,
        "n_periods": max(term.contrast.n_periods for term in placebos),
        "note": None if estimate.has_error else NO_ERROR,
    }
    nearest_first = [outcome.average(by_event[e], with_scores=True) for e in sorted(by_event, reverse=True)]
    return [placebo, {"test": "joint"} | joint_test(nearest_first)]


def joint_test(nearest_first: list[Average]) -> Row:
    """Test the k nearest rows against zero, for the largest k whose smallest size h is at least 2k."""
    rows = [row for row in nearest_first if row.estimate.has_error]
    if not rows:
        return {"n_periods": 0, "note": NO_ERROR}
    smallest = np.minimum.accumulate([_size(row) for row in rows])
    k = int(np.count_nonzero(smallest >= 2 * np.arange(1, len(rows) + 1) - 1e-9))
    if k == 0:
        return {"n_periods": 0, "note": "No test: too few treated units or clusters."}
    t = np.array([row.estimate.value / row.estimate.std_error for row in rows[:k]])
    statistic, df, p_value = hotelling(t, [row.scores for row in rows[:k]], float(smallest[k - 1]))
    note = f"The sample supports a test of only the nearest {k} of {len(nearest_first)} earlier periods."
    return {
        "statistic": statistic,
        "df": df,
        "p_value": p_value,
        "n_periods": k,
        "note": note if k < len(nearest_first) else None,
    }


def _size(row: Average) -> float:
    """Welch's h = 1 + (A + B)² / (A²/(g1 − 1) + B²/(g0 − 1)), at most G."""
    support, (treated, control) = row.support, (scores @ scores for scores in row.arm_scores)
    if treated + control == 0:
        return 0.0
    share = treated / (treated + control)
    spread = share**2 / (support.treated_clusters - 1) + (1 - share) ** 2 / (support.control_clusters - 1)
    return float(min(1 + 1 / spread, support.scored_clusters))
