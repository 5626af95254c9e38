"""The `subgroups` table: the effect in each group of units, their differences and a test of equality."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from postmatch._helpers.rows import Row, Rows
from postmatch._helpers.wording import count
from postmatch.data.time.periods import NEVER
from postmatch.design.plan import Comparison, Plan
from postmatch.diagnostics.reruns import estimate_columns, noting_failure, require_cohorts
from postmatch.errors import StudyError
from postmatch.estimation.context import Context, Design, Outcome
from postmatch.estimation.targets import without_reference
from postmatch.inference.averages import estimates
from postmatch.inference.differences import Overall, from_first, side_by_side
from postmatch.panel.model import Panel
from postmatch.panel.variants import take_units

NO_COVARIANCE = (
    "No standard error: a group has none, or rests on one treated unit or cluster and shares clusters or "
    "controls with the other."
)


def subgroup_rows(main: Design, names: Sequence[str], with_events: bool = True) -> dict[str, Rows]:
    """For the outcomes of one plan, which share each group's matches."""
    rows: dict[str, list[Row]] = {name: [] for name in names}
    level = main.study.estimation.level
    for by, column in main.panel.subgroups.items() if main.cohorts else ():
        effects: dict[str, dict[str, Overall]] = {name: {} for name in names}
        whole_pool = _lacks_controls(main.panel, column.values)
        for code, label in enumerate(column.levels or ()):
            group = _Group(main, column.values == code, whole_pool)
            where = {"by": by, "group": label, "level": "overall", "pool": "whole" if whole_pool else "own"}
            for name in names:
                with noting_failure(rows[name], where):
                    outcome = group.outcome(name)
                    effects[name][label] = effect = Overall.of(outcome, group.units)
                    found = [estimate_columns(effect.average, level)]
                    found += _event_rows(outcome) if with_events else []
                    rows[name] += [where | row for row in found]
        for name in names:
            rows[name] += [
                {"by": by} | row for row in (*_differences(effects[name], level), _equality(effects[name]))
            ]
    return {name: {"subgroups": of_outcome} for name, of_outcome in rows.items()}


def _lacks_controls(panel: Panel, group: np.ndarray) -> bool:
    """Whether the column is blank for all the never-treated, as a kind of programme is."""
    never = panel.start >= NEVER
    untreated = never if never.any() else panel.start >= len(panel.periods)
    return bool(untreated.any() and np.isnan(group[untreated]).all())


class _Group:
    """A group's design for the outcomes of one plan. `units` are those of its panel, in the whole one."""

    def __init__(self, main: Design, members: np.ndarray, whole_pool: bool) -> None:
        self.main, panel = main, main.panel
        kept = members
        if whole_pool:
            # Where units that are treated later serve as controls, those of other groups do too.
            kept = members | (panel.start >= len(panel.periods))
            for request in main.plan.requests:
                kept[request.pool] = True
        self.units, self._members = np.flatnonzero(kept), members[kept]
        self._design: Design | None = None

    def outcome(self, name: str) -> Outcome:
        design = self._design = self._design or self._make_design(name)
        require_cohorts(design)
        return Outcome(name, design.panel.outcomes[name], design)

    def _make_design(self, name: str) -> Design:
        panel = take_units(self.main.panel, self.units)
        n_treated = int((self._members & (panel.start < len(panel.periods))).sum())
        if not n_treated:
            raise StudyError("The group has no treated unit.")
        try:
            context = Context(panel, self.main.study, self.main.context.threads)
        except StudyError:
            raise StudyError(
                f"The group has {count(n_treated, 'treated unit')} and no controls. To set each group "
                "against "
                "the whole pool, leave the column blank for all never-treated units."
            ) from None
        plan = context.planner.plan(name)
        return Design(context, plan if self._members.all() else self._of_members(plan))

    def _of_members(self, plan: Plan) -> Plan:
        def narrowed(comparison: Comparison) -> Comparison:
            if (request := comparison.request) is None:
                return comparison
            if len(treated := request.treated[self._members[request.treated]]):
                return replace(comparison, request=replace(request, treated=treated))
            return replace(comparison, request=None, obstacle="no unit of the group has complete data in it")

        return replace(plan, comparisons=tuple(map(narrowed, plan.comparisons)), pooled=())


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
    gaps = map(side_by_side(list(effects.values())).combine, from_first(len(effects)))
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
    if len(tested) < 2:
        return {
            "level": "equality",
            "note": "No test: it takes two groups with standard errors of their own.",
        }
    if (test := side_by_side(tested).test(from_first(len(tested)))) is None:
        return {"level": "equality", "note": "No test: too few units or clusters for so many groups."}
    note = f"Only {len(tested)} of {len(effects)} groups have standard errors of their own, and are tested."
    return {"level": "equality", "note": note if len(tested) < len(effects) else None} | test
