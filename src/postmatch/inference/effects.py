"""The `effects` table: cells, and their averages by cohort, event time, calendar period and overall."""

from collections import defaultdict

from postmatch.design.contrasts import Contrast, against_baseline
from postmatch.estimation.comparison import Changes
from postmatch.estimation.context import Member, Outcome, Row
from postmatch.inference.averages import Average, Term
from postmatch.inference.intervals import Estimate, band_probability


def effect_contrast(outcome: Outcome, member: Member) -> Contrast:
    return against_baseline(member.comparison, member.comparison.post, outcome.study.estimation.baseline)


def effect_rows(outcome: Outcome) -> list[Row]:
    settings = outcome.study.estimation
    by_cohort: dict[int, list[Term]] = defaultdict(list)
    by_event: dict[int, list[Term]] = defaultdict(list)
    by_period: dict[int, list[Term]] = defaultdict(list)
    cells: list[Row] = []
    for member in outcome.design.members:
        comparison, cohort = member.comparison, member.comparison.cohort
        shown = (*(comparison.pre if comparison.first else ()), *comparison.anticipated, *comparison.post)
        contrasts = {period: against_baseline(comparison, (period,), settings.baseline) for period in shown}
        effect = effect_contrast(outcome, member)
        part = Changes(member.sample, outcome.values, [effect, *contrasts.values()]).part(outcome.corrected)
        by_cohort[cohort].append(Term(part, effect, member.share))
        for period, contrast in contrasts.items():
            term = Term(part, contrast)
            phase = "post" if period >= cohort else "pre" if period in comparison.pre else "anticipation"
            where = {"cohort": cohort, "period": period, "event_time": period - cohort}
            cells.append(_row(outcome, "cell", [term], phase)[0] | where)
            if phase != "anticipation":
                by_event[period - cohort].append(term)
            if phase == "post":
                by_period[period].append(term)
    if not by_cohort:
        return []
    return [
        _row(outcome, "overall", [term for terms in by_cohort.values() for term in terms])[0],
        *(_row(outcome, "cohort", terms)[0] | {"cohort": cohort} for cohort, terms in by_cohort.items()),
        *_event_rows(outcome, by_event),
        *(_row(outcome, "calendar", by_period[t])[0] | {"period": t} for t in sorted(by_period)),
        *cells,
    ]


def _event_rows(outcome: Outcome, by_event: dict[int, list[Term]]) -> list[Row]:
    rows, banded = [], []
    for event_time in sorted(by_event):
        row, average = _row(outcome, "event", by_event[event_time], "pre" if event_time < 0 else "post")
        row["event_time"] = event_time
        rows.append(row)
        if average.estimate.has_error:
            banded.append((row, average.estimate, average.scores))
    settings = outcome.study.estimation
    probability = band_probability([scores for *_, scores in banded], settings.level, settings.seed)
    for row, estimate, _ in banded:
        row["band_low"], row["band_high"] = estimate.interval(probability)
    return rows


def _row(outcome: Outcome, level: str, terms: list[Term], phase: str = "post") -> tuple[Row, Average]:
    if estimated := [term for term in terms if not term.contrast.is_reference]:
        average = outcome.average(estimated, with_scores=level == "event")
    else:
        support = outcome.design.averager.support(tuple((term.part.sample, 1.0) for term in terms))
        average, phase = Average(Estimate(0.0), support), "reference"
    row: Row = {
        "level": level,
        "phase": phase,
        **average.estimate.columns(outcome.study.estimation.level),
        "n_treated": average.support.n_treated,
        "n_controls": average.support.n_controls,
        "treated_clusters": average.support.treated_clusters,
        "control_clusters": average.support.control_clusters,
    }
    return row, average
