"""The tables as journals print them: outcomes as columns, and each standard error beneath its estimate."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence

from postmatch.report.exhibits import Exhibits, PageTable, Row
from postmatch.report.numbers import BLANK, Digits, count, difference, fixed, p_value
from postmatch.report.sections import alternatives, cells
from postmatch.report.view import OutcomeView, Record, StudyView
from postmatch.report.words import listing

MOST_COLUMNS = 5
_STARS = (0.1, 0.05, 0.01)


def exhibits(report: StudyView) -> Exhibits:
    """A table with many outcomes goes on in further ones, named `-2`, `-3` and so on."""
    n_outcomes, n_parts = len(report.outcomes), math.ceil(len(report.outcomes) / MOST_COLUMNS)
    parts = [
        report.outcomes[part * n_outcomes // n_parts : (part + 1) * n_outcomes // n_parts]
        for part in range(n_parts)
    ]
    kinds = {
        "main": _main,
        "summaries": _summaries,
        "event-study": _event_study,
        "designs": _designs,
        "subgroups": _subgroups,
    }
    found = {kind: [make(_Columns(report, part)) for part in parts] for kind, make in kinds.items()}
    samples = [peers[0] for peers in report.by_matches.values()]
    found["balance"] = [*map(_balance, [report.typical] if report.has_outcome_pages else samples)]
    return {
        f"paper-{kind}" + f"-{number}" * (number > 1): table
        for kind, tables in found.items()
        for number, table in enumerate(tables, start=1)
        if table
    }


def _rounding(report: StudyView, usual: Digits) -> Callable[[float | None], str]:
    decimals = report.study.report.digits
    return usual if decimals is None else lambda value: fixed(value, decimals)


class _Columns:
    """Builds one table for these outcomes, and notes the marks that its cells have needed."""

    def __init__(self, report: StudyView, outcomes: Sequence[OutcomeView]) -> None:
        self.report, self.outcomes = report, outcomes
        # One digit more than the report's, so that a reader can work out the t statistic.
        self.digits = {one: _rounding(report, Digits(one.digits.place - 1)) for one in outcomes}
        self.rows: list[Row] = []
        self._shown: list[Record] = []

    def add(self, name: str, cell: Callable[[OutcomeView], str], style: str = "") -> None:
        self.rows.append(Row([name, *map(cell, self.outcomes)], style))

    def add_estimates(self, found: Callable[[OutcomeView], Iterable[tuple[str, Record]]]) -> None:
        """Two lines for each name that some outcome has a row for."""
        own = {outcome: dict(found(outcome)) for outcome in self.outcomes}
        for name in dict.fromkeys(name for rows in own.values() for name in rows):
            self.add_estimate(name, {outcome: rows.get(name) for outcome, rows in own.items()})

    def add_estimate(self, name: str, rows: dict[OutcomeView, Record | None]) -> None:
        estimates, errors = zip(*(self._cells(row, one) for one, row in rows.items()), strict=True)
        self.rows += [Row([name, *estimates]), *[Row(["", *errors], "beneath")] * any(errors)]
        self._shown += filter(None, rows.values())

    def _cells(self, row: Record | None, outcome: OutcomeView) -> tuple[str, str]:
        if row is None:
            return BLANK, ""
        if getattr(row, "phase", None) == "reference" and not cells.is_hidden(row):
            return "reference", ""
        digits = self.digits[outcome]
        if row.estimate is None or cells.is_forced(row):
            return cells.estimate(row, digits), ""
        is_starred = self.report.study.report.stars and row.p_value is not None
        stars = "*" * sum(row.p_value < level for level in _STARS) if is_starred else ""
        return digits(row.estimate) + stars, f"({cells.error(row, digits)})"

    def table(self, title: str, source: str, first: str = "", note: str = "") -> PageTable | None:
        if not self._shown:
            return None
        report, data = self.report, self.report.study.data
        by = report.label(data.cluster or data.unit_name)
        notes = [f"Standard errors, clustered by {by}, are in parentheses."]
        if data.weights:
            notes.append(f"Units are weighted by {report.label(data.weights)}.")
        if scaled := [outcome.label for outcome in self.outcomes if outcome.is_scaled]:
            notes.append(f"Effects on {listing(scaled)} are shares of each unit’s own baseline.")
        notes.append(note)
        if report.study.report.stars:
            marks = ", ".join(f"{'*' * n} p < {level}" for n, level in enumerate(_STARS, start=1))
            notes.append(f"{marks}, for each test on its own.")
        estimated = [row for row in self._shown if row.estimate is not None]
        notes.append(cells.why_no_error(estimated))
        if len(estimated) < len(cells.shown(self._shown)):
            notes.append("Where there is no estimate, the full report says why.")
        header = [first, *(outcome.label for outcome in self.outcomes)]
        return _for_paper(title, header, self.rows, source, " ".join(filter(None, notes)))


def _for_paper(title: str, header: list[str], rows: list[Row], source: str, note: str) -> PageTable:
    return PageTable(title, header, rows, (source,), note, complete=True, for_paper=True)


def _main(columns: _Columns) -> PageTable | None:
    report, digits = columns.report, columns.digits

    def interval(outcome: OutcomeView) -> str:
        ends = outcome.overall.conf_low, outcome.overall.conf_high
        return BLANK if None in ends else f"[{', '.join(map(digits[outcome], ends))}]"

    def add_count(name: str, column: str) -> None:
        columns.add(name, lambda outcome: count(getattr(outcome.overall, column)))

    columns.add_estimates(lambda outcome: [("Effect", outcome.overall)])
    columns.add(f"{report.level} interval", interval)
    if report.n_adjusted > 1:
        columns.add("Holm p", lambda outcome: p_value(outcome.overall.p_holm))
    columns.add("Baseline mean", lambda outcome: digits[outcome](outcome.overall.baseline_mean))
    if report.by_episodes:
        add_count("Episodes", "n_treated")
    add_count("Treated units", "n_treated_units")
    add_count("Control units", "n_controls")
    if report.study.data.cluster:
        add_count("Treated clusters", "n_treated_clusters")
        add_count("Control clusters", "n_control_clusters")
    note = "The effect is the average on the treated, and the baseline mean is theirs before the start."
    note += f" Holm’s p allows for {count(report.n_adjusted)} outcomes." * (report.n_adjusted > 1)
    if report.not_estimated:
        note += f" There is no estimate for {listing([*map(report.label, report.not_estimated)], 8)}."
    return columns.table(f"Effect of {report.cause}", "effects", note=note)


def _summaries(columns: _Columns) -> PageTable | None:
    columns.add_estimates(lambda outcome: ((row.summary, row) for row in outcome.rows("summaries")))
    return columns.table("Summaries of the event study", "summaries")


def _event_study(columns: _Columns) -> PageTable | None:
    own = {
        one: {row.event_time: row for row in one.rows("effects", level="event")} for one in columns.outcomes
    }
    for time in sorted({time for rows in own.values() for time in rows}):
        columns.add_estimate(count(time), {outcome: rows.get(time) for outcome, rows in own.items()})
    note = "Treatment begins at event time 0. Rows may rest on different cohorts."
    return columns.table("Effect by time since treatment began", "effects", "Event time", note)


def _designs(columns: _Columns) -> PageTable | None:
    columns.add_estimates(
        lambda outcome: (
            (alternatives.design_name(outcome, row), row) for row in outcome.rows("alternatives")
        )
    )
    note = "Each design departs from the reported one, and may have its own sample, clusters or weights."
    return columns.table("The effect under other designs", "alternatives", "Design", note)


def _subgroups(columns: _Columns) -> PageTable | None:
    def add(by: str) -> None:
        def groups(outcome: OutcomeView) -> Iterator[tuple[str, Record]]:
            return ((row.group, row) for row in outcome.rows("subgroups", by=by, level="overall"))

        def test(outcome: OutcomeView) -> str:
            row = outcome.row("subgroups", by=by, level="equality")
            return p_value(row and row.p_value)

        columns.rows.append(Row([columns.report.label(by)], "group"))
        columns.add_estimates(groups)
        columns.add("p for equal effects", test)

    for by in columns.report.study.estimation.subgroups:
        add(by)
    return columns.table("Effects in subgroups", "subgroups")


def _balance(outcome: OutcomeView) -> PageTable | None:
    report, rows = outcome.report, []
    before = {row.covariate: row for row in outcome.rows("overall_balance", sample="before")}
    for row in outcome.rows("overall_balance", sample="after"):
        unmatched = before[row.covariate]
        means = (row.mean_treated, unmatched.mean_control, row.mean_control)
        usual = Digits(-3) if " = " in row.covariate else Digits.following([], means)
        figures = [*map(_rounding(report, usual), means), difference(unmatched.smd), difference(row.smd)]
        rows.append(Row([report.covariate_label(row.covariate), *figures]))
    header = ["Covariate", "Treated", "All controls", f"{report.words.adjusted.capitalize()} controls"]
    header += ["Std. diff. before", "Std. diff. after"]
    note = (
        f"Means over all cohorts, with the treated as they are after {report.words.step}. A standardised "
        "difference is in standard deviations of the treated."
    )
    if len(report.by_matches) > 1:
        note += f" This is the sample for {listing([peer.label for peer in outcome.peers], 4)}."
    return _for_paper("Covariate balance", header, rows, "overall_balance", note) if rows else None
