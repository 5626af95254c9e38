"""The effect in each subgroup, and how the groups differ."""

from postmatch.inference.estimates import BORROWED
from postmatch.report.exhibits import Exhibit, Exhibits, Figure, Row, Table
from postmatch.report.figures import canvas, intervals
from postmatch.report.figures.intervals import Series
from postmatch.report.numbers import count, fixed, p_statement, p_value
from postmatch.report.sections import cells
from postmatch.report.sections.answer import CUT_SHORT
from postmatch.report.view import OutcomeView, Record


def exhibits(outcome: OutcomeView) -> Exhibits:
    if not outcome.study.estimation.subgroups:
        return dict.fromkeys(("subgroups", "subgroup-effects"))
    return {"subgroups": _figure(outcome), "subgroup-effects": _table(outcome)}


def _name(outcome: OutcomeView, row: Record) -> str:
    return f"{outcome.report.label(row.by)}: {row.group}"


def _figure(outcome: OutcomeView) -> Figure | None:
    rows = [row for row in outcome.rows("subgroups", level="overall") if row.estimate is not None]
    if not rows:
        return None
    labels, at = ["Overall"], []
    for row, before in zip(rows, [None, *rows], strict=False):
        labels += [f"By {outcome.report.label(row.by)}:"] * (before is None or before.by != row.by) + [
            row.group
        ]
        at.append(len(labels) - 1)
    series = [
        Series.of("Overall", [0], [outcome.overall], color=canvas.INK, marker="D"),
        Series.of("Subgroup", at, rows),
    ]
    described = [f"{_name(outcome, row)}, {outcome.digits(row.estimate)}" for row in rows]
    return Figure(
        "Effect by subgroup",
        intervals.by_row(labels, series, "Effect"),
        f"Forest plot of the effects in {len(rows)} subgroups: {'; '.join(described[:8])}.",
        ("subgroups",),
        f"With {outcome.report.level} intervals."
        + " A cross has no standard error." * any(row.std_error is None for row in rows)
        + cells.borrowed(rows, "the group", lambda row: _name(outcome, row))
        + f" {CUT_SHORT}" * intervals.extent(series)[1],
    )


def _table(outcome: OutcomeView) -> Exhibit:
    rows, notes, digits = [], [], outcome.digits
    for by in outcome.study.estimation.subgroups:
        if not (groups := outcome.rows("subgroups", by=by, level="overall")):
            continue
        label, test = outcome.report.label(by), outcome.row("subgroups", by=by, level="equality")
        gaps = {row.group: row for row in outcome.rows("subgroups", by=by, level="difference")}
        heading = label
        if test and test.p_value is not None:
            heading += f" (test of equal effects: F = {fixed(test.statistic)}, {p_statement(test.p_value)})"
        rows.append(Row([heading], "group"))
        first = next((gap.versus for gap in gaps.values()), None)
        for row in groups:
            gap = gaps.get(row.group)
            own = [cells.with_error(row, digits), digits.interval(row.conf_low, row.conf_high)]
            apart = [
                "reference" if row.group == first else cells.with_error(gap, digits),
                p_value(gap and gap.p_value),
            ]
            rows.append(Row([row.group, *own, *apart, count(row.n_treated), count(row.n_controls)]))
        if groups[0].pool == "whole":
            who = "units without an episode" if outcome.report.by_episodes else "never-treated"
            notes.append(f"{label} is blank for the {who}, so its groups share the whole pool.")
        explained = [row for row in (*groups, *gaps.values()) if row.note not in (None, BORROWED)]
        notes += [
            f"{_name(outcome, row)}{', its difference' * (row.level != 'overall')}. {row.note}"
            for row in explained
        ]
        notes += [f"{label}. {test.note}"] if test and test.note else []
    if not rows:
        return outcome.missing("No subgroup can be estimated.", "subgroups")
    marked = cells.why_marked(row for row in outcome.rows("subgroups") if row.level != "event")
    more = [f"The source table has {len(notes) - 6} more notes."] * (len(notes) > 6)
    return Table(
        "Effects in subgroups, and their differences",
        [
            "Group",
            "Effect (std. error)",
            f"{outcome.report.level} interval",
            "Difference (std. error)",
            "Its p",
            outcome.report.treated_heading,
            "Controls",
        ],
        rows,
        ("subgroups",),
        marked + " ".join([*notes[:6], *more]),
    )
