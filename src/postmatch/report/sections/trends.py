"""Trends that are not parallel: sensitivity, breakdown values, the trend test's power, the covariance."""

from collections import defaultdict

import numpy as np

from postmatch.report import design_words
from postmatch.report.exhibits import Absent, Exhibit, Exhibits, Figure, PageTable, Row
from postmatch.report.figures import canvas, trends
from postmatch.report.figures.intervals import Series
from postmatch.report.numbers import BLANK, MINUS, Digits, count, fixed, percent, typeset
from postmatch.report.sections import cells
from postmatch.report.view import OutcomeView, Record
from postmatch.report.words import sentences

RESTRICTIONS = {"relative": "Relative magnitudes", "smooth": "Smoothness"}
_TARGETS = {"overall": "Overall effect", "first": "First treated period"}


def exhibits(outcome: OutcomeView) -> Exhibits:
    return {
        "sensitivity": _figure(outcome),
        "sensitivity-intervals": _intervals(outcome),
        "breakdown": _breakdown(outcome),
        "power-table": _power_table(outcome),
        "power": _power_figure(outcome),
        "covariance": _covariance(outcome),
    }


def two_digits(value: float | None) -> str:
    return "0" if value == 0 else Digits.following([value])(value)


def breakdown_text(row: Record | None) -> str:
    if row is None or row.breakdown is None:
        return BLANK
    in_decimals = row.restriction == "relative" and row.breakdown >= 0.1
    return fixed(row.breakdown) if in_decimals else two_digits(row.breakdown)


def _digits(outcome: OutcomeView) -> Digits:
    """For the sensitivity intervals, which for a proportional outcome are in log points."""
    if not outcome.is_proportional:
        return outcome.digits
    return Digits.following([(row.conf_high - row.conf_low) / 4 for row in outcome.rows("sensitivity")[:1]])


def _origin(outcome: OutcomeView) -> str:
    units = ", in log points" * outcome.is_proportional
    return f"Effects here are measured from {design_words.reference(outcome.study)}{units}."


def fragility(outcome: OutcomeView) -> str:
    """The overall effect's relative breakdown value in a sentence, or nothing."""
    row = outcome.row("breakdown", target="overall", restriction="relative")
    if row is None or row.breakdown is None:
        return ""
    origin = design_words.reference(outcome.study)
    estimate = _digits(outcome)(row.estimate) + " in log points" * outcome.is_proportional
    is_last = outcome.study.estimation.baseline == "last"
    is_reported = is_last and estimate == outcome.digits(outcome.overall.estimate)
    opening = "The" if is_reported else f"Measured from {origin}, the effect is {estimate}, and its"
    if row.breakdown == 0:
        return f"{opening} interval includes zero even if trends are exactly parallel."
    return (
        f"{opening} interval includes zero once each period’s departure from parallel trends may be "
        f"{breakdown_text(row)} times the largest before the start."
    )


def missed_drift(outcome: OutcomeView) -> str:
    row = outcome.row("power", power=0.5)
    if row is None or row.slope is None:
        return ""
    return (
        f"A drift of {two_digits(row.slope)} a period would be missed half of the time, and would move the "
        f"estimate by {outcome.digits(row.bias)}."
    )


def _bound(row: Record) -> str:
    if row.restriction == "relative" or row.bound == 0:
        return f"{row.bound:g}"
    if 1e-4 <= row.bound < 1e7:
        return f"{row.bound:,.8g}"
    return typeset(f"{row.bound:.2g}".replace("e-0", "e-").replace("-", MINUS))


def _figure(outcome: OutcomeView) -> Exhibit | None:
    if not outcome.study.robustness.sensitivity:
        return None
    rows = {name: outcome.rows("sensitivity", target="overall", restriction=name) for name in RESTRICTIONS}
    if not any(rows.values()):
        reason = cells.notes(outcome.rows("breakdown", target="overall"))
        if not reason:
            return outcome.missing("The intervals could not be computed.", "sensitivity")
        return Absent(f"There are no intervals for trends that are not parallel. {reason}")
    panels = {
        RESTRICTIONS[name]: ([*map(_bound, found)], np.array([(r.conf_low, r.conf_high) for r in found]).T)
        for name, found in rows.items()
        if found
    }
    return Figure(
        "The overall effect if trends are not parallel",
        trends.widening(panels),
        f"Intervals for the overall effect on {outcome.label} as the bound grows. {fragility(outcome)}",
        ("sensitivity",),
        f"Lines are {outcome.report.level} intervals. {_origin(outcome)}",
    )


def _intervals(outcome: OutcomeView) -> PageTable | None:
    def pair(row: Record | None) -> list[str]:
        return [_bound(row), _digits(outcome).interval(row.conf_low, row.conf_high)] if row else [BLANK] * 2

    rows = []
    for target, words in _TARGETS.items():
        relative, smooth = (outcome.rows("sensitivity", target=target, restriction=r) for r in RESTRICTIONS)
        rows += [Row([words], "group")] if relative else []
        rows += [
            Row([*pair(a), *pair(b)]) for a, b in zip(relative, smooth or [None] * len(relative), strict=True)
        ]
    interval = f"{outcome.report.level} interval"
    header = ["Relative bound", interval, "Smoothness bound", interval]
    note = f"{_origin(outcome)} The two bounds in a row have nothing to do with each other."
    title = "Intervals if trends are not parallel"
    return PageTable(title, header, rows, ("sensitivity",), note) if rows else None


