"""Running one stage. The workflow does so in a job, and `analyze` in memory."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from postmatch._helpers.finding import Finding
from postmatch._helpers.threads import limited
from postmatch.design.match import Match
from postmatch.diagnostics.accounting import sample_rows
from postmatch.estimation.context import Context, Outcome
from postmatch.panel.model import Panel
from postmatch.results import tables
from postmatch.results.stage import Stage
from postmatch.study import Study

StageTables = Mapping[str, pd.DataFrame]
"""In these, `match` holds keys until the assembly numbers them."""


def run_on_outcomes(stage: Stage, context: Context, outcomes: Sequence[str]) -> StageTables:
    sharing_a_plan = defaultdict(list)
    for name in outcomes:
        sharing_a_plan[context.planner.plan(name)].append(name)
    with limited(context.threads):
        found: dict[str, Mapping[str, Any]] = {name: {} for name in outcomes}
        for plan, names in sharing_a_plan.items():
            if stage.by_plan:
                found |= stage.run(context.outcome(names[0], plan).design, names)
            else:
                found |= {name: _guarded(stage, context.outcome(name, plan)) for name in names}
    rows = {
        table: [row | {"outcome": name} for name in outcomes for row in found[name].get(table, [])]
        for table in (*stage.gives, *stage.hands_on)
    }
    return _as_frames(stage, rows, context.panel)


def run_on_matches(stage: Stage, panel: Panel, study: Study, matches: Iterable[Match]) -> StageTables:
    with limited(1):
        return _as_frames(stage, stage.run(panel, study, matches), panel)


def run_in_memory(stage: Stage, context: Context, outcomes: Sequence[str]) -> StageTables:
    """A stage that needs outcomes or matches, with the context's own matches."""
    if stage.needs == "outcomes":
        return run_on_outcomes(stage, context, outcomes)
    comparisons = (c for outcome in outcomes for c in context.planner.plan(outcome).comparisons)
    requests = {c.request.key: c.request for c in comparisons if c.request}
    return run_on_matches(stage, context.panel, context.study, map(context.match, requests.values()))


def run_on_panel(stage: Stage, panel: Panel, study: Study) -> StageTables:
    return _as_frames(stage, stage.run(panel, study), panel)


def _guarded(stage: Stage, outcome: Outcome) -> Mapping[str, Any]:
    """One outcome's numerical trouble must not sink the others."""
    try:
        with np.errstate(over="raise"):
            return stage.run(outcome)
    except (FloatingPointError, np.linalg.LinAlgError) as error:
        advice = "Look for extreme values or missing-value codes, and rescale the outcome."
        if "effects" not in stage.gives:
            message = f"The {stage.name} table has no rows for this outcome: {error}."
            return {"findings": [vars(Finding("warning", "diagnostic_failed", message, advice))]}
        finding = Finding("error", "outcome_not_estimated", f"There is no estimate: {error}.", advice)
        return {"findings": [vars(finding)], "sample": sample_rows(outcome.design)}


def _as_frames(stage: Stage, found: Mapping[str, Any], panel: Panel) -> StageTables:
    made = {name: found.get(name, []) for name in stage.gives}
    return {
        name: rows if isinstance(rows, pd.DataFrame) else tables.from_rows(name, rows, panel)
        for name, rows in made.items()
    } | {name: pd.DataFrame(found[name]) for name in stage.hands_on if found.get(name)}
