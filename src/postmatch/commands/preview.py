"""What a study would use and lose, before any matching: the text of `postmatch check`."""

import textwrap
from collections.abc import Iterator, Sequence

import numpy as np

from postmatch._helpers.wording import count, fold, listing, printable
from postmatch.data.prepare.record import StepRecord
from postmatch.data.time.periods import NEVER
from postmatch.design.plan import Comparison, Plan
from postmatch.design.planner import Planner
from postmatch.findings.attrition import window_advice
from postmatch.findings.few_clusters import without_errors
from postmatch.panel.model import Drop

MAX_GROUPS = 5
MAX_ROWS = 40


def preview(planner: Planner) -> Iterator[str]:
    panel = planner.panel
    source = panel.source
    name = printable(source.name or "Data")
    size = f"{count(source.n_rows, 'row')}, {count(source.n_units, 'unit')}"
    yield f"{name}: {count(source.steps[0].rows_before, 'row') if source.steps else size}"
    for sentence in source.reading:
        yield _wrapped(sentence)
    if source.steps:
        yield from _preparation(source.steps)
        yield f"  The panel has {size}."
    yield from _columns(planner)
    yield from _units(planner)

    # Outcomes that are missing in the same places share a plan.
    groups: dict[Plan, list[str]] = {}
    for outcome in panel.outcomes:
        groups.setdefault(planner.plan(outcome), []).append(outcome)
    for plan, outcomes in [*groups.items()][:MAX_GROUPS]:
        yield f"\nComparisons for {_names(outcomes)}, before matching or weighting"
        yield from _comparisons(planner, plan)
    if rest := [outcome for outcomes in [*groups.values()][MAX_GROUPS:] for outcome in outcomes]:
        yield f"\nNot shown: {_names(rest)}, which are missing in other places."

    if warnings := [*_warnings(planner, groups)]:
        yield "\nWarnings"
        yield from (_wrapped(warning, "- ") for warning in warnings[:MAX_ROWS])
        if len(warnings) > MAX_ROWS:
            yield f"  - and {len(warnings) - MAX_ROWS:,} more."


def _names(names: Sequence[str]) -> str:
    return listing([*map(printable, names)])


def _wrapped(text: str, bullet: str = "") -> str:
    indent = "  " + " " * (len(bullet) or 2)
    return textwrap.fill(printable(text, 2_000), 100, initial_indent=f"  {bullet}", subsequent_indent=indent)


def _table(header: Sequence[str], rows: Sequence[Sequence[object]]) -> Iterator[str]:
    """Counts are aligned right, and text left."""
    shown = [header, *rows[:MAX_ROWS]]
    cells = [
        [f"{cell:,}" if isinstance(cell, int) else printable(str(cell), 200) for cell in row] for row in shown
    ]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    aligns = [">" if isinstance(cell, int) else "<" for cell in rows[0]]
    for row in cells:
        parts = (f"{cell:{align}{width}}" for cell, align, width in zip(row, aligns, widths, strict=True))
        yield f"  {'  '.join(parts)}".rstrip()
    if len(rows) > MAX_ROWS:
        yield f"  and {len(rows) - MAX_ROWS:,} more"


def _preparation(steps: Sequence[StepRecord]) -> Iterator[str]:
    yield "\nPreparation"
    for step in steps:
        number = f"{step.step}. "
        yield _wrapped(step.description, number)
        yield _wrapped(
            f"{step.rows_before:,} -> {count(step.rows_after, 'row')}. {step.note}", " " * len(number)
        )


def _columns(planner: Planner) -> Iterator[str]:
    rows = []
    for name, column in planner.panel.columns.items():
        kind = "numbers" if column.levels is None else f"categories ({len(column.levels):,})"
        when = "fixed" if column.values.ndim == 1 else "read before each start"
        rows.append((name, kind, when))
    if rows:
        yield "\nCovariates"
        yield from _table(("column", "read as", "over time"), rows)