def _breakdown(outcome: OutcomeView) -> PageTable | None:
    rows = outcome.rows("breakdown")
    if all(row.breakdown is None for row in rows):
        return None

    def table_row(row: Record) -> Row:
        names = [_TARGETS[row.target], RESTRICTIONS[row.restriction]]
        figures = [_digits(outcome)(row.estimate), breakdown_text(row), two_digits(row.largest_before)]
        return Row([*names, *figures, count(row.n_changes)])

    return PageTable(
        "Breakdown values: the least bound at which the interval includes zero",
        ["Target", "Restriction", "Estimate", "Breakdown", "Largest before", "Changes used"],
        [*map(table_row, rows)],
        ("breakdown",),
        "“Largest before” is the largest one-period change before the start or, for smoothness, the largest "
        f"change of slope. Both hold noise. {cells.notes(rows)}".strip(),
        text_columns=2,
    )


def _power_table(outcome: OutcomeView) -> Exhibit | None:
    rows, test = outcome.rows("power"), outcome.row("pretrends", test="trend", cohort=None)
    if not rows or test is None or test.p_value is None:
        return None
    if rows[0].slope is None:
        return Absent(f"The trend test’s power is not given. {cells.notes(rows)}")
    return PageTable(
        "Drifts that the trend test could miss",
        ["Missed", "Drift a period", "Would move the overall effect by"],
        [
            Row([f"{percent(1 - r.power)} of the time", two_digits(r.slope), outcome.digits(r.bias)])
            for r in rows
        ],
        ("power",),
        sentences(
            [
                f"The test is at the {outcome.report.significance} level, and the drift may go either way.",
                "The last column is approximate, as the controls change over time."
                * (outcome.study.matching.controls == "not_yet"),
                rows[0].note,
            ]
        ),
    )


def _power_figure(outcome: OutcomeView) -> Figure | None:
    rows = [row for row in outcome.rows("power") if row.slope is not None]
    events = outcome.rows("effects", level="event")
    times = np.array([row.event_time for row in events])
    drawn = [row for row in cells.shown(events) if row.phase != "reference" and not cells.is_forced(row)]
    estimated = {row.event_time: row for row in drawn}
    if not rows or not estimated:
        return None
    series = Series.of("Estimate", estimated, color=canvas.GREY)
    distance = _from_baseline(outcome)
    unit_drift = np.array([distance[time] for time in times])
    paths = {f"Drift missed {percent(1 - row.power)} of the time": row.slope * unit_drift for row in rows}
    return Figure(
        "The event study beside drifts that the trend test could miss",
        trends.drifts(series, times, paths),
        f"Event study of {outcome.label} with straight drifts drawn through it. {missed_drift(outcome)}",
        ("effects", "power"),
        "The solid and dashed lines are what such a drift, up or down, would give with no effect at all.",
    )


def _from_baseline(outcome: OutcomeView) -> dict[int, float]:
    """Each event time's distance from the baseline, averaged over its cohorts by their numbers of units."""
    all_cells, before = outcome.rows("effects", level="cell"), defaultdict(list)
    for cell in all_cells:
        if cell.phase in ("pre", "reference"):
            before[cell.cohort].append(cell.event_time)
    distances, sizes, chosen = defaultdict(list), defaultdict(list), outcome.study.estimation.baseline
    for cell in all_cells:
        times = before[cell.cohort] or [-1 - outcome.study.estimation.anticipation]
        baseline = np.mean(chosen if isinstance(chosen, list) else times if chosen == "mean" else max(times))
        distances[cell.event_time].append(cell.event_time - baseline)
        sizes[cell.event_time].append(cell.n_treated)
    return {time: float(np.average(distances[time], weights=sizes[time])) for time in sizes}


def _covariance(outcome: OutcomeView) -> Figure | None:
    rows = [row for row in outcome.rows("covariance") if row.covariance is not None]
    if all(row.event_time == row.other_event_time for row in rows):
        return None
    first = rows[0].event_time
    matrix = np.full((rows[-1].event_time - first + 1,) * 2, np.nan)
    for row in rows:
        matrix[row.event_time - first, row.other_event_time - first] = row.covariance
    errors = np.sqrt(np.diag(matrix))
    matrix /= np.outer(errors, errors)
    apart = matrix[~np.eye(len(matrix), dtype=bool)]
    return Figure(
        "Correlation between the event study’s estimates",
        trends.correlations(first, matrix),
        f"The correlations run from {fixed(np.nanmin(apart))} to {fixed(np.nanmax(apart))}.",
        ("covariance",),
        "Estimates that share a baseline and controls err together, so a run of them on one side of zero is "
        "less evidence than it seems. A dash marks one below −0.1."
        + " Grey: a period that is anticipated or zero by design, or a variance that is borrowed or unknown."
        * bool(np.isnan(matrix).any()),
    )
