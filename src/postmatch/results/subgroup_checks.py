"""Each subgroup gets the checks that the whole study gets."""

from collections import defaultdict
from collections.abc import Sequence

import pandas as pd

from postmatch._helpers.finding import Finding
from postmatch._helpers.rows import Row, Rows
from postmatch.diagnostics.subgroups import subgroup_rows
from postmatch.estimation.context import Context, Design
from postmatch.findings.chance import CHANCE, period_text
from postmatch.findings.pre_trends import pre_trends
from postmatch.results.assembly import Assembly
from postmatch.results.running import run_in_memory
from postmatch.results.stages import STAGES

_STAGES = ("estimate", "balance", "overall_balance", "pretrends")
_NOT_REPEATED = (
    # These are about the study as a whole.
    "lagged_outcome",
    "regression_to_the_mean",
    "mean_baseline",
    "rows_absent",
    "selects_on_future",
    "treatment_changes_later",
    "window_would_keep_more",
    # `treated_dropped` says whether it matters.
    "cohort_not_estimated",
    # It must allow for the number of groups.
    "pre_trend",
)


def checked_subgroup_rows(design: Design, names: Sequence[str]) -> dict[str, Rows]:
    return subgroup_rows(design, names, check=_warnings)


def _warnings(context: Context, names: Sequence[str], group: str, n_groups: int) -> dict[str, list[Row]]:
    assembly = Assembly(context.panel, context.study, names)
    for stage in _STAGES:
        assembly.add(run_in_memory(STAGES[stage], context, names))
    found, tests = assembly.table("findings"), assembly.table("pretrends")
    rows = found[(found["severity"] == "warning") & ~found["code"].isin(_NOT_REPEATED)].to_dict("records")
    rows += pre_trends(
        tests[tests["cohort"].isna() & (tests["test"] != "farthest")],
        bool(context.panel.history),
        CHANCE / n_groups,
    )
    by_outcome = defaultdict(list)
    for row in rows:
        is_named = pd.isna(row["cohort"]) or "cohort" in row["message"].lower()
        where = group if is_named else f"{group}, cohort {period_text(row['cohort'])}"
        for name in names if pd.isna(row["outcome"]) else [row["outcome"]]:
            code = "subgroup_pre_trend" if row["code"] == "pre_trend" else row["code"]
            message = f"In the subgroup {where}: {row['message']}"
            by_outcome[name].append(
                vars(
                    Finding(
                        "warning",
                        code,
                        message,
                        row["advice"],
                        ids=None if pd.isna(row.get("ids")) else row["ids"],
                        subgroup=group,
                    )
                )
            )
    return by_outcome
