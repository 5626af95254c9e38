"""The `effects` table: cells, and their averages by cohort, event time, calendar period and overall."""

from collections import defaultdict

from postmatch._helpers.rows import Row
from postmatch.estimation.context import Outcome
from postmatch.estimation.targets import CohortTarget, Target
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
            cells.append((where | {"level": "cell"}, [cell]))
            if phase != "anticipation":
                by_event[period - start].append(cell)
            if phase == "post":
                by_period[period].append(cell)
    overall = outcome.design.overall
    wanted: list[tuple[Row, Target]] = [
        ({"level": "overall"}, overall),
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
    _add_bands([(row, average) for row, average in rows if average.arms], settings)
    return [row for row, _ in rows]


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
        "treated_clusters": average.support.treated_clusters,
        "control_clusters": average.support.control_clusters,
    }
    return row, average


def _add_bands(events: list[tuple[Row, Average]], settings: Estimation) -> None:
    probability = band_probability(
        [average.influence for _, average in events], settings.level, settings.seed
    )
    for row, average in events:
        row["band_low"], row["band_high"] = average.estimate.interval(probability)
