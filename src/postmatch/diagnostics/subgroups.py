"""The `subgroups` table: the effect in each group of units, their differences and a test of equality."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from postmatch._helpers.rows import Row, Rows
from postmatch._helpers.wording import count, show
from postmatch.data.time.periods import NEVER
from postmatch.design.population import Subgroup
from postmatch.diagnostics.reruns import estimate_columns, noting_failure, require_cohorts
from postmatch.errors import StudyError
from postmatch.estimation.context import Context, Design, Outcome
from postmatch.estimation.targets import without_reference
from postmatch.inference.averages import estimates
from postmatch.inference.differences import Overall, from_first, side_by_side
from postmatch.panel.model import ON, Panel

NO_COVARIANCE = (
    "No standard error: a group has none, or rests on one treated unit or cluster and shares clusters or "
    "controls with the other."
)


Check = Callable[[Context, Sequence[str], str, int], Mapping[str, list[Row]]]
"""From a group's context, outcomes and description, and the number of groups, to findings by outcome."""


def subgroup_rows(
    main: Design, names: Sequence[str], with_events: bool = True, check: Check | None = None
) -> dict[str, Rows]:
    """For the outcomes of one plan, which share each group's matches."""
    rows: dict[str, list[Row]] = {name: [] for name in names}
    findings: dict[str, list[Row]] = {name: [] for name in names}
    level = main.study.estimation.level
    n_groups = sum(len(column.levels or ()) for column in main.panel.subgroups.values())
    for by, column in main.panel.subgroups.items() if main.cohorts else ():
        effects: dict[str, dict[str, Overall]] = {name: {} for name in names}
        has_own_pool = not _lacks_controls(main.panel, column.values)
        for code, label in enumerate(column.levels or ()):
            where = {"by": by, "group": label, "level": "overall", "pool": "own" if has_own_pool else "whole"}
            context = None
            for name in names:
                with noting_failure(rows[name], where):
                    context = context or _context(main, Subgroup(column, code, has_own_pool))
                    outcome = context.outcome(name, context.planner.plan(name))
                    require_cohorts(outcome.design)
                    effects[name][label] = effect = Overall.of(outcome)
                    found = [
                        estimate_columns(effect.average, level),
                        *(_event_rows(outcome) if with_events else ()),
                    ]
                    rows[name] += [where | row for row in found]
            if context and check and (estimated := [name for name in names if label in effects[name]]):
                for name, found in check(context, estimated, f"{by} = {show(label)}", n_groups).items():
                    findings[name] += found
            if context:
                context.release()
        for name in names:
            rows[name] += [
                {"by": by} | row for row in (*_differences(effects[name], level), _equality(effects[name]))
            ]
    return {name: {"subgroups": rows[name], "findings": findings[name]} for name in names}


def _lacks_controls(panel: Panel, group: np.ndarray) -> bool:
    """Whether the column is blank for all the never-treated, as a kind of programme is."""
    never = panel.start >= NEVER
    untreated = never if never.any() else panel.start >= len(panel.periods)
    if panel.treatment is not None:  # A unit that only ever switches off has no start.
        untreated = untreated & ~(panel.treatment == ON).any(axis=1)
    return bool(untreated.any() and np.isnan(group[untreated]).all())


def _context(main: Design, group: Subgroup) -> Context:
    n_treated = int((group.ever & (main.panel.start < len(main.panel.periods))).sum())
    if not n_treated:
        raise StudyError("The group has no treated unit.")
    # What the whole file lost is not the group's loss.
    panel = replace(main.panel, drops=(), findings=(), always_treated=None, subgroups={})
    try:
        return Context(panel, main.study, main.context.threads, subgroup=group)
    except StudyError:
        raise StudyError(
            f"The group has {count(n_treated, 'treated unit')} and no controls. To set each group against "
            "the whole pool, leave the column blank for all never-treated units."
        ) from None


def _event_rows(outcome: Outcome) -> list[Row]:
    events, level = outcome.design.event_study, outcome.study.estimation.level
    return [
        estimate_columns(average, level)
        | {"level": "event", "event_time": time}
        | ({} if without_reference(events[time]) else {"note": "The reference period."})
        for time, average in zip(events, estimates(outcome, list(events.values())).rows, strict=True)
    ]


def _differences(effects: dict[str, Overall], level: float) -> list[Row]:
    if len(effects) < 2:
        return []
    first, *others = effects
    rows = side_by_side(list(effects.values()))
    sampled = side_by_side([effect.from_people() for effect in effects.values()])
    gaps = [
        gap if (gap := rows.combine(weights)).has_error else sampled.combine(weights)
        for weights in from_first(len(effects))
    ]
    return [
        {
            "level": "difference",
            "group": label,
            "versus": first,
            "note": None if gap.has_error else NO_COVARIANCE,
        }
        | gap.columns(level)
        | ({"statistic": gap.value / gap.std_error} if gap.has_error else {})
        for label, gap in zip(others, gaps, strict=True)
    ]


def _equality(effects: dict[str, Overall]) -> Row:
    tested = [effect for effect in effects.values() if effect.average.arms]
    tested = tested or [effect for effect in effects.values() if effect.average.estimate.is_sampled]
    if len(tested) < 2:
        return {
            "level": "equality",
            "note": "No test: it takes two groups with standard errors of their own.",
        }
    if (test := side_by_side(tested).test(from_first(len(tested)))) is None:
        return {"level": "equality", "note": "No test: too few units or clusters for so many groups."}
    note = f"Only {len(tested)} of {len(effects)} groups have standard errors of their own, and are tested."
    return {"level": "equality", "note": note if len(tested) < len(effects) else None} | test
