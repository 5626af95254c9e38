"""Effects by cohort, event time and calendar period; placebo tests; efficiency."""

from collections.abc import Callable

import numpy as np

from postmatch.report import design_words
from postmatch.report.exhibits import MOST_ROWS_IN_PRINT, Absent, Exhibit, Exhibits, Figure, PageTable, Row
from postmatch.report.figures import canvas, heat_map, intervals, matching
from postmatch.report.figures.intervals import Series
from postmatch.report.numbers import Digits, count, difference, fixed, p_statement, p_value
from postmatch.report.sections import cells, synthetic
from postmatch.report.sections.answer import CUT_SHORT, SCALED, describe
from postmatch.report.view import OutcomeView, Record
from postmatch.report.words import plural

_FEWEST_WORTH_DRAWING = 3
_CELLS = "Effect for each cohort in each period"


def exhibits(outcome: OutcomeView) -> Exhibits:
    by_period = outcome.rows("effects", level="calendar")
    too_long = len(outcome.rows("effects", level="cell")) > MOST_ROWS_IN_PRINT
    return {
        "cohort-effects": _cohort_figure(outcome),
        "effects": _table(
            outcome, "Overall and cohort effects", "cohort", [outcome.overall, *outcome.cohorts]
        ),
        "event-effects": _event_table(outcome),
        "calendar-time": _calendar_figure(outcome),
        "calendar-effects": _table(outcome, "Effect by calendar period", "period", by_period),
        "cells": None if too_long else _cell_table(outcome, _CELLS),
        "heat-map": cell_figure(outcome) if too_long else None,
        "anticipation": _cell_table(
            outcome, "The periods of anticipation, which enter no average", phase="anticipation"
        ),
        "pretrends": _pretrends(outcome),
        "trade-off": _trade_off(outcome),
        "efficiency": _efficiency(outcome) if outcome.report.words.efficiency_heading else None,
    }


def _table(outcome: OutcomeView, title: str, by: str, found: list[Record]) -> PageTable | None:
    def table_row(row: Record) -> Row:
        name = {by.capitalize(): getattr(row, by) or "Overall"}
        counts = cells.treated(row, outcome) | {"Controls": count(row.n_controls)}
        return Row.of(name | cells.inference(row, outcome) | counts, key=row.level == "overall")

    return PageTable.of(title, map(table_row, found), "effects", cells.why_no_error(found))


def _cohort_figure(outcome: OutcomeView) -> Figure | None:
    cohorts = cells.shown(outcome.cohorts)
    if len(cohorts) < 2:
        return None
    labels, placed = [f"Cohort {row.cohort}" for row in cohorts], dict(enumerate(cohorts, start=1))
    drawing, note = under_overall(outcome, labels, placed, "cohort", lambda row: row.cohort)
    alt = f"Forest plot of cohort effects: {describe(outcome, cohorts)}."
    return Figure("Effect by cohort", drawing, alt, ("effects",), note)


def under_overall(
    outcome: OutcomeView,
    labels: list[str],
    placed: dict[int, Record],
    noun: str,
    name: Callable[[Record], str],
) -> tuple[canvas.Drawing, str]:
    """A forest plot whose row 0 is the overall effect, and its note."""
    overall = Series.of("Overall", {0: outcome.overall}, color=canvas.INK, marker="D")
    series = [overall, Series.of(noun, placed)]
    note = _interval_note(outcome, list(placed.values()), noun, name)
    note += f" {CUT_SHORT}" * intervals.extent(series)[1]
    return intervals.by_row(["Overall", *labels], series, "Effect"), note


def _interval_note(outcome: OutcomeView, rows: list[Record], noun: str, name: Callable[[Record], str]) -> str:
    note = f"With {outcome.report.level} intervals."
    note += " A cross has no standard error." * any(row.std_error is None for row in rows)
    return note + cells.borrowed(rows, noun, name)


def _event_table(outcome: OutcomeView) -> PageTable | None:
    found = outcome.rows("effects", level="event")

    def table_row(row: Record) -> Row:
        name = {"Event time": count(row.event_time) + " (reference)" * (row.phase == "reference")}
        band = {"Uniform band": outcome.digits.interval(row.band_low, row.band_high)}
        return Row.of(name | cells.inference(row, outcome) | band | cells.treated(row, outcome))

    title, start = "Effect by periods since treatment began", sum(row.event_time < 0 for row in found)
    return PageTable.of(title, map(table_row, found), "effects", cells.why_no_error(found), focus=start)


def _cell_table(outcome: OutcomeView, title: str, **only: str) -> PageTable | None:
    found = outcome.rows("effects", level="cell", **only)
    rows = (
        Row.of(
            {"Cohort": row.cohort, "Period": row.period, "Phase": row.phase} | cells.inference(row, outcome)
        )
        for row in found
    )
    return PageTable.of(title, rows, "effects", cells.why_no_error(found), text_columns=3)


def cell_figure(outcome: OutcomeView) -> Exhibit:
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
        "A row is a cohort, with its number of treated. The upright mark is its start, and a dash is a "
        "negative effect. Colours show no uncertainty, so small cohorts look the most dramatic; the source "
        "table has every interval. "
        f"Estimates beyond ±{digits(heat_map.reach(estimates))} take the darkest colour, and white has none."
        + " Earlier periods that the study conditions on are zero by construction."
        * any(map(cells.is_forced, rows)),
    )


