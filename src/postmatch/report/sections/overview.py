"""All outcomes side by side."""

from types import SimpleNamespace

from postmatch.report.exhibits import Exhibits, Figure, Row, Table
from postmatch.report.figures import canvas, intervals
from postmatch.report.figures.intervals import Series
from postmatch.report.numbers import BLANK, count, fixed, p_value
from postmatch.report.sections import cells, joint_verdict, practice, size, trends
from postmatch.report.sections.verdict import is_clear
from postmatch.report.view import OutcomeView, Record, StudyView

NO_ERRORS = "These estimates have no standard errors."
OPENING_ROWS = 20
ROWS_PER_PAGE = 45
_WIDEST_COMMON_SCALE = 10


def exhibits(report: StudyView) -> Exhibits:
    return {
        "overall-effects": _overall(report),
        "overall-checks": _checks(report),
        "overall-pooled": _practice(report),
        "overall-tests": _tests(report),
        "overall-breakdown": _breakdown(report) if report.study.robustness.sensitivity else None,
    }


def clear_effects(report: StudyView) -> list[OutcomeView]:
    return [outcome for outcome in report.outcomes if is_clear(outcome)]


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
        at = [row for row, outcome in enumerate(outcomes) if is_clear(outcome) == clear]
        return Series.of(name, at, [scaled(outcomes[row].overall) for row in at], **style)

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


def _row(outcome: OutcomeView, texts: list[str], values: list[float | None]) -> Row:
    link = outcome.page if outcome.report.has_outcome_pages else None
    return Row([outcome.label, *texts], order=[outcome.name, *values], link=link)


def _table(
    report: StudyView, title: str, header: list[str], rows: list[Row], *source: str, note: str
) -> Table:
    return Table(
        title, ["Outcome", *header], rows, source, note, complete=True, sortable=report.has_outcome_pages
    )


def _overall(report: StudyView) -> Table:
    def table_row(outcome: OutcomeView) -> Row:
        row = outcome.overall
        warnings = sum(notice.severity != "info" for notice in outcome.notices)
        return _row(
            outcome,
            [
                *cells.inference(row, outcome.digits),
                p_value(row.p_holm),
                count(row.n_treated),
                count(warnings),
            ],
            [row.estimate, row.std_error, row.conf_low, row.p_value, row.p_holm, row.n_treated, warnings],
        )

    failed = [
        Row([report.label(name), why, *[BLANK] * 6], order=[name, *[None] * 7])
        for names, why in ((report.not_estimated, "not estimated"), (report.hidden.outcomes, "hidden"))
        for name in names
    ]
    return _table(
        report,
        "Overall effect on each outcome",
        [
            *cells.inference_header(report),
            "Holm p",
            report.treated_heading,
            "Warnings",
        ],
        [*map(table_row, report.outcomes), *failed],
        "effects",
        note="Holm’s p allows for testing all the outcomes together; the intervals do not. "
        + cells.why_no_error(outcome.overall for outcome in report.outcomes),
    )


def _checks(report: StudyView) -> Table:
    def table_row(outcome: OutcomeView) -> Row:
        row, doubts = outcome.overall, joint_verdict.doubts(outcome)
        in_logs = " (log)" if size.scale(outcome).startswith("log") else ""
        share = size.share(outcome, row.estimate)
        percentage = BLANK if share is None else size.percentage(outcome, row.estimate) + in_logs
        texts = [outcome.digits(row.estimate), size.baseline(outcome), percentage, p_value(row.p_holm)]
        values = [row.estimate, row.baseline_mean, share, row.p_holm, len(doubts)]
        return _row(outcome, [*texts, ", ".join(doubts) or BLANK], values)

    return _table(
        report,
        "The size of each effect, and the checks that put it in doubt",
        ["Estimate", "Baseline mean", "Percentage", "Holm p", "In doubt for"],
        [*map(table_row, report.outcomes)],
        "effects",
        note="A percentage is of the treated’s baseline mean; "
        "there is none for an outcome that can be negative. "
        + "With “log”, the outcome is taken to be a natural log. "
        * any(size.scale(outcome).startswith("log") for outcome in report.outcomes)
        + "A check that cannot be made raises no doubt here.",
    )


def _practice(report: StudyView) -> Table:
    def table_row(outcome: OutcomeView) -> Row:
        pooled = [outcome.row("pooled", specification=name) for name in ("unmatched", "matched")]
        pooling, variance = (
            outcome.row("decomposition", component="pooling"),
            outcome.row("variance", cohort=None),
        )
        values = [
            outcome.overall.estimate,
            *(row and row.estimate for row in pooled),
            pooling and pooling.value,
        ]
        ratio = variance and variance.ratio
        return _row(outcome, [*map(outcome.digits, values), fixed(ratio)], [*values, ratio])

    names = {name: report.worded("pooled", label) for name, label in practice.POOLED.items()}
    needs = f"the {report.words.adjusted} regression needs never-treated units"
    if report.by_episodes:
        needs = "the regressions need each unit to have one start"
    return _table(
        report,
        "The pooled regression and the naive standard error, for each outcome",
        ["Reported", names["unmatched"], names["matched"], "Of which pooling", "Naive ÷ adjusted error"],
        [*map(table_row, report.outcomes)],
        "pooled",
        "decomposition",
        "variance",
        note=f"A dash: {needs}, and the ratio a standard error.",
    )


def _breakdown(report: StudyView) -> Table:
    def table_row(outcome: OutcomeView) -> Row:
        rows = [outcome.row("breakdown", target="overall", restriction=name) for name in trends.RESTRICTIONS]
        power = outcome.row("power", power=0.5)
        effects = [outcome.overall.estimate, rows[0] and rows[0].estimate, power and power.bias]
        texts = [*map(outcome.digits, effects), *map(trends.breakdown_text, rows)]
        return _row(outcome, texts, [*effects, *(row and row.breakdown for row in rows)])

    return _table(
        report,
        "How far each overall effect survives trends that are not parallel",
        [
            "Estimate",
            "From the last pre-period",
            "Bias of a missed drift",
            "Relative breakdown",
            "Smooth breakdown",
        ],
        [*map(table_row, report.outcomes)],
        "breakdown",
        "power",
        note="The drift is the one that the trend test would miss half of the time. Breakdown values take "
        "one outcome at a time. A dash: the source table’s note says why there is none.",
    )


def _tests(report: StudyView) -> Table:
    def table_row(outcome: OutcomeView) -> Row:
        placebo, joint, trend = (
            outcome.row("pretrends", test=test, cohort=None) for test in ("placebo", "joint", "trend")
        )
        p_values = [row and row.p_value for row in (placebo, joint, trend)]
        texts = [cells.with_error(placebo, outcome.digits), *map(p_value, p_values)]
        return _row(outcome, texts, [placebo and placebo.estimate, *p_values])

    return _table(
        report,
        "Placebo contrasts and pre-trend tests, for each outcome",
        ["Placebo (std. error)", "Placebo p", "Joint p", "Trend p"],
        [*map(table_row, report.outcomes)],
        "pretrends",
        note="These p-values are not adjusted: about one in twenty falls below 0.05 by chance. "
        "A dash: no test is possible. "
        + cells.why_marked(
            outcome.row("pretrends", test="placebo", cohort=None) for outcome in report.outcomes
        ),
    )
