"""The overall effect under other designs, and without a cohort or a cluster."""

from collections import defaultdict

from postmatch.findings.imbalance import IMBALANCE
from postmatch.inference.estimates import BORROWED
from postmatch.report.exhibits import Exhibit, Exhibits, Figure, PageTable, Row
from postmatch.report.figures import canvas, designs, intervals
from postmatch.report.figures.intervals import Series
from postmatch.report.numbers import BLANK, difference, p_value, percent
from postmatch.report.sections import cells
from postmatch.report.sections.answer import CUT_SHORT
from postmatch.report.view import OutcomeView, Record, StudyView
from postmatch.report.words import capitalized, plural
from postmatch.study.alternatives import REPORTED, named

_IMBALANCE = "Imbalance is the largest absolute standardised difference in a covariate, over all cohorts."


def exhibits(outcome: OutcomeView) -> Exhibits:
    return {
        "specification-curve": _curve(outcome),
        "alternatives": _alternatives(outcome),
        "leave-one-out": _left_out_figure(outcome),
        "leave-one-out-table": _left_out_table(outcome),
    }


def design_name(outcome: OutcomeView, row: Record) -> str:
    if row.alternative in named(outcome.study):
        return str(row.alternative)
    return outcome.report.worded("alternatives", row.description)


def is_balanced(row: Record) -> bool:
    return bool((row.max_abs_smd or 0) <= IMBALANCE)


def in_same_units(row: Record) -> bool:
    """Only then is there a difference from the reported estimate."""
    return row.alternative == REPORTED or row.difference is not None


def _curve(outcome: OutcomeView) -> Figure | None:
    rows = [row for row in outcome.rows("alternatives") if row.estimate is not None and in_same_units(row)]
    if len(rows) < 2 or rows[0].alternative != REPORTED:
        return None
    # Rounding must not decide the order of designs that come to the same.
    scale = max(abs(row.estimate) for row in rows) or 1
    rows.sort(key=lambda row: round(row.estimate / scale, 9))
    placed: dict[str, dict[int, Record]] = defaultdict(dict)
    balanced = "Alternative" if rows[0].max_abs_smd is None else "Balanced"
    for place, row in enumerate(rows):
        kind = "Reported" if row.alternative == REPORTED else balanced if is_balanced(row) else "Not balanced"
        placed[kind][place] = row
    series = [
        Series.of("Reported", placed["Reported"], color=canvas.INK, marker="D"),
        Series.of(balanced, placed[balanced]),
        Series.of("Not balanced", placed["Not balanced"], color=canvas.ORANGE, marker="s", hollow=True),
    ]
    labels, digits = [design_name(outcome, row) for row in rows], outcome.digits
    note = f"With {outcome.report.level} intervals."
    note += f" {_IMBALANCE} The dashed line is at {IMBALANCE}." * any(r.max_abs_smd is not None for r in rows)
    return Figure(
        "The overall effect under other designs",
        designs.against_reported(labels, series, series[0], [row.max_abs_smd for row in rows]),
        f"Specification curve of the reported design and {plural(len(rows) - 1, 'alternative')}, from "
        f"{digits(rows[0].estimate)} ({labels[0]}) to {digits(rows[-1].estimate)} ({labels[-1]}). "
        f"The reported effect is {digits(outcome.overall.estimate)}.",
        ("alternatives",),
        note
        + cells.borrowed(rows, "the design", lambda row: design_name(outcome, row))
        + f" {CUT_SHORT}" * intervals.extent(series)[1],
    )


def _alternatives(outcome: OutcomeView) -> PageTable | None:
    rows = outcome.rows("alternatives")

    def table_row(row: Record) -> Row:
        shown = (
            {"Design": design_name(outcome, row)}
            | cells.inference(row, outcome)
            | cells.treated(row, outcome)
        )
        return Row.of(shown | {"Imbalance": difference(row.max_abs_smd)}, key=row.alternative == REPORTED)

    notes = [
        f"{row.alternative} has {row.description}." for row in rows if row.alternative in named(outcome.study)
    ]
    notes += [
        f"{design_name(outcome, row)}: {row.note}"
        for row in rows
        if row.estimate is None or not in_same_units(row)
    ]
    estimated = [row for row in rows if row.estimate is not None]
    note = " ".join(filter(None, [*notes, cells.why_no_error(estimated)]))
    return PageTable.of("Alternative designs", map(table_row, rows), "alternatives", note)


