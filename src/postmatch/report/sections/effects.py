"""Effects by cohort, event time and calendar period; placebo tests; efficiency."""

from collections.abc import Callable

import numpy as np

from postmatch.report.exhibits import MOST_ROWS_IN_PRINT, Absent, Exhibit, Exhibits, Figure, Row, Table
from postmatch.report.figures import canvas, heat_map, intervals, matching
from postmatch.report.figures.intervals import Series
from postmatch.report.numbers import BLANK, Digits, count, difference, fixed, p_value
from postmatch.report.sections import cells
from postmatch.report.sections.answer import CUT_SHORT, SCALED, describe
from postmatch.report.view import OutcomeView, Record
from postmatch.report.words import plural, sentences

_FEWEST_WORTH_DRAWING = 3
_CELLS = "Effect for each cohort in each period"


def exhibits(outcome: OutcomeView) -> Exhibits:
    too_long = len(outcome.rows("effects", level="cell")) > MOST_ROWS_IN_PRINT
    return {
        "cohort-effects": _cohort_figure(outcome),
        "effects": _cohort_table(outcome),
        "event-effects": _event_table(outcome),
        "calendar-time": _calendar_figure(outcome),
        "calendar-effects": _calendar_table(outcome),
        "cells": None if too_long else _cell_table(outcome, _CELLS),
        "heat-map": _heat_map(outcome) if too_long else None,
        "anticipation": _cell_table(
            outcome, "The periods of anticipation, which enter no average", phase="anticipation"
        ),
        "pretrends": _pretrends(outcome),
        "trade-off": None if outcome.report.has_outcome_pages else _trade_off(outcome),
        "efficiency": _efficiency(outcome) if outcome.report.words.efficiency_heading else None,
    }


def on_request(outcome: OutcomeView) -> Exhibits:
    """The figures that the report has only for some sizes of study."""
    return {"heat-map": _heat_map(outcome), "trade-off": _trade_off(outcome)}


def _table(
    outcome: OutcomeView, title: str, first: str, rows: list[Record], name: Callable[[Record], str]
) -> Table:
    def table_row(row: Record) -> Row:
        figures = [*cells.inference(row, outcome.digits), count(row.n_treated), count(row.n_controls)]
        return Row([name(row), *figures], "key" if row.level == "overall" else "")

    header = [first, *cells.inference_header(outcome.report), outcome.report.treated_heading, "Controls"]
    return Table(title, header, [table_row(row) for row in rows], ("effects",), cells.why_no_error(rows))


def _cohort_table(outcome: OutcomeView) -> Table:
    rows = [outcome.overall, *outcome.cohorts]
    return _table(outcome, "Overall and cohort effects", "Cohort", rows, lambda row: row.cohort or "Overall")


def _cohort_figure(outcome: OutcomeView) -> Figure | None:
    cohorts = cells.shown(outcome.cohorts)
    if len(cohorts) < 2:
        return None
    series = [
        Series.of("Overall", [0], [outcome.overall], color=canvas.INK, marker="D"),
        Series.of("Cohort", range(1, len(cohorts) + 1), cohorts),
    ]
    return Figure(
        "Effect by cohort",
        intervals.by_row(["Overall", *(f"Cohort {row.cohort}" for row in cohorts)], series, "Effect"),
        f"Forest plot of cohort effects: {describe(outcome, cohorts)}.",
        ("effects",),
        _interval_note(outcome, series, cohorts),
    )


def _interval_note(outcome: OutcomeView, series: list[Series], rows: list[Record]) -> str:
    note = f"With {outcome.report.level} intervals."
    note += " A cross has no standard error." * any(row.std_error is None for row in rows)
    noun = "cohort" if rows[0].level == "cohort" else "period"
    note += cells.borrowed(rows, noun, lambda row: getattr(row, noun))
    if noun == "period":
        return note + f" {SCALED}" * intervals.supported_extent(series)[1]
    return note + f" {CUT_SHORT}" * intervals.extent(series)[1]


