"""The `pretrends` table: placebo, joint and trend tests, for each cohort and over all of them."""

from collections.abc import Sequence

import numpy as np

from postmatch._helpers.rows import Row, Rows
from postmatch.diagnostics.drift import LAGGED, NO_ERROR, POWERS, drift_rows
from postmatch.estimation.conditioning import are_determined
from postmatch.estimation.context import Outcome
from postmatch.estimation.targets import CohortTarget, Target, by_event_time
from postmatch.findings.lagged_outcome import lagged_outcome
from postmatch.inference.averages import Averager
from postmatch.inference.estimates import BY_CONSTRUCTION, SAMPLED, Average, Estimates
from postmatch.inference.variance import welch


def pretrend_rows(outcome: Outcome) -> Rows:
    design, cohorts = outcome.design, outcome.design.cohorts
    placebos = {
        start: own for start, cohort in cohorts.items() if (own := design.method.placebo(design, cohort))
    }
    if not placebos:
        return {}
    if outcome.study.matching.fits_outcome:
        return _placebos_alone(outcome, placebos)
    leads = {start: cohorts[start].leads() for start in placebos}
    targets = [[*placebos.values()], *([*of_cohort.values()] for of_cohort in leads.values())]
    averages = Averager(outcome, [*targets, outcome.design.overall])

    def tests(starts: list[int]) -> list[Row]:
        events = by_event_time({start: leads[start] for start in starts})
        nearest_first = [list(cells.values()) for cells in reversed(events.values())]
        placebo = _placebo(averages, [placebos[start] for start in starts], outcome.study.estimation.level)
        return [placebo, {"test": "joint"} | joint_test(averages, nearest_first)]

    by_cohort = [row | {"cohort": start} for start in placebos for row in tests([start])]
    trends, power = drift_rows(outcome, averages, list(placebos))
    return {
        "pretrends": tests(list(placebos)) + by_cohort + trends + _regression_to_the_mean(outcome),
        "power": power,
    }


def _placebos_alone(outcome: Outcome, placebos: dict[int, CohortTarget]) -> Rows:
    """Weights that are fitted to the pre-periods would pass a joint or a trend test by their making."""
    targets = [(None, [*placebos.values()]), *((start, [own]) for start, own in placebos.items())]
    averages, level = Averager(outcome, [own for _, own in targets]), outcome.study.estimation.level
    return {
        "pretrends": [_placebo(averages, own, level) | {"cohort": start} for start, own in targets],
        "power": [{"power": power, "note": LAGGED} for power in POWERS],
    }


def _regression_to_the_mean(outcome: Outcome) -> list[Row]:
    """The baseline against the pre-period farthest from those that the study conditions on.

    The usual placebo can be blind to the bias, as when both its sides lie next to such a period.
    """
    target = []
    for cohort in outcome.design.cohorts.values() if lagged_outcome(outcome) else ():
        spell = cohort.earliest
        request, pre = spell.estimator_of[spell.reference].match.request, np.array(spell.pre)
        values = outcome.values[np.ix_(request.pool, pre)]
        seen = ~np.isnan(values).any(axis=0)
        conditioned = pre[seen][are_determined(outcome, request, values[:, seen])]
        free = [t for t in spell.pre if t not in conditioned and (t,) != cohort.baseline_of(spell)]
        if len(conditioned) and free:
            farthest = max(free, key=lambda period: np.abs(conditioned - period).min())
            target.append(spell.contrast(cohort.baseline_of(spell), (farthest,)))
    if not target:
        return []
    return [
        _placebo(Averager(outcome, [target]), target, outcome.study.estimation.level) | {"test": "farthest"}
    ]


def _placebo(averages: Averager, target: Target, level: float) -> Row:
    estimate = averages.average(target).estimate
    periods = (
        {t for term in cohort for t in (*term.contrast.periods, *term.contrast.baseline)} for cohort in target
    )
    return {
        "test": "placebo",
        "note": None if estimate.has_error else NO_ERROR,
        **estimate.columns(level),
        "statistic": estimate.value / estimate.std_error,
        "n_periods": max(map(len, periods)),
    }


def joint_test(averages: Averager, nearest_first: Sequence[Target]) -> Row:
    """Test the k nearest rows against zero, for the largest k whose smallest size h is at least 2k."""
    usable = [(target, row) for target in nearest_first if (row := averages.average(target)).arms]
    rows = [row for _, row in usable]
    if not rows and (sampled := [r for r in map(averages.average, nearest_first) if r.estimate.is_sampled]):
        test = Estimates(sampled).test(np.eye(len(sampled)))
        if test:
            return test | {"n_periods": len(sampled), "note": SAMPLED}
    if not rows:
        by_construction = all(
            averages.average(target).estimate.is_by_construction for target in nearest_first
        )
        return {"n_periods": 0, "note": BY_CONSTRUCTION if by_construction else NO_ERROR}
    smallest = np.minimum.accumulate([_size(row) for row in rows])
    k = int(np.count_nonzero(smallest >= 2 * np.arange(1, len(rows) + 1) - 1e-9))
    if k == 0:
        return {"n_periods": 0, "note": "No test: too few treated units or clusters."}
    centered = Estimates([averages.centered(target, row) for target, row in usable[:k]])
    test = centered.test(np.eye(k), float(smallest[k - 1])) or {}
    note = f"The sample supports a test of only the nearest {k} of {len(nearest_first)} earlier periods."
    return test | {"n_periods": k, "note": note if k < len(nearest_first) else None}


def _size(row: Average) -> float:
    """Welch's h = 1 + (A + B)² / (A²/(g1 − 1) + B²/(g0 − 1)), at most G."""
    treated, control = row.squares
    return min(1 + welch(row.support, treated, control), row.support.n_clusters) if treated + control else 0.0
