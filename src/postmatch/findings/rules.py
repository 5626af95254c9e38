"""All the rules: those that judge the finished tables, and the words for each that the report shows."""

from collections import Counter
from collections.abc import Iterator

import pandas as pd

from postmatch._helpers.rows import Row
from postmatch.estimation.registry import method_named
from postmatch.findings import (
    alternatives,
    attrition,
    cohort_mix,
    design,
    imbalance,
    lagged_outcome,
    losses,
    noisy_baseline,
    outcomes,
    practice,
    pre_trends,
    sampling_error,
    shorter_interval,
    small_samples,
)
from postmatch.findings.chance import Tables
from postmatch.study import Study

_MODULES = (
    imbalance,
    design,
    lagged_outcome,
    cohort_mix,
    pre_trends,
    alternatives,
    losses,
    small_samples,
    sampling_error,
    outcomes,
    practice,
    attrition,
    shorter_interval,
    noisy_baseline,
)


SMALL_COHORTS = 0.25
_ALSO_JUDGED_OVERALL = ("few_clusters", "no_standard_error", "imbalance")
"""For these each cohort counts alone. For the others, all with the same trouble count together."""
COUNTED_TOGETHER = (
    "bias_correction_skipped",
    "controls_dropped",
    "correction_extrapolates",
    "dominant_control",
    "later_losses",
    "logit_separation",
    "periods_not_estimated",
    "poor_overlap",
    "small_score_cells",
    "treated_only_category",
)
SMALL_COHORTS_RULE = (
    f"A warning about cohorts that hold at most {SMALL_COHORTS:.0%} of the treated's weight becomes a note, "
    "unless it is about their trends or their loss."
)


def thresholds(method: str) -> dict[str, str]:
    """The rule behind each finding that has a threshold, by code."""
    common = {code: rule for module in _MODULES for code, rule in module.RULES.items()}
    return common | dict(method_named(method).rules)


def from_tables(study: Study, tables: Tables) -> list[Row]:
    """What holds word for word for all outcomes is said once, for the study."""
    effects = tables["effects"]
    overall = effects[effects["level"] == "overall"].set_index("outcome")
    by_episodes = study.data.reversals == "episodes"
    rows = [
        *pre_trends.pre_trends(tables["pretrends"], by_episodes),
        *alternatives.disagreements(tables["alternatives"], by_episodes),
        *shorter_interval.shorter_intervals(study, tables),
        *imbalance.imbalance(study, tables, overall),
        *losses.dropped_treated(tables["sample"], overall, by_episodes, tables["findings"]),
        *losses.dropped_controls(tables["sample"], by_episodes),
        *small_samples.few_clusters(study, effects),
        *sampling_error.sampling_error_only(tables),
        *small_samples.dominant_controls(study, tables["match_quality"]),
        *practice.pooling_bias(tables["decomposition"], overall),
        *practice.naive_errors(study, tables["variance"], overall),
    ]
    return list(_said_once(rows, len(overall)))


def as_notes(findings: pd.DataFrame, effects: pd.DataFrame) -> pd.Series:
    """Which warnings concern only cohorts that are too small to sway the overall effect."""
    cohorts = effects[effects["level"] == "cohort"]
    local = findings[
        (findings["severity"] == "warning")
        & findings["code"].isin([*_ALSO_JUDGED_OVERALL, *COUNTED_TOGETHER])
    ]
    pairs = (
        local[["outcome", "cohort", "code"]]
        .reset_index()
        .merge(cohorts[["outcome", "cohort", "cohort_share"]], on="cohort", suffixes=("_named", ""))
    )
    pairs = pairs[(pairs["outcome_named"].fillna(pairs["outcome"]) == pairs["outcome"]).astype(bool)]
    distinct = pairs.drop_duplicates(["outcome", "code", "cohort"])
    together = pairs.join(
        distinct.groupby(["outcome", "code"])["cohort_share"].sum().rename("all"), on=["outcome", "code"]
    )
    share = together["cohort_share"].where(together["code"].isin(_ALSO_JUDGED_OVERALL), together["all"])
    largest = share.groupby(together["index"]).max()
    return pd.Series(findings.index.isin(largest.index[largest <= SMALL_COHORTS]), findings.index)


def _said_once(rows: list[Row], n_outcomes: int) -> Iterator[Row]:
    def words(row: Row) -> tuple[str, str]:
        return row["code"], row["message"]

    outcomes_with = Counter(words(row) for row in rows if "outcome" in row)
    said = set()
    for row in rows:
        if "outcome" not in row or n_outcomes == 1 or outcomes_with[words(row)] < n_outcomes:
            yield row
        elif words(row) not in said:
            said.add(words(row))
            yield {**row, "outcome": None}
