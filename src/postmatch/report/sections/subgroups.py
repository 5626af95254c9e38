"""The effect in each subgroup, and how the groups differ."""

from itertools import groupby

from postmatch.inference.estimates import BORROWED, SAMPLED
from postmatch.report.exhibits import Exhibit, Exhibits, Figure, PageTable, Row
from postmatch.report.numbers import count, fixed, p_statement, p_value
from postmatch.report.sections import cells
from postmatch.report.sections.effects import under_overall
from postmatch.report.view import OutcomeView, Record


def exhibits(outcome: OutcomeView) -> Exhibits:
    return {"subgroups": _figure(outcome), "subgroup-effects": _table(outcome)}


def _name(outcome: OutcomeView, row: Record) -> str:
    return f"{outcome.report.label(row.by)}: {row.group}"


def _figure(outcome: OutcomeView) -> Figure | None:
    rows = [row for row in outcome.rows("subgroups", level="overall") if row.estimate is not None]
    if not rows:
        return None
    labels, placed = [], {}
    for by, groups in groupby(rows, lambda row: row.by):
        labels.append(f"By {outcome.report.label(by)}:")
        for row in groups:
            labels.append(row.group)
            placed[len(labels)] = row
    drawing, note = under_overall(outcome, labels, placed, "the group", lambda row: _name(outcome, row))
    described = [f"{_name(outcome, row)}, {outcome.digits(row.estimate)}" for row in rows]
    alt = f"Forest plot of the effects in {len(rows)} subgroups: {'; '.join(described[:8])}."
    return Figure("Effect by subgroup", drawing, alt, ("subgroups",), note)


def _table(outcome: OutcomeView) -> Exhibit | None:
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
            shown = {
                "Group": row.group,
                "Effect (std. error)": cells.with_error(row, digits),
                f"{outcome.report.level} interval": digits.interval(row.conf_low, row.conf_high),
                "Difference (std. error)": "reference"
                if row.group == first
                else cells.with_error(gap, digits),
                "Its p": p_value(gap and gap.p_value),
            }
            rows.append(Row.of(shown | cells.treated(row, outcome) | {"Controls": count(row.n_controls)}))
        if groups[0].pool == "whole":
            who = "units without an episode" if outcome.report.by_episodes else "never-treated"
            notes.append(f"{label} is blank for the {who}, so its groups share the whole pool.")
        explained = [row for row in (*groups, *gaps.values()) if row.note not in (None, BORROWED, SAMPLED)]
        notes += [
            f"{_name(outcome, row)}{', its difference' * (row.level != 'overall')}. {row.note}"
            for row in explained
        ]
        notes += [f"{label}. {test.note}"] if test and test.note else []
    if outcome.study.estimation.subgroups and not rows:
        return outcome.missing("No subgroup can be estimated.", "subgroups")
    marked = cells.why_marked(row for row in outcome.rows("subgroups") if row.level != "event")
    more = [f"The source table has {len(notes) - 6} more notes."] * (len(notes) > 6)
    note = marked + " ".join([*notes[:6], *more])
    return PageTable.of("Effects in subgroups, and their differences", rows, "subgroups", note)
