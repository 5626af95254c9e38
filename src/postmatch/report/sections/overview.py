"""All outcomes side by side."""

from collections.abc import Callable
from dataclasses import replace
from types import SimpleNamespace
from typing import Any

from postmatch.report import design_words
from postmatch.report.exhibits import Exhibits, Figure, PageTable, Row
from postmatch.report.figures import canvas, intervals
from postmatch.report.figures.intervals import Series
from postmatch.report.numbers import BLANK, count, fixed, p_value
from postmatch.report.sections import cells, findings, joint_verdict, practice, size, trends
from postmatch.report.view import OutcomeView, Record, StudyView

NO_ERRORS = "These estimates have no standard errors."
OPENING_ROWS = 20
ROWS_PER_PAGE = 45
_WIDEST_COMMON_SCALE = 10
Cells = dict[str, tuple[str, Any]]
"""Under each heading, a cell's text and what it sorts by."""


def exhibits(report: StudyView) -> Exhibits:
    return {
        "overall-effects": _overall(report),
        "overall-adjusted": _adjusted(report),
        "overall-checks": _checks(report),
        "overall-pooled": _practice(report),
        "overall-tests": _tests(report),
        "overall-breakdown": _breakdown(report) if report.study.robustness.sensitivity else None,
    }


def by_evidence(report: StudyView) -> list[OutcomeView]:
    def weakness(outcome: OutcomeView) -> tuple[float, float]:
        row = outcome.overall
        return (2, 0) if row.p_value is None else (row.p_value, -abs(row.estimate / row.std_error))

    return sorted(report.outcomes, key=weakness)


def forests(report: StudyView) -> list[Figure]:
    """A forest plot that fits the first screen, then the other outcomes a page at a time."""
    ranked = by_evidence(report)
    errors = [outcome.overall.std_error for outcome in ranked if outcome.overall.std_error]
    # Dollars and log points cannot share an axis.
    rescaled = bool(errors) and max(errors) > _WIDEST_COMMON_SCALE * min(errors)
    ranked = [outcome for outcome in ranked if outcome.overall.std_error or not rescaled]
    starts = [0, *range(OPENING_ROWS, len(ranked), ROWS_PER_PAGE)] if len(ranked) > OPENING_ROWS + 4 else [0]

    def scaled(row: Record) -> Record:
        unit = row.std_error if rescaled else 1
        names = ("estimate", "conf_low", "conf_high")
        return SimpleNamespace(**{name: getattr(row, name) and getattr(row, name) / unit for name in names})

    def series(outcomes: list[OutcomeView], clear: bool, name: str, **style: str | bool) -> Series:
        placed = {at: scaled(one.overall) for at, one in enumerate(outcomes) if one.is_clear == clear}
        return Series.of(name, placed, **style)

    untested = any(outcome.overall.p_value is None for outcome in ranked)
    unclear = "Not significant" + ", or not tested" * untested if errors else "Not tested"
    figures = []
    for start, end in zip(starts, [*starts[1:], len(ranked)], strict=True):
        outcomes = ranked[start:end]
        both = [
            series(outcomes, True, "Significant after Holm’s adjustment"),
            series(outcomes, False, unclear, color=canvas.GREY, marker="s", hollow=True),
        ]
        axis = "Effect, in its own standard errors" if rescaled else "Effect, in each outcome’s own units"
        which = f": {start + 1} to {end} of {len(ranked)}" * (len(starts) > 1)
        figures.append(
            Figure(
                f"Overall effects, strongest evidence first{which}",
                intervals.by_row([outcome.label for outcome in outcomes], both, axis, legend=True),
                f"Forest plot of {len(outcomes)} outcomes, of which {both[0].at.size} are significant after "
                "Holm’s adjustment. The table of overall effects has every figure.",
                ("effects",),
                (f"Lines are {report.level} intervals for one outcome at a time." if errors else NO_ERRORS)
                + cells.borrowed(
                    [o.overall for o in outcomes], "outcome", lambda row: report.label(row.outcome)
                )
                + " The outcomes’ scales differ too much to share an axis." * rescaled
                + " The largest of many estimates tend to overstate their effects." * (start == 0),
            )
        )
    return figures


def _table(
    report: StudyView, title: str, columns: Callable[[OutcomeView], Cells], source: str, note: str
) -> PageTable:
    rows = []
    for outcome in report.outcomes:
        found = columns(outcome)
        texts, values = zip(*found.values(), strict=True)
        link = outcome.page if report.has_outcome_pages else None
        rows.append(Row([outcome.label, *texts], order=[outcome.name, *values], link=link))
    header = ["Outcome", *found]
    return PageTable(
        title, header, rows, source.split(), note, complete=True, sortable=report.has_outcome_pages
    )


def _cell(written: Callable[[Any], str], row: Record | None, column: str) -> tuple[str, Any]:
    value = row and getattr(row, column)
    return written(value), value


