"""The `summaries` table: weighted sums of the event study's rows."""

import math
from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from postmatch._helpers.finding import Finding
from postmatch._helpers.rows import Row, Rows
from postmatch._helpers.wording import listing, show
from postmatch.diagnostics.relative_effects import COUNTS
from postmatch.estimation.context import Outcome
from postmatch.estimation.targets import Target, Term, by_event_time, term_weights, without_reference
from postmatch.inference.averages import Averager
from postmatch.inference.estimates import Average, Estimate, Estimates

MIXED = "The event times hold different cohorts; same_cohorts keeps them the same."
PARTLY_BORROWED = "Some of the rows rest on one treated unit or cluster, and borrow their variance."
NO_ERROR = "One of the rows has no standard error."


def summary_rows(outcome: Outcome) -> Rows:
    settings, events = outcome.study.estimation, outcome.design.event_study
    if not (settings.summaries and events):
        return {}
    rows: list[Row] = []
    averager, findings = Averager(outcome, events.values()), []
    averages = {time: averager.average(target) for time, target in events.items()}
    cohorts = by_event_time(outcome.design.cells)
    for name, summary in settings.summaries.items():
        weights = summary.coefficients(max(events))
        if lacking := [str(time) for time in weights if time not in events]:
            note = f"This outcome has no effect at event time {listing(lacking)}."
            rows.append({"summary": name, "note": note} | dict.fromkeys(COUNTS, 0))
            message = f"The summary {show(name)} has no estimate. {note}"
            advice = "Narrow its from and to, or give weights to the event times that exist."
            findings.append(
                vars(Finding("error", "summary_not_estimated", message, advice, describes="counts"))
            )
            continue
        found = summed(averager, events, averages, weights)
        row: Row = found.columns(settings.level)
        notes = [
            PARTLY_BORROWED if found.is_borrowed else row.get("note", "" if found.has_error else NO_ERROR),
            MIXED * (len({tuple(cohorts[time]) for time in weights}) > 1),
        ]
        # The least of its rows', since a sum and its other rows would give a small one away.
        counts = {key: min(getattr(averages[time].support, key) for time in weights) for key in COUNTS}
        rows.append(row | counts | {"summary": name, "note": " ".join(filter(None, notes)) or None})
    return {"summaries": rows, "findings": findings}


def summed(
    averager: Averager,
    events: Mapping[int, Target],
    averages: Mapping[int, Average],
    weights: Mapping[int, float],
) -> Estimate:
    """Σ a_e θ̂_e. The rows of one treated cluster have no ψ, so their part is estimated as one target."""
    value = math.fsum(weight * averages[time].estimate.value for time, weight in weights.items())
    ordinary = {}
    of_cluster: dict[int, list[Term]] = defaultdict(list)
    for time, weight in weights.items():
        row, target = averages[time], without_reference(events[time])
        if row.arms or row.estimate.is_sampled:
            ordinary[time] = weight
        elif row.estimate.is_borrowed:
            of_cluster[averager.treated_cluster(target)] += [
                term._replace(coefficient=weight * own, share=term.share * abs(weight * own))
                for term, own in term_weights(target)
            ]
        elif target and not row.estimate.is_by_construction:
            return Estimate(value)
    parts = []
    for terms in of_cluster.values():
        whole = sum(term.share for term in terms)
        parts.append(averager.average([[t._replace(share=t.share / whole) for t in terms]]).estimate)
    if ordinary:
        rows = Estimates([averages[time] for time in ordinary])
        parts.append(rows.combine(np.array(list(ordinary.values()))))
    if not parts:
        return Estimate(
            value, is_by_construction=any(averages[t].estimate.is_by_construction for t in weights)
        )
    df = float(np.fmin.reduce([part.df for part in parts]))
    error, is_sampled = (
        math.hypot(*(part.std_error for part in parts)),
        any(part.is_sampled for part in parts),
    )
    return Estimate(value, error, df, bool(of_cluster), is_sampled=is_sampled)
