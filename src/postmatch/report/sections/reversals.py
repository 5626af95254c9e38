"""A treatment that ends: the units' histories, who is under it at each event time, and the episodes used."""

from collections import Counter
from itertools import accumulate

import numpy as np

from postmatch.report.exhibits import Absent, Figure, Row, Table
from postmatch.report.figures.histories import histories as draw_histories
from postmatch.report.numbers import BLANK, MINUS, count
from postmatch.report.view import OutcomeView, StudyView, records
from postmatch.report.words import capitalized, plural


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
    runs = np.array(
        [
            [
                end[row.band] - row.n_units,
                end[row.band],
                at[row.first_period],
                at[row.last_period],
                row.share_on,
            ]
            for row in rows
        ],
        dtype=float,
    )
    units = plural(sum(size.values()), "unit")
    note = f"The {units} that the study can use, in order of their first treated period."
    if max(size.values()) > 1:
        note += f" They are drawn in {plural(len(size), 'band')}, darker as more of a band is treated."
    return Figure(
        "When each unit is under treatment",
        draw_histories(runs, report.periods, report.label(report.study.data.time)),
        f"Treatment histories of {units} over {plural(len(report.periods), 'period')}.",
        ("histories",),
        note,
    )


def exposure(outcome: OutcomeView) -> Table | None:
    def share(value: float | None) -> str:
        return BLANK if value is None else f"{value:.1%}"

    if outcome.study.data.reversals == "error":
        return None
    rows = outcome.rows("exposure")
    return Table(
        "Who is under treatment at each event time",
        ["Event time", outcome.report.treated_heading, "Their controls"],
        [Row([count(row.event_time), share(row.treated_on), share(row.controls_on)]) for row in rows],
        ("exposure",),
        "Shares of those whose treatment is recorded, weighted as in the event study. As the two draw "
        "together, the estimate can shrink although the effect of being treated does not.",
        focus=sum(row.event_time < 0 for row in rows),
    )


def episode_flow(outcome: OutcomeView) -> Table:
    """Units are lost whole, and then episodes one by one."""
    sample, overall, source = outcome.rows("first_sample"), outcome.overall, outcome.report.results.source
    units = {row.reason: row.n_controls for row in sample if row.cohort is None}
    episodes: Counter[str] = Counter()
    for row in sample:
        episodes[row.reason] += row.n_treated
    later = overall.n_treated - episodes["kept"]
    return Table(
        "From the units in the file to the episodes used",
        ["Step", "Units", "Episodes"],
        [
            Row(
                ["After preparation" if source.steps else "In the file", count(source.n_units), BLANK], "key"
            ),
            *(Row([capitalized(why), MINUS + count(n), BLANK], "less") for why, n in units.items()),
            Row(
                ["Left to compare", count(source.n_units - sum(units.values())), count(episodes.total())],
                "key",
            ),
            *(
                Row([capitalized(why), BLANK, MINUS + count(n)], "less")
                for why, n in episodes.items()
                if n and why != "kept"
            ),
            *[Row(["Of these, used in a later comparison", BLANK, f"+{count(later)}"], "less")] * (later > 0),
            Row(["Used as treated", count(overall.n_treated_units), count(overall.n_treated)], "key"),
        ],
        ("sample", "effects"),
        f"{capitalized(plural(overall.n_controls, 'unit'))} served as controls. A unit can be treated in one "
        "cohort and a control in another.",
    )