def _overall(report: StudyView) -> PageTable:
    def columns(outcome: OutcomeView) -> Cells:
        row, warnings = outcome.overall, findings.sorted_for(outcome).n_warnings
        texts, values = (
            cells.inference(row, outcome),
            (row.estimate, row.std_error, row.conf_low, row.p_value),
        )
        return dict(zip(texts, zip(texts.values(), values, strict=True), strict=True)) | {
            "Holm p": _cell(p_value, row, "p_holm"),
            report.treated_heading: _cell(count, row, "n_treated"),
            "Warnings": (count(warnings), warnings),
        }

    failed = [
        Row([report.label(name), why, *[BLANK] * 6], order=[name, *[None] * 7])
        for names, why in ((report.not_estimated, "not estimated"), (report.hidden.outcomes, "hidden"))
        for name in names
    ]
    note = "Holm’s p allows for testing all the outcomes together; the intervals do not. "
    note += cells.why_no_error(outcome.overall for outcome in report.outcomes)
    table = _table(report, "Overall effect on each outcome", columns, "effects", note)
    return replace(table, rows=[*table.rows, *failed])


def _adjusted(report: StudyView) -> PageTable:
    headings = {"p": "p_value", "Holm p": "p_holm", "Stepdown p": "p_stepdown", "q": "q_value"}

    def columns(outcome: OutcomeView) -> Cells:
        return {heading: _cell(p_value, outcome.overall, name) for heading, name in headings.items()}

    note = (
        "Holm’s p and the stepdown p limit the chance of any false finding; the stepdown gains from outcomes "
        "that move together. q limits the expected share of findings that are false."
    )
    return _table(report, "Three ways to allow for many outcomes", columns, "effects", note)


def _checks(report: StudyView) -> PageTable:
    def columns(outcome: OutcomeView) -> Cells:
        row, doubts = outcome.overall, joint_verdict.doubts(outcome)
        in_logs = " (log)" if size.scale(outcome).startswith("log") else ""
        share = size.shares(outcome)[0]
        return {
            "Estimate": _cell(outcome.digits, row, "estimate"),
            "Baseline mean": (size.baseline(outcome), row.baseline_mean),
            "Percentage": (
                BLANK if share is None else size.as_percent(outcome, share) + in_logs,
                share,
            ),
            "Holm p": _cell(p_value, row, "p_holm"),
            "In doubt for": (", ".join(doubts) or BLANK, len(doubts)),
        }

    note = (
        "A percentage is of what the treated’s mean would have been, unless the study asks for one of the "
        "baseline. That assumes that the outcome is an amount, and no log or index; there is none for an "
        "outcome that can be negative. "
    )
    if any(size.scale(outcome).startswith("log") for outcome in report.outcomes):
        note += "With “log”, the outcome is taken to be a natural log. "
    note += "A check that cannot be made raises no doubt here."
    title = "The size of each effect, and the checks that put it in doubt"
    return _table(report, title, columns, "effects", note)


def _practice(report: StudyView) -> PageTable:
    def columns(outcome: OutcomeView) -> Cells:
        shown = {"Reported": _cell(outcome.digits, outcome.overall, "estimate")}
        for name in ("unmatched", "matched"):
            row = outcome.row("pooled", specification=name)
            shown[report.worded("pooled", practice.POOLED[name])] = _cell(outcome.digits, row, "estimate")
        pooling = outcome.row("decomposition", component="pooling")
        shown["Of which pooling"] = _cell(outcome.digits, pooling, "value")
        return shown | {"Naive ÷ adjusted error": _cell(fixed, outcome.row("variance", cohort=None), "ratio")}

    needs = f"the {report.words.adjusted} regression needs never-treated units"
    if report.by_episodes:
        needs = "the regressions need each unit to have one start"
    title = "The pooled regression and the naive standard error, for each outcome"
    note = f"A dash: {needs}, and the ratio a standard error."
    return _table(report, title, columns, "pooled decomposition variance", note)


def _breakdown(report: StudyView) -> PageTable:
    def columns(outcome: OutcomeView) -> Cells:
        relative, smooth = (
            outcome.row("breakdown", target="overall", restriction=name) for name in trends.RESTRICTIONS
        )
        return {
            "Estimate": _cell(outcome.digits, outcome.overall, "estimate"),
            f"From {design_words.reference(report.study)}": _cell(outcome.digits, relative, "estimate"),
            "Bias of a missed drift": _cell(outcome.digits, outcome.row("power", power=0.5), "bias"),
            "Relative breakdown": (trends.breakdown_text(relative), relative and relative.breakdown),
            "Smooth breakdown": (trends.breakdown_text(smooth), smooth and smooth.breakdown),
        }

    title = "How far each overall effect survives trends that are not parallel"
    note = (
        "The drift is the one that the trend test would miss half of the time. Breakdown values take "
        "one outcome at a time. A dash: the source table’s note says why there is none."
    )
    return _table(report, title, columns, "breakdown power", note)


def _tests(report: StudyView) -> PageTable:
    def columns(outcome: OutcomeView) -> Cells:
        tests = {
            name: outcome.row("pretrends", test=name, cohort=None) for name in ("placebo", "joint", "trend")
        }
        placebo = tests["placebo"]
        shown = {
            "Placebo (std. error)": (cells.with_error(placebo, outcome.digits), placebo and placebo.estimate)
        }
        return shown | {
            f"{name.capitalize()} p": _cell(p_value, row, "p_value") for name, row in tests.items()
        }

    note = "These p-values are not adjusted: about one in twenty falls below 0.05 by chance. "
    note += "A dash: no test is possible. "
    note += cells.why_marked(one.row("pretrends", test="placebo", cohort=None) for one in report.outcomes)
    title = "Placebo contrasts and pre-trend tests, for each outcome"
    return _table(report, title, columns, "pretrends", note)