def _calendar_figure(outcome: OutcomeView) -> Figure | None:
    rows, report = cells.shown(outcome.rows("effects", level="calendar")), outcome.report
    # For one cohort it would repeat the event study.
    if len(rows) < _FEWEST_WORTH_DRAWING or len(outcome.cohorts) < 2:
        return None
    whom = "of the episodes begun by then" if report.by_episodes else "on the units treated by then"
    if reach := outcome.study.estimation.window.post:
        whom += f", for their first {plural(reach, 'period')}"
    series = [Series.of("Effect", {report.position[row.period]: row for row in rows})]
    return Figure(
        f"Effect in each period {whom}",
        intervals.over_time(series, report.label(outcome.study.data.time), report.periods),
        f"Effects from {rows[0].period} to {rows[-1].period}: {describe(outcome, rows)}.",
        ("effects",),
        _interval_note(outcome, rows, "period", lambda row: row.period)
        + f" {SCALED}" * intervals.supported_extent(series)[1],
    )


def _pretrends(outcome: OutcomeView) -> Exhibit | None:
    if outcome.study.matching.fits_outcome:
        return synthetic.placebos(outcome)
    tests = {(row.cohort, row.test): row for row in outcome.rows("pretrends")}
    if all(cells.is_forced(row) or (row.estimate is None and row.p_value is None) for row in tests.values()):
        reason = cells.notes(tests.values()) or "A test needs a cohort with two pre-periods."
        return outcome.missing(f"No placebo or pre-trend test is possible. {reason}", "pretrends")

    slopes = [row for row in tests.values() if row.test == "trend" and not cells.is_forced(row)][:1]
    slope_digits = Digits.of(slopes[0]) if slopes else outcome.digits

    def table_row(cohort: str | None) -> Row:
        placebo, joint, trend = (tests.get((cohort, test)) for test in ("placebo", "joint", "trend"))
        joint = joint if joint and joint.p_value is not None else None
        shown = {
            "Cohort": cohort or "All cohorts",
            "Placebo (std. error)": cells.with_error(placebo, outcome.digits),
            "Placebo p": p_value(placebo and placebo.p_value),
            "Joint F": fixed(joint and joint.statistic),
            "Periods tested": count(joint and joint.n_periods),
            "Joint p": p_value(joint and joint.p_value),
            "Trend (std. error)": cells.with_error(trend, slope_digits),
            "Trend p": p_value(trend and trend.p_value),
        }
        return Row.of(shown, key=not cohort)

    cohorts = sorted(dict.fromkeys(cohort for cohort, _ in tests), key=lambda cohort: cohort is not None)
    return PageTable.of(
        "Placebo contrasts and pre-trend tests",
        map(table_row, cohorts),
        "pretrends",
        f"The placebo contrast is {design_words.reference(outcome.study)} less the mean of the earlier "
        "periods. The joint test takes "
        "as many of the nearest pre-periods as the sample can bear. The trend is the gap’s slope, per "
        "period. "
        + _farthest(outcome, tests.get((None, "farthest")))
        + cells.why_marked(tests.values())
        + cells.notes(row for row in tests.values() if row.p_value is None and not cells.is_forced(row)),
    )


def _farthest(outcome: OutcomeView, row: Record | None) -> str:
    if row is None or row.p_value is None:
        return ""
    return (
        "The baseline less the pre-period farthest from those that the study conditions on is "
        f"{cells.with_error(row, outcome.digits)}, {p_statement(row.p_value)}. "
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
        f"Cohort {cohort}, from {rows[0].neighbors} to {rows[-1].neighbors} neighbours: the standard error "
        f"goes from {outcome.digits(rows[0].std_error)} to {outcome.digits(rows[-1].std_error)} and the "
        f"worst imbalance from {fixed(rows[0].max_abs_smd)} to {fixed(rows[-1].max_abs_smd)}."
        for cohort, rows in cohorts.items()
    ]
    title = "What more neighbours would gain and cost"
    return Figure(title, matching.trade_off(cohorts), " ".join(described[:4]), ("efficiency",))


def _efficiency(outcome: OutcomeView) -> Exhibit | None:
    cohorts, digits = _efficiency_by_cohort(outcome), outcome.digits
    everything = outcome.rows("efficiency")
    none = "No efficiency bound can be estimated for this design."
    if not cohorts:
        reason = cells.notes(everything) or "It is defined for nearest-neighbour matching."
        return outcome.missing(f"{none} {reason}", "efficiency")
    by_neighbors = outcome.report.seeks_neighbors
    if not by_neighbors and all(row.std_error_bound is None for row in everything):
        return Absent(f"{none} {cells.notes(everything)}")
    rows = []
    for cohort, found in cohorts.items():
        rows += [Row([f"Cohort {cohort}"], "group")] * (by_neighbors and len(cohorts) > 1)
        for row in found:
            is_used = row.neighbors == outcome.study.matching.neighbors
            neighbors = f"{row.neighbors}{' (this study)' * is_used}"
            shown = ({"Neighbours": neighbors} if by_neighbors else {"Cohort": cohort}) | {
                "Estimate": digits(row.estimate),
                "Std. error": digits(row.std_error),
                "Bound": digits(row.std_error_bound),
                "α": fixed(row.alpha),
                "Worst imbalance": difference(row.max_abs_smd),
            }
            rows.append(Row.of(shown, key=is_used))
    return PageTable.of(
        "Precision by number of neighbours" if by_neighbors else "Precision by cohort",
        rows,
        "efficiency",
        "The bound is an estimate of the least standard error that any estimator could reach for the "
        "cohort, and α a constant in the excess over it. Imbalance is an absolute standardised difference. "
        + cells.notes(everything),
    )