def _units(planner: Planner) -> Iterator[str]:
    panel = planner.panel
    sizes = np.bincount(np.minimum(panel.start[planner.available], planner.n_periods))
    never = int((planner.never_treated & (panel.start >= NEVER * bool(planner.study.matching.delay))).sum())
    others = {
        "never switch on" if planner.episodes else "never treated": never,
        "switch on, once or more": int(sizes[: planner.n_periods].sum()) if planner.episodes else 0,
        "start after the last period"
        if planner.study.matching.delay
        else "anticipate a start after the last period": int(sizes[planner.n_periods :].sum()) - never,
        "randomised controls": int((~planner.available).sum()),
        **{f"dropped: {drop.reason}": drop.n_treated + drop.n_controls for drop in panel.drops},
    }
    rows = [(label, size) for label, size in others.items() if size]
    cohorts = [
        (
            f"cohort {panel.periods[own]}{', less those not eligible' * ('eligible' in panel.conditions)}",
            int(planner.members(own).sum()),
        )
        for own in planner.cohorts
    ]
    yield "\nUnits"
    yield from _table(("group", "units"), rows if planner.episodes else rows + cohorts)
    if planner.episodes:
        yield _wrapped(
            f"They have {count(sum(size for _, size in cohorts), 'episode')}, or switches from 0 to 1, in "
            f"{count(len(cohorts), 'cohort')}. A unit can be in several cohorts, and in the pools of others."
        )


def _comparisons(planner: Planner, plan: Plan) -> Iterator[str]:
    periods = planner.panel.periods

    def span(positions: Sequence[int]) -> str:
        ends = dict.fromkeys([*positions[:1], *positions[-1:]])
        return " to ".join(str(periods[position]) for position in ends) or "none"

    def row(comparison: Comparison) -> tuple[object, ...]:
        request = comparison.request
        sizes = (len(request.treated), len(request.pool)) if request else (0, 0)
        lost = "; ".join(map(_loss, comparison.losses))
        return str(periods[comparison.cohort]), span(comparison.pre), span(comparison.post), *sizes, lost

    rows = [*map(row, plan.comparisons)]
    lost = "left out" if any(row[-1] for row in rows) else ""
    yield from _table(
        ("cohort", "before", "after", "episodes" if planner.episodes else "treated", "pool", lost), rows
    )


def _loss(drop: Drop) -> str:
    sides = [f"{drop.n_treated:,} treated"] * bool(drop.n_treated)
    sides += [count(drop.n_controls, "control")] * bool(drop.n_controls)
    return f"{' and '.join(sides)} ({drop.reason})"


def _warnings(planner: Planner, groups: dict[Plan, list[str]]) -> Iterator[str]:
    panel, study = planner.panel, planner.study
    for finding in panel.findings:
        yield f"{finding.message} {finding.advice}"
    for plan, outcomes in groups.items():
        for finding in window_advice(panel, study, outcomes[0]):
            yield f"{finding.message} {finding.advice}"
        if not plan.observed:
            yield f"There are no values in {_names(outcomes)}."
            continue
        blocked: dict[tuple[str | None, str], list[str]] = {}
        estimable = {own.cohort for own in plan.comparisons if own.request and own.post}
        yield from without_errors(planner, plan)
        for comparison in plan.comparisons:
            if comparison.cohort not in estimable and comparison.spell == 0 and not comparison.request:
                cohort = str(panel.periods[comparison.cohort])
                blocked.setdefault((comparison.obstacle, comparison.advice), []).append(cohort)
        for (obstacle, advice), cohorts in blocked.items():
            subject = f"For {_names(outcomes)}, cohort {listing(list(dict.fromkeys(cohorts)))}"
            yield f"{subject} cannot be estimated: {obstacle}. {advice}"
    data = study.data
    used = {*panel.outcomes, *panel.columns, data.time, data.cohort, data.treatment, data.cluster}
    used.update([data.weights, data.unit_name, *data.unit_columns])
    if unused := [name for name in study.report.labels if name not in used]:
        yield f"report.labels names {_names(unused)}, which the study does not use. Check the spelling."
    if unused := [name for name in study.report.percentages if fold(name) not in map(fold, panel.outcomes)]:
        yield f"report.percentages names {_names(unused)}, which is no outcome. Check the spelling."
