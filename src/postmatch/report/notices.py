"""Findings arranged for reading: worst first, with those of one kind together."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from postmatch._helpers.finding import SEVERITIES
from postmatch.findings.chance import period_text

# In the order of how much each should worry a reader; other codes follow, titled by their own words.
TITLES = {
    "outcome_not_estimated": "Outcome not estimated",
    "summary_not_estimated": "Summary not estimated",
    "join_unmatched": "Keys without a partner in a join",
    "start_unknown": "The start of treatment is not known",
    "start_far_ahead": "A start may be a code for never",
    "treatment_carried": "Added rows count as untreated",
    "period_mostly_filled": "A period is mostly added rows",
    "dropped_rows_filled": "Rows that were left out are filled",
    "sum_incomplete": "Sums lack some of their rows",
    "pre_trend": "Trends differ before treatment",
    "rows_absent": "One arm leaves the data more often",
    "regression_to_the_mean": "Regression to the mean",
    "subgroup_pre_trend": "Trends differ within a subgroup",
    "selects_on_future": "Units are chosen by what they do later",
    "noisy_baseline": "The scaled outcome has a noisy baseline",
    "marker_as_covariate": "A sample marker is used as a covariate",
    "small_score_cells": "The logits are fitted on small cells",
    "mean_baseline": "The baseline holds earlier episodes",
    "curved_trend": "Trends are curved in the covariates",
    "few_events": "A rare or very skewed outcome",
    "alternative_disagrees": "Another design gives another answer",
    "borrowed_variance": "The variance is borrowed from the controls",
    "sampling_error_only": "The standard error is only that of sampling people",
    "trait_missing": "People left out for a missing value",
    "cohort_not_estimated": "Cohort not estimated",
    "periods_not_estimated": "Periods not estimated",
    "extreme_unit": "One unit dominates the outcome",
    "start_within_period": "Treatment starts within a period",
    "imbalance": "Covariates out of balance",
    "logit_separation": "The propensity score separates the groups",
    "weight_predicts_trend": "Trends go with the weights",
    "poor_overlap": "Poor overlap",
    "correction_extrapolates": "The bias correction extrapolates",
    "later_losses": "Some periods rest on few of a cohort’s units",
    "cohort_mix": "The event study mixes cohorts",
    "switch_in_gap": "Switches that cannot be dated",
    "treatment_changes_later": "Treatment changes after the start",
    "treated_dropped": "Treated units left out",
    "no_standard_error": "No standard error",
    "few_clusters": "Few units or clusters",
    "dominant_control": "One control carries much weight",
    "controls_dropped": "Controls lost to missing values",
    "window_would_keep_more": "A shorter window would keep more units",
    "lagged_outcome": "Balanced on past outcomes",
    "zero_baseline": "The treated’s baseline is zero",
    "one_growth_factor": "One growth factor serves all units",
    "pooling_bias": "Pooling distorts the regression",
    "naive_error": "The naive standard error misleads",
    "na_as_category": "NA read as a category",
    "covariate_read_earlier": "A covariate was read in an earlier period",
    "ties_by_id": "Ties broken by unit id",
    "no_pool": "No controls left",
    "no_variation": "Some changes in the outcome show no noise",
    "treated_only_category": "A category has no controls",
    "alternative_not_estimated": "Alternative not estimated",
    "shorter_interval": "Another design is more precise",
    "subgroup_varies": "A subgroup’s column varies over time",
    "subgroup_missing": "Units in no subgroup",
    "matches_too_large": "Matched pairs not listed",
    "pooled_unavailable": "Pooled regression not available",
}
SEVERITY_WORDS = {"error": "Error", "warning": "Warning", "info": "Note"}


@dataclass(frozen=True)
class Statement:
    """One message, and the outcomes that it is about (none: the whole study)."""

    message: str
    outcomes: tuple[str, ...]


@dataclass(frozen=True)
class Notice:
    """The findings that share a severity and a code."""

    severity: str
    code: str
    statements: tuple[Statement, ...]
    advice: tuple[str, ...]

    @property
    def title(self) -> str:
        return TITLES.get(self.code, self.code.replace("_", " ").capitalize())

    @property
    def outcomes(self) -> set[str]:
        return {outcome for statement in self.statements for outcome in statement.outcomes}

    @property
    def severity_word(self) -> str:
        return SEVERITY_WORDS[self.severity]


def _with_cohort(message: str, cohort: Any) -> str:
    """Away from its row of the table, a message must itself say which cohort it is about."""
    if pd.isna(cohort) or "cohort" in message.lower() or period_text(cohort) in message.split():
        return message
    return f"Cohort {period_text(cohort)}: {message}"


def arrange(findings: pd.DataFrame) -> list[Notice]:
    outcomes: dict[tuple[str, str], dict[str, dict[str, None]]] = {}
    advice: dict[tuple[str, str], dict[str, None]] = {}
    for row in findings.itertuples():
        kind = (row.severity, row.code)
        about = outcomes.setdefault(kind, {}).setdefault(_with_cohort(row.message, row.cohort), {})
        if isinstance(row.outcome, str):
            about[row.outcome] = None
        if isinstance(row.advice, str) and row.advice:
            advice.setdefault(kind, {})[row.advice] = None
    notices = [
        Notice(
            *kind,
            statements=tuple(Statement(message, tuple(names)) for message, names in messages.items()),
            advice=tuple(advice.get(kind, ())),
        )
        for kind, messages in outcomes.items()
    ]
    rank = {code: position for position, code in enumerate(TITLES)}
    return sorted(notices, key=lambda n: (SEVERITIES.index(n.severity), rank.get(n.code, len(rank))))
