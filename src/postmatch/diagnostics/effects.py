"""The `effects` table: cells, and their averages by cohort, event time, calendar period and overall."""

from collections import defaultdict

import numpy as np

from postmatch._helpers.rows import Row
from postmatch.estimation.context import Design, Outcome
from postmatch.estimation.targets import CohortTarget, Target, cohort_sizes, without_reference
from postmatch.inference.averages import Averager
from postmatch.inference.differences import Overall
from postmatch.inference.estimates import Average, Estimates
from postmatch.inference.many_outcomes import evidence
from postmatch.inference.sampling import n_people


def effect_rows(outcome: Outcome) -> list[Row]:
    design, settings = outcome.design, outcome.study.estimation
    if not design.cohorts:
        return []
    wanted = design.once(effect_targets)
    averager, rows, events = Averager(outcome, [target for _, target in wanted]), [], []
    for where, target in wanted:
        average = averager.average(target)
        rows.append(where | _columns(average, settings.level))
        if where["level"] == "overall":
            rows[0]["evidence"] = evidence(
                Overall.labelled(design, average, averager.index.ids), settings.seed
            )
        if where["level"] == "event" and (average.arms or average.estimate.is_sampled):
            events.append((rows[-1], average))
    events = [event for event in events if event[1].arms] or events  # A band holds one kind of error.
    bands = Estimates([average for _, average in events]).band(settings.level, settings.seed)
    for (row, _), band in zip(events, bands, strict=True):
        row["band_low"], row["band_high"] = band
    for row, share in zip(rows[1:], cohort_sizes(design.overall), strict=False):
        row["cohort_share"] = share
    headline = rows[0]
    headline["n_people"] = n_people(outcome)
    headline["baseline_mean"] = _baseline_mean(outcome, design.overall)
    # A share means nothing for an outcome without a true zero, such as a score or a growth rate.
    if headline["baseline_mean"] > 0 and not (outcome.is_scaled or (outcome.values < 0).any()):
        headline["share_of_baseline"] = headline["estimate"] / headline["baseline_mean"]
    return rows


def effect_targets(design: Design) -> list[tuple[Row, Target]]:
    """Each row's labels and target."""

    def phase(time: int, target: Target) -> str:
        if not without_reference(target):
            return "reference"
        return (
            "post" if time >= 0 else "pre" if time < -design.study.estimation.anticipation else "anticipation"
        )

    by_period: dict[int, list[CohortTarget]] = defaultdict(list)
    cells: list[tuple[Row, Target]] = []
    for start, of_cohort in design.cells.items():
        for period, cell in of_cohort.items():
            size = sum(t.share * t.estimator.weights.total * t.estimator.weights.scale for t in cell)
            where = {"level": "cell", "cohort": start, "period": period, "event_time": period - start}
            cells.append((where | {"phase": phase(period - start, [cell]), "size": size}, [cell]))
            if period >= start:
                by_period[period].append(cell)
    cohorts, post = zip(design.cohorts, design.overall, strict=True), {"phase": "post"}
    return [
        (post | {"level": "overall"}, design.overall),
        *((post | {"level": "cohort", "cohort": start}, [effect]) for start, effect in cohorts),
        *(
            ({"level": "event", "event_time": time, "phase": phase(time, target)}, target)
            for time, target in design.event_study.items()
        ),
        *(
            (post | {"level": "calendar", "period": period}, by_period[period])
            for period in sorted(by_period)
        ),
        *cells,
    ]


def _baseline_mean(outcome: Outcome, overall: Target) -> float:
    """The treated's mean outcome over their baseline, each cohort's on the units of its first comparison."""
    mean = 0.0
    for cohort, effect, size in zip(
        outcome.design.cohorts.values(), overall, cohort_sizes(overall), strict=True
    ):
        treated, periods = effect[0].estimator.weights.treated, cohort.baseline_of(cohort.earliest)
        values = outcome.values[treated.units][:, list(periods)]
        seen = ~np.isnan(values)
        total = treated.weight @ seen
        by_period = (treated.weight @ np.where(seen, values, 0.0))[total > 0] / total[total > 0]
        mean += size * float(by_period.mean())
    return mean


def _columns(average: Average, level: float) -> Row:
    support = average.support
    return average.estimate.columns(level) | {
        "skew_share": average.skew_share,
        "n_treated": support.n_treated,
        "n_controls": support.n_controls,
        "treated_clusters": support.treated.effective,
        "control_clusters": support.controls.effective,
        "effective_treated": support.effective_treated,
        "effective_controls": support.effective_controls,
        "n_treated_clusters": support.treated.n,
        "n_control_clusters": support.controls.n,
        "n_treated_units": support.n_treated_units,
    }
