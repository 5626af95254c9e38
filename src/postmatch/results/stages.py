"""The stages after matching. The workflow runs each as a rule, and `analyze` calls them in memory."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence

import numpy as np
import pandas as pd

from postmatch._helpers.finding import Finding
from postmatch._helpers.threads import limited
from postmatch.diagnostics import accounting, covariate_checks
from postmatch.diagnostics.attrition import window_advice
from postmatch.diagnostics.balance import balance_rows
from postmatch.diagnostics.efficiency import efficiency_rows
from postmatch.diagnostics.pretrends import pretrend_rows
from postmatch.diagnostics.specifications import specification_rows
from postmatch.diagnostics.variance import variance_rows
from postmatch.estimation.context import Context, Outcome, Row, Rows
from postmatch.estimation.pooled import pooled_rows
from postmatch.inference.effects import effect_rows
from postmatch.matching import Match
from postmatch.panel.model import Panel
from postmatch.results import tables
from postmatch.results.assembly import assemble
from postmatch.results.pairs import pair_tables, pairs_left_out
from postmatch.results.schema import MATCH_STAGES, OUTCOME_STAGES
from postmatch.study import Study

__all__ = ["MATCH_STAGES", "OUTCOME_STAGES", "Context", "assemble", "run_match_stage", "run_outcome_stage"]


def _estimate_rows(outcome: Outcome) -> Rows:
    design, effects = outcome.design, effect_rows(outcome)
    findings = [
        *accounting.design_findings(design),
        *accounting.variation_findings(effects),
        *covariate_checks.lagged_outcome(design.study.matching, outcome.name),
        *window_advice(design.panel, design.study, outcome.name),
    ]
    return {
        "effects": effects,
        "sample": accounting.sample_rows(design),
        "findings": list(map(vars, findings)),
    }


_ROWS: dict[str, Callable[[Outcome], Rows]] = {
    "estimate": _estimate_rows,
    "specifications": lambda outcome: specification_rows(outcome) | {"paths": accounting.path_rows(outcome)},
    "pooled": pooled_rows,
    "variance": variance_rows,
    "pretrends": pretrend_rows,
    "efficiency": efficiency_rows,
}


def run_outcome_stage(stage: str, context: Context, outcomes: Sequence[str]) -> dict[str, pd.DataFrame]:
    """The stage's tables for some outcomes. `match` holds keys until `assemble` numbers them."""
    sharing_a_plan = defaultdict(list)
    for name in outcomes:
        sharing_a_plan[context.planner.plan(name)].append(name)
    found: dict[str, Rows] = {}
    with limited(context.threads):
        for plan, names in sharing_a_plan.items():
            for name in names:
                found[name] = _guarded(stage, context.outcome(name, plan))
    return {
        table: tables.from_rows(
            table,
            [row | {"outcome": name} for name in outcomes for row in found[name].get(table, [])],
            context.panel,
        )
        for table in OUTCOME_STAGES[stage]
    }


def _guarded(stage: str, outcome: Outcome) -> Rows:
    """One outcome's numerical trouble must not sink the others."""
    try:
        with np.errstate(over="raise"):
            return _ROWS[stage](outcome)
    except (FloatingPointError, np.linalg.LinAlgError) as error:
        advice = "Look for extreme values or missing-value codes, and rescale the outcome."
        if stage != "estimate":
            message = f"The {stage} table has no rows for this outcome: {error}."
            return {"findings": [vars(Finding("warning", "diagnostic_failed", message, advice))]}
        finding = Finding("error", "outcome_not_estimated", f"There is no estimate: {error}.", advice)
        return {"findings": [vars(finding)], "sample": accounting.sample_rows(outcome.design)}


def run_match_stage(
    stage: str, panel: Panel, study: Study, matches: Iterable[Match]
) -> dict[str, pd.DataFrame]:
    """The stage's tables for all the distinct matches of a study."""
    if stage == "pairs":
        return pair_tables(panel, matches)
    rows: dict[str, list[Row]] = defaultdict(list)
    n_pairs = 0
    with limited(1):
        for match in matches:
            findings = [*match.findings, *covariate_checks.covariate_findings(panel, study.matching, match)]
            found = balance_rows(panel, study.matching, match) | {"findings": list(map(vars, findings))}
            for table, own in found.items():
                rows[table] += [
                    row | {"match": match.request.key, "cohort": match.request.cohort} for row in own
                ]
            n_pairs += int(match.weights.pairs_per_link.sum())
    rows["findings"] += map(vars, pairs_left_out(n_pairs))
    return {table: tables.from_rows(table, rows[table], panel) for table in MATCH_STAGES[stage]}