def _left_out(outcome: OutcomeView) -> list[tuple[str, Record]]:
    """Cohorts in order of time, and then clusters from the most influential."""
    noun = "Cluster" if outcome.study.data.cluster else "Unit"
    clusters = outcome.rows("leave_one_out", kind="cluster")
    clusters.sort(key=lambda row: -abs(row.estimate - outcome.overall.estimate))
    cohorts = [(f"Cohort {row.left_out}", row) for row in outcome.rows("leave_one_out", kind="cohort")]
    return cohorts + [(f"{noun} {row.left_out}", row) for row in clusters]


def _left_out_figure(outcome: OutcomeView) -> Figure | None:
    if not (found := _left_out(outcome)):
        return None
    labels, rows = zip(*found, strict=True)

    def of(kind: str, noun: str, **style: object) -> Series:
        placed = {place: row for place, row in enumerate(rows) if row.kind == kind}
        # These have no intervals by design, and must not be drawn as if they lacked one.
        return Series.of(f"Without a {noun}", placed, is_reference=True, **style)

    noun = "cluster" if outcome.study.data.cluster else "unit"
    series = [of("cohort", "cohort"), of("cluster", noun, color=canvas.GREY, marker="s")]
    low, high = (outcome.digits(extreme(row.estimate for row in rows)) for extreme in (min, max))
    return Figure(
        "The overall effect without "
        + "each cohort, and without " * (rows[0].kind == "cohort")
        + f"the most influential treated {noun}s",
        designs.against_reported(labels, series, Series.of("Reported", {0: outcome.overall})),
        f"The effect of {outcome.digits(outcome.overall.estimate)} ranges from {low} to {high}.",
        ("leave_one_out",),
        "The dashed line is the reported effect." + f" {BORROWED}" * (outcome.overall.note == BORROWED),
    )


def _left_out_table(outcome: OutcomeView) -> Exhibit:
    digits, overall = outcome.digits, outcome.overall.estimate
    rows = [
        Row([name, percent(row.share, 1), digits(row.estimate), digits(row.estimate - overall)])
        for name, row in _left_out(outcome)
    ]
    if not rows:
        return outcome.missing("With one treated unit or cluster, nothing can be left out.", "leave_one_out")
    note = "All other treated units keep their controls, and a cluster’s untreated units stay in use."
    if outcome.report.by_episodes:
        note = "Only episodes are left out: their units still serve as controls for the others."
    note += " The source table has the names." * (not outcome.study.report.name_units)
    share = "Share of the weight" if outcome.study.data.weights else "Share of the treated"
    header = ["Without", share, "Overall effect", "Change"]
    return PageTable("Leaving one out", header, rows, ("leave_one_out",), note)


def overview(report: StudyView) -> PageTable:
    """A row for each of many outcomes."""
    by = report.study.estimation.subgroups

    def table_row(outcome: OutcomeView) -> Row:
        balanced = [
            row for row in outcome.rows("alternatives") if row.estimate is not None and is_balanced(row)
        ]
        cells_of = [outcome.digits(outcome.overall.estimate)]
        order: list[float | str | None] = [outcome.label, outcome.overall.estimate]
        for rows in (balanced, outcome.rows("leave_one_out")):
            values = [row.estimate for row in rows]
            cells_of.append(" to ".join(map(outcome.digits, (min(values), max(values)))) if values else BLANK)
            order.append(min(values, default=None))
        tests = [outcome.row("subgroups", by=column, level="equality") for column in by]
        p_values = [test and test.p_value for test in tests]
        return Row([outcome.label, *cells_of, *map(p_value, p_values)], "", [*order, *p_values], outcome.page)

    return PageTable(
        "How far each effect moves",
        ["Outcome", "Effect", "Balanced designs", "Leaving one out"]
        + [f"{capitalized(report.label(column))}: p" for column in by],
        [*map(table_row, report.outcomes)],
        ("alternatives", "leave_one_out", *["subgroups"] * bool(by)),
        f"The ranges are those of the designs with no standardised difference above {IMBALANCE}, and of the "
        "effect without one cohort or treated cluster."
        + " Each p tests that a column’s subgroups have one effect, without any adjustment."
        * bool(by),
        sortable=True,
    )
