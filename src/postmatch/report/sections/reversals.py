"""A treatment that ends: the units' histories, who is under it at each event time, and the episodes used."""

from itertools import accumulate

import numpy as np

from postmatch.report.exhibits import Absent, Figure, PageTable, Row
from postmatch.report.figures.histories import histories as draw_histories
from postmatch.report.numbers import count, percent
from postmatch.report.view import OutcomeView, StudyView, records
from postmatch.report.words import plural


def histories(report: StudyView) -> Figure | Absent | None:
    if report.study.data.reversals == "error":
        return None
    if "histories" in report.hidden.tables:
        return Absent(
            f"The picture of treatment histories shows few units in a band. {report.hidden.sentence}"
        )
    rows = records(report.results.tables["histories"])
    size = {row.band: row.n_units for row in rows}
    end = dict(zip(size, accumulate(size.values()), strict=True))
    at = report.position
    runs = [
        (end[row.band] - row.n_units, end[row.band], at[row.first_period], at[row.last_period], row.share_on)
        for row in rows
    ]
    units = plural(sum(size.values()), "unit")
    note = f"The {units} that the study can use, in order of their first treated period."
    if max(size.values()) > 1:
        note += f" They are drawn in {plural(len(size), 'band')}, darker as more of a band is treated."
    return Figure(
        "When each unit is under treatment",
        draw_histories(np.array(runs, dtype=float), report.periods, report.label(report.study.data.time)),
        f"Treatment histories of {units} over {plural(len(report.periods), 'period')}.",
        ("histories",),
        note,
    )


def exposure(outcome: OutcomeView) -> PageTable | None:
    if outcome.study.data.reversals == "error" and outcome.study.matching.controls != "at_risk":
        return None
    rows = outcome.rows("exposure")
    return PageTable(
        "Who is under treatment at each event time",
        ["Event time", outcome.report.treated_heading, "Their controls"],
        [
            Row([count(row.event_time), percent(row.treated_on, 1), percent(row.controls_on, 1)])
            for row in rows
        ],
        ("exposure",),
        "Shares of those whose treatment is recorded, weighted as in the event study. As the two draw "
        "together, the estimate can shrink although the effect of being treated does not.",
        focus=sum(row.event_time < 0 for row in rows),
    )
