"""The data: when units adopt treatment, and what became of every unit in the file."""

from collections import Counter

from postmatch.findings.losses import IN_THE_POOL
from postmatch.report.exhibits import Exhibits, Figure, Row, Table
from postmatch.report.figures import bars
from postmatch.report.numbers import BLANK, MINUS, count
from postmatch.report.sections import reversals
from postmatch.report.view import OutcomeView, Record, StudyView, records, span
from postmatch.report.words import capitalized, listing, plural


def exhibits(outcome: OutcomeView) -> Exhibits:
    flow = reversals.episode_flow if outcome.report.by_episodes else _flow
    return {"flow": flow(outcome), "sample": _comparisons(outcome), "exposure": reversals.exposure(outcome)}


def preparation(report: StudyView) -> Table | None:
    rows = [
        Row(
            [
                f"{row.step}. {row.description}",
                row.note or BLANK,
                count(row.rows_before),
                count(row.rows_after),
            ]
        )
        for row in records(report.results.tables["preparation"])
    ]
    header = ["Step", "What happened", "Rows before", "Rows after"]
    title = "From the file to the panel"
    return (
        Table(title, header, rows, ("preparation",), text_columns=2, complete=True, prose=True)
        if rows
        else None
    )


def adoption(report: StudyView) -> Figure | None:
    if report.study.data.reversals != "error":
        return None  # Its strips would show treatment that lasts. The histories take its place.
    rows = sorted(records(report.results.tables["adoption"]), key=lambda row: row.cohort is None)
    labels = ["Never treated" if row.cohort is None else f"Cohort {row.cohort}" for row in rows]
    starts = [report.position.get(row.cohort, len(report.periods)) for row in rows]
    counts = [count(row.n_units) for row in rows]
    sizes = [f"{label}: {plural(row.n_units, 'unit')}" for label, row in zip(labels, rows, strict=True)]
    return Figure(
        "When treatment begins",
        bars.adoption(labels, starts, counts, report.periods, report.label(report.study.data.time)),
        f"Adoption over {plural(len(report.periods), 'period')}. {listing(sizes, most=12)}.",
        ("adoption",),
    )


def _flow(outcome: OutcomeView) -> Table:
    """Cohorts share their controls, so the controls not used follow from those that were."""
    sample, overall = outcome.rows("first_sample"), outcome.overall
    treated: Counter[str] = Counter()
    others: Counter[str] = Counter()
    for row in sample:
        treated[row.reason] += row.n_treated
        others[row.reason] += row.n_controls if row.cohort is None else 0
    n_treated = treated.total()
    n_others = outcome.report.results.source.n_units - n_treated
    never_only = outcome.study.matching.controls == "never"
    if never_only:
        incomplete = any(row.n_controls for row in sample if row.cohort and row.reason not in IN_THE_POOL)
        unused = outcome.report.words.unused + ", or incomplete" * incomplete
        others[unused if outcome.report.is_matched else "incomplete"] += (
            n_others - others.total() - overall.n_controls
        )

    def less(n: int) -> str:
        return MINUS + count(n) if n else BLANK

    lost = [
        reason for reason in {**treated, **others} if reason != "kept" and treated[reason] + others[reason]
    ]
    start = "After preparation" if outcome.report.results.source.steps else "In the file"
    left = n_others - others.total()
    # The losses are those of each cohort's first comparison.
    later = overall.n_treated - treated["kept"]
    return Table(
        "From the units in the file to the units used",
        ["Step", "Treated", "Other units"],
        [
            Row([start, count(n_treated), count(n_others)], "key"),
            *(Row([capitalized(why), less(treated[why]), less(others[why])], "less") for why in lost),
            *[Row(["Of these, used in a later comparison", f"+{count(later)}", BLANK], "less")] * (later > 0),
            Row(
                [
                    "Used in the estimate" if never_only else "Left to compare",
                    count(overall.n_treated),
                    count(left),
                ],
                "key",
            ),
        ],
        ("sample",),
        ""
        if never_only
        else f"Of all these, {count(overall.n_controls)} served as controls while untreated.",
    )


def _comparisons(outcome: OutcomeView) -> Table:
    comparisons: list[list[Record]] = []
    for row in (row for row in outcome.rows("sample") if row.cohort is not None):
        comparisons += [[]] * (row.reason == "kept")
        comparisons[-1].append(row)

    def table_row(rows: list[Record]) -> Row:
        def total(column: str, *reasons: str) -> int:
            return sum(getattr(row, column) for row in rows if not reasons or row.reason in reasons)

        counts = [total("n_treated"), total("n_treated", "kept"), total("n_controls")]
        counts += [total("n_controls", *IN_THE_POOL), total("n_controls", "kept")]
        return Row([rows[0].cohort, span(rows[0]) or BLANK, *map(count, counts)])

    may_end = outcome.study.data.reversals != "error"
    treated = outcome.report.treated_heading
    return Table(
        "Units in each comparison",
        [
            "Cohort",
            "Periods" if outcome.study.estimation.incomplete == "keep" or may_end else "Treated periods",
            treated,
            f"{treated} used",
            "Possible controls",
            "Eligible",
            "Controls used",
        ],
        [table_row(rows) for rows in comparisons],
        ("sample",),
        "Eligible controls have the outcome and every covariate. One unit can be a control for "
        "several cohorts.",
        text_columns=2,
    )
