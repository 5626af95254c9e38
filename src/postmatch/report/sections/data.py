"""The data: when units adopt treatment, and what became of every unit in the file."""

from collections import Counter

from postmatch.design.plan import NOT_ELIGIBLE, NOT_ELIGIBLE_AS_CONTROL
from postmatch.findings.losses import IN_THE_POOL
from postmatch.report.exhibits import Exhibits, Figure, PageTable, Row
from postmatch.report.figures import bars
from postmatch.report.numbers import BLANK, MINUS, count
from postmatch.report.sections import reversals
from postmatch.report.view import OutcomeView, Record, StudyView, records, span
from postmatch.report.words import capitalized, listing, plural

_EXCLUDED = {NOT_ELIGIBLE: "Not eligible", NOT_ELIGIBLE_AS_CONTROL: "Not eligible as a control"}


def exhibits(outcome: OutcomeView) -> Exhibits:
    return {"flow": _flow(outcome), "sample": _comparisons(outcome), "exposure": reversals.exposure(outcome)}


def preparation(report: StudyView) -> PageTable | None:
    def table_row(row: Record) -> Row:
        words = {"Step": f"{row.step}. {row.description}", "What happened": row.note or BLANK}
        return Row.of(words | {"Rows before": count(row.rows_before), "Rows after": count(row.rows_after)})

    title, rows = "From the file to the panel", map(table_row, records(report.results.tables["preparation"]))
    return PageTable.of(title, rows, "preparation", text_columns=2, complete=True, prose=True)


def adoption(report: StudyView) -> Figure | None:
    if report.study.data.reversals != "error":
        return None  # Its strips would show treatment that lasts. The histories take its place.
    rows = sorted(records(report.results.tables["adoption"]), key=lambda row: row.cohort is None)
    untreated = "Untreated at the end" if report.study.matching.delay else "Never treated"
    labels = [untreated if row.cohort is None else f"Cohort {row.cohort}" for row in rows]
    starts = [report.position.get(row.cohort, len(report.periods)) for row in rows]
    counts = [count(row.n_units) for row in rows]
    sizes = [f"{label}: {plural(row.n_units, 'unit')}" for label, row in zip(labels, rows, strict=True)]
    return Figure(
        "When treatment begins",
        bars.adoption(labels, starts, counts, report.periods, report.label(report.study.data.time)),
        f"Adoption over {plural(len(report.periods), 'period')}. {listing(sizes, most=12)}.",
        ("adoption",),
    )


def _flow(outcome: OutcomeView) -> PageTable:
    """Cohorts share their controls, so the controls not used follow from those that were."""
    sample, overall = outcome.rows("first_sample"), outcome.overall
    treated: Counter[str] = Counter()
    others: Counter[str] = Counter()
    for row in sample:
        treated[row.reason] += row.n_treated
        others[row.reason] += row.n_controls if row.cohort is None else 0
    start = "After preparation" if outcome.report.results.source.steps else "In the file"
    # The losses are those of each cohort's first comparison.
    later = overall.n_treated - treated["kept"]
    if outcome.report.by_episodes:
        return _episode_flow(outcome, start, treated, later)
    n_treated = treated.total()
    n_others = outcome.report.results.source.n_units - n_treated
    never_only = outcome.study.matching.controls == "never"
    if never_only:
        lacking = "not eligible or " * bool(outcome.study.matching.conditions) + "incomplete"
        incomplete = any(row.n_controls for row in sample if row.cohort and row.reason not in IN_THE_POOL)
        unused = outcome.report.words.unused + f", or {lacking}" * incomplete
        others[unused if outcome.report.is_matched else lacking] += (
            n_others - others.total() - overall.n_controls
        )

    def less(n: int) -> str:
        return MINUS + count(n) if n else BLANK

    lost = [
        reason for reason in {**treated, **others} if reason != "kept" and treated[reason] + others[reason]
    ]
    left = n_others - others.total()
    end = "Used in the estimate" if never_only else "Left to compare"
    rows = [
        Row([start, count(n_treated), count(n_others)], "key"),
        *(Row([capitalized(why), less(treated[why]), less(others[why])], "less") for why in lost),
        *[Row(["Of these, used in a later comparison", f"+{count(later)}", BLANK], "less")] * (later > 0),
        Row([end, count(overall.n_treated), count(left)], "key"),
    ]
    when = " while untreated" * (outcome.study.matching.controls != "at_risk")
    note = f"Of all these, {count(overall.n_controls)} served as controls{when}." * (not never_only)
    header = ["Step", "Treated", "Other units"]
    return PageTable("From the units in the file to the units used", header, rows, ("sample",), note)


def _episode_flow(outcome: OutcomeView, start: str, episodes: Counter[str], later: int) -> PageTable:
    """Units are lost whole, and then episodes one by one."""
    sample, overall, source = outcome.rows("first_sample"), outcome.overall, outcome.report.results.source
    units = {row.reason: row.n_controls for row in sample if row.cohort is None}
    lost = {why: n for why, n in episodes.items() if n and why != "kept"}
    left = source.n_units - sum(units.values())
    return PageTable(
        "From the units in the file to the episodes used",
        ["Step", "Units", "Episodes"],
        [
            Row([start, count(source.n_units), BLANK], "key"),
            *(Row([capitalized(why), MINUS + count(n), BLANK], "less") for why, n in units.items()),
            Row(["Left to compare", count(left), count(episodes.total())], "key"),
            *(Row([capitalized(why), BLANK, MINUS + count(n)], "less") for why, n in lost.items()),
            *[Row(["Of these, used in a later comparison", BLANK, f"+{count(later)}"], "less")] * (later > 0),
            Row(["Used as treated", count(overall.n_treated_units), count(overall.n_treated)], "key"),
        ],
        ("sample", "effects"),
        f"{capitalized(plural(overall.n_controls, 'unit'))} served as controls. A unit can be treated in one "
        "cohort and a control in another.",
    )


def _comparisons(outcome: OutcomeView) -> PageTable | None:
    comparisons: list[list[Record]] = []
    for row in (row for row in outcome.rows("sample") if row.cohort is not None):
        comparisons += [[]] * (row.reason == "kept")
        comparisons[-1].append(row)

    def table_row(rows: list[Record]) -> Row:
        def total(column: str, *reasons: str) -> int:
            return sum(getattr(row, column) for row in rows if not reasons or row.reason in reasons)

        shown = {
            "Cohort": rows[0].cohort,
            "Periods" if may_lapse else "Treated periods": span(rows[0]) or BLANK,
            treated: count(total("n_treated")),
            f"{treated} used": count(total("n_treated", "kept")),
            "Possible controls": count(total("n_controls")),
            **{_EXCLUDED[reason]: count(total("n_controls", reason)) for reason in excluded},
            "Complete": count(total("n_controls", *IN_THE_POOL)),
            "Controls used": count(total("n_controls", "kept")),
        }
        return Row.of(shown)

    excluded = [reason for reason in _EXCLUDED if outcome.rows("sample", reason=reason)]
    may_lapse = outcome.study.estimation.incomplete == "keep" or outcome.study.data.reversals != "error"
    treated = outcome.report.treated_heading
    note = "Complete controls meet any conditions, and have the outcome and every covariate. "
    note += "One unit can be a control for several cohorts."
    return PageTable.of(
        "Units in each comparison", map(table_row, comparisons), "sample", note, text_columns=2
    )