def _event_table(outcome: OutcomeView) -> Table:
    rows, digits = outcome.rows("effects", level="event"), outcome.digits

    def table_row(row: Record) -> Row:
        figures = [*cells.inference(row, digits), digits.interval(row.band_low, row.band_high)]
        name = count(row.event_time) + " (reference)" * (row.phase == "reference")
        return Row([name, *figures, count(row.n_treated)])

    return Table(
        "Effect by periods since treatment began",
        [
            "Event time",
            *cells.inference_header(outcome.report),
            "Uniform band",
            outcome.report.treated_heading,
        ],
        [table_row(row) for row in rows],
        ("effects",),
        cells.why_no_error(rows),
        focus=sum(row.event_time < 0 for row in rows),
    )


def _calendar_table(outcome: OutcomeView) -> Table:
    rows = outcome.rows("effects", level="calendar")
    return _table(outcome, "Effect by calendar period", "Period", rows, lambda row: row.period)


def _cell_table(outcome: OutcomeView, title: str, **only: str) -> Table | None:
    found = outcome.rows("effects", level="cell", **only)
    rows = [Row([row.cohort, row.period, row.phase, *cells.inference(row, outcome.digits)]) for row in found]
    header = ["Cohort", "Period", "Phase", *cells.inference_header(outcome.report)]
    return (
        Table(title, header, rows, ("effects",), cells.why_no_error(found), text_columns=3) if rows else None
    )


def _heat_map(outcome: OutcomeView) -> Exhibit:
    report, digits = outcome.report, outcome.digits
    rows = [row for row in outcome.rows("effects", level="cell") if row.estimate is not None]
    if not rows:
        return outcome.missing("No cohort has an estimate for a single period.", "effects")
    cohorts = {cohort: at for at, cohort in enumerate(dict.fromkeys(row.cohort for row in rows))}
    estimates = np.full((len(cohorts), len(report.periods)), np.nan)
    for row in rows:
        estimates[cohorts[row.cohort], report.position[row.period]] = row.estimate
    sizes = {row.cohort: row.n_treated for row in outcome.cohorts}
    labels = [f"{cohort} ({count(sizes[cohort])})" for cohort in cohorts]
    starts = [report.position[cohort] for cohort in cohorts]
    spread = digits.interval(np.nanmin(estimates), np.nanmax(estimates))
    return Figure(
        _CELLS,
        heat_map.heat_map(labels, starts, estimates, report.periods, report.label(outcome.study.data.time)),
        f"Heat map of {count(len(rows))} estimates for {plural(len(cohorts), 'cohort')}, from {spread}.",
        ("effects",),
        "A row is a cohort, with its number of treated, and the black mark is its start. Colours show no "
        "uncertainty, so small cohorts look the most dramatic; the source table has every interval. "
        "Estimates "
        f"beyond ±{digits(heat_map.reach(estimates))} take the darkest colour, and white has none.",
    )


def _calendar_figure(outcome: OutcomeView) -> Figure | None:
    rows, report = cells.shown(outcome.rows("effects", level="calendar")), outcome.report
    # For one cohort it would repeat the event study.
    if len(rows) < _FEWEST_WORTH_DRAWING or len(outcome.cohorts) < 2:
        return None
    series = [Series.of("Effect", [report.position[row.period] for row in rows], rows)]
    return Figure(
        "Effect in each period "
        + ("of the episodes begun by then" if report.by_episodes else "on the units treated by then"),
        intervals.over_time(series, report.label(outcome.study.data.time), report.periods),
        f"Effects from {rows[0].period} to {rows[-1].period}: {describe(outcome, rows)}.",
        ("effects",),
        _interval_note(outcome, series, rows),
    )


