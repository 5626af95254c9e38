"""The `effects` table: cells, and their averages by cohort, event time, calendar period and overall."""

from collections import defaultdict

import numpy as np

from postmatch._helpers.rows import Row
from postmatch.estimation.context import Outcome
from postmatch.estimation.targets import CohortTarget, Target, cohort_sizes
from postmatch.inference.averages import Average, Averager
from postmatch.inference.intervals import Estimate, band_probability
from postmatch.inference.outcomes import averager
from postmatch.study import Estimation


def effect_rows(outcome: Outcome) -> list[Row]:
    cohorts, settings = outcome.design.cohorts, outcome.study.estimation
    if not cohorts:
        return []
    by_event: dict[int, list[CohortTarget]] = defaultdict(list)
    by_period: dict[int, list[CohortTarget]] = defaultdict(list)
    cells: list[tuple[Row, Target]] = []
    for start, cohort in cohorts.items():
        for period, cell in cohort.cells().items():
            phase = (
                "post"
                if period >= start
                else "pre"
                if period < start - settings.anticipation
                else "anticipation"
            )
            where = {"cohort": start, "period": period, "event_time": period - start, "phase": phase}
            size = sum(
                term.share * term.estimator.weights.total * term.estimator.weights.scale for term in cell
            )
            cells.append((where | {"level": "cell", "size": size}, [cell]))
            if phase != "anticipation":
                by_event[period - start].append(cell)
            if phase == "post":
                by_period[period].append(cell)
    overall = outcome.design.overall
    wanted: list[tuple[Row, Target]] = [
        ({"level": "overall", "baseline_mean": _baseline_mean(outcome, overall)}, overall),
        *(({"level": "cohort", "cohort": start}, [own]) for start, own in zip(cohorts, overall, strict=True)),
        *(
            ({"level": "event", "event_time": time, "phase": "pre" if time < 0 else "post"}, by_event[time])
            for time in sorted(by_event)
        ),
        *(({"level": "calendar", "period": period}, by_period[period]) for period in sorted(by_period)),
        *cells,
    ]
    averages = averager(outcome, [target for _, target in wanted], with_influence=True)
    rows = [_row(averages, where, target, settings.level) for where, target in wanted]
    headline = rows[0][0]
    # A share means nothing for an outcome without a true zero, such as a score or a growth rate.
    if headline["baseline_mean"] > 0 and not (outcome.values < 0).any():
        headline["share_of_baseline"] = headline["estimate"] / headline["baseline_mean"]
    _add_bands([(row, average) for row, average in rows if average.arms], settings)
    return [row for row, _ in rows]


def _baseline_mean(outcome: Outcome, overall: Target) -> float:
    """The treated's mean outcome over their baseline, each cohort's on the units of its first comparison."""
    mean = 0.0
    for cohort, own, size in zip(
        outcome.design.cohorts.values(), overall, cohort_sizes(overall), strict=True
    ):
        treated, periods = own[0].estimator.weights.treated, cohort.baseline_of(cohort.earliest)
        values = outcome.values[treated.units][:, list(periods)]
        seen = ~np.isnan(values)
        total = treated.weight @ seen
        by_period = (treated.weight @ np.where(seen, values, 0.0))[total > 0] / total[total > 0]
        mean += size * float(by_period.mean())
    return mean


def _row(averages: Averager, where: Row, target: Target, level: float) -> tuple[Row, Average]:
    if estimated := [own for own in target if not own[0].contrast.is_reference]:
        average = averages.average(estimated, with_influence=where["level"] == "event")
    else:
        average, where = Average(Estimate(0.0), averages.support(target)), where | {"phase": "reference"}
    row: Row = {
        "phase": "post",
        **where,
        **average.estimate.columns(level),
        "n_treated": average.support.n_treated,
        "n_controls": average.support.n_controls,
        "treated_clusters": average.support.treated.effective,
        "control_clusters": average.support.controls.effective,
        "effective_treated": average.support.effective_treated,
        "effective_controls": average.support.effective_controls,
        "n_treated_clusters": average.support.treated.n,
        "n_control_clusters": average.support.controls.n,
        "n_treated_units": average.support.n_treated_units,
    }
    return row, average


def _add_bands(events: list[tuple[Row, Average]], settings: Estimation) -> None:
    probability = band_probability(
        [average.influence for _, average in events], settings.level, settings.seed
    )
    for row, average in events:
        row["band_low"], row["band_high"] = average.estimate.interval(probability)