def _pretrends(outcome: OutcomeView) -> Exhibit:
    tests = {(row.cohort, row.test): row for row in outcome.rows("pretrends")}
    if all(row.estimate is None and row.p_value is None for row in tests.values()):
        reason = (
            sentences(row.note for row in tests.values()) or "A test needs a cohort with two pre-periods."
        )
        return outcome.missing(f"No placebo or pre-trend test is possible. {reason}", "pretrends")

    slopes = [row for row in tests.values() if row.test == "trend"][:1]
    slope_digits = Digits.of(slopes[0]) if slopes else outcome.digits

    def table_row(cohort: str | None) -> Row:
        placebo, joint = tests.get((cohort, "placebo")), tests.get((cohort, "joint"))
        figures = [cells.with_error(placebo, outcome.digits), p_value(placebo and placebo.p_value)]
        if joint and joint.p_value is not None:
            figures += [fixed(joint.statistic), count(joint.n_periods), p_value(joint.p_value)]
        figures += [BLANK] * (5 - len(figures))
        trend = tests.get((cohort, "trend"))
        figures += [cells.with_error(trend, slope_digits), p_value(trend and trend.p_value)]
        return Row([cohort or "All cohorts", *figures], "" if cohort else "key")

    cohorts = sorted(dict.fromkeys(cohort for cohort, _ in tests), key=lambda cohort: cohort is not None)
    return Table(
        "Placebo contrasts and pre-trend tests",
        [
            "Cohort",
            "Placebo (std. error)",
            "Placebo p",
            "Joint F",
            "Periods tested",
            "Joint p",
            "Trend (std. error)",
            "Trend p",
        ],
        [table_row(cohort) for cohort in cohorts],
        ("pretrends",),
        "The placebo contrast is the last pre-period less the mean of the earlier ones. The joint test takes "
        "as many of the nearest pre-periods as the sample can bear. The trend is the gap’s slope, per "
        "period. "
        + cells.why_marked(tests.values())
        + cells.notes(row for row in tests.values() if row.p_value is None),
    )


def _efficiency_by_cohort(outcome: OutcomeView) -> dict[str, list[Record]]:
    cohorts: dict[str, list[Record]] = {}
    for row in outcome.rows("efficiency"):
        if row.estimate is not None:
            cohorts.setdefault(row.cohort, []).append(row)
    # Where whole cells are matched, the number of neighbours changes nothing.
    return {
        cohort: rows if outcome.report.seeks_neighbors else [rows[0]._replace(neighbors=None)]
        for cohort, rows in cohorts.items()
    }


def _trade_off(outcome: OutcomeView) -> Figure | None:
    cohorts = {
        cohort: rows
        for cohort, rows in _efficiency_by_cohort(outcome).items()
        if len(rows) > 1 and rows[0].std_error is not None and rows[0].max_abs_smd is not None
    }
    if not cohorts:
        return None
    described = [
        f"Cohort {cohort}, from {rows[0].neighbors} to {rows[-1].neighbors} neighbours: the standard "
        "error goes "
        f"from {outcome.digits(rows[0].std_error)} to {outcome.digits(rows[-1].std_error)} and the worst "
        f"imbalance from {fixed(rows[0].max_abs_smd)} to {fixed(rows[-1].max_abs_smd)}."
        for cohort, rows in cohorts.items()
    ]
    title = "What more neighbours would gain and cost"
    return Figure(title, matching.trade_off(cohorts), " ".join(described[:4]), ("efficiency",))


def _efficiency(outcome: OutcomeView) -> Exhibit:
    cohorts, digits = _efficiency_by_cohort(outcome), outcome.digits
    everything = outcome.rows("efficiency")
    if not cohorts:
        reason = sentences(row.note for row in everything) or "It is defined for nearest-neighbour matching."
        return outcome.missing(
            f"No efficiency bound can be estimated for this design. {reason}", "efficiency"
        )
    by_neighbors = outcome.report.seeks_neighbors
    if not by_neighbors and all(row.std_error_bound is None for row in everything):
        return Absent(f"No efficiency bound can be estimated for this design. {cells.notes(everything)}")
    rows = []
    for cohort, found in cohorts.items():
        rows += [Row([f"Cohort {cohort}"], "group")] * (by_neighbors and len(cohorts) > 1)
        for row in found:
            own = row.neighbors == outcome.study.matching.neighbors
            name = f"{row.neighbors}{' (this study)' * own}" if by_neighbors else cohort
            figures = map(digits, (row.estimate, row.std_error, row.std_error_bound))
            rows.append(
                Row([name, *figures, fixed(row.alpha), difference(row.max_abs_smd)], "key" if own else "")
            )
    return Table(
        "Precision by number of neighbours" if by_neighbors else "Precision by cohort",
        [
            "Neighbours" if by_neighbors else "Cohort",
            "Estimate",
            "Std. error",
            "Bound",
            "α",
            "Worst imbalance",
        ],
        rows,
        ("efficiency",),
        "The bound is an estimate of the least standard error that any estimator could reach for the "
        "cohort, and α a constant in the excess over it. Imbalance is an absolute standardised difference. "
        + cells.notes(everything),
    )
