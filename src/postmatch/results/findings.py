"""Findings that follow from the finished tables, by rules with stated thresholds.

A rule that judges a noisy figure asks two things of it: that it is large enough to matter, and
that it is larger than chance would make the worst of as many such figures as the study has.
"""

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri, stdtrit

from postmatch._helpers.rows import Row
from postmatch.design.plan import is_incomplete
from postmatch.diagnostics.thresholds import (
    CHANCE,
    CHANCE_BY_COHORT,
    CONTROL_SHARE,
    CONTROL_USES,
    CONTROLS_DROPPED,
    FEW_CLUSTERS,
    IMBALANCE,
    NAIVE_RATIO,
    TREATED_DROPPED,
)
from postmatch.inference.intervals import holm
from postmatch.results.stages import COLUMNS
from postmatch.study import Study

Tables = Mapping[str, pd.DataFrame]

IN_THE_POOL = ("kept", "control not chosen")


def from_tables(study: Study, tables: Tables) -> pd.DataFrame:
    """Apply every rule. What holds word for word for all outcomes is said once, for the study."""
    effects = tables["effects"]
    overall = effects[effects["level"] == "overall"].set_index("outcome")
    rows = [
        *_pre_trends(tables["pretrends"]),
        *_imbalance(study, tables),
        *_dropped_treated(tables["sample"], overall),
        *_dropped_controls(tables["sample"]),
        *_few_clusters(study, effects),
        *_dominant_controls(tables["match_quality"]),
        *_pooling_bias(tables["decomposition"], overall),
        *_naive_errors(tables["variance"], overall),
    ]
    found = pd.DataFrame(list(_said_once(rows, len(overall))), columns=list(COLUMNS["findings"]))
    text = dict.fromkeys(("outcome", "severity", "code", "message", "advice"), "string")
    return found.astype({**text, "cohort": effects["cohort"].dtype, "match": "Int64"})


def period_text(period: Any) -> str:
    """A period as its user wrote it: no time on a date, no decimal point on a whole number."""
    if isinstance(period, pd.Timestamp):
        return period.isoformat(sep=" ").removesuffix(" 00:00:00")
    return str(period).removesuffix(".0") if isinstance(period, float) else str(period)


def first_comparisons(sample: pd.DataFrame) -> pd.DataFrame:
    """The rows of `sample` that count each treated unit once: a cohort's later comparisons go."""
    by_comparison = sample.groupby(["outcome", "cohort"], dropna=False, sort=False)["first_period"]
    position = sample["first_period"].rank(method="dense").groupby(by_comparison.ngroup()).rank(method="min")
    return sample[position.isna() | (position == 1)]


def _finding(severity: str, code: str, message: str, advice: str, **scope: Any) -> Row:
    return {"severity": severity, "code": code, "message": message, "advice": advice, **scope}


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


def _critical_value(n_figures: int, group_size: Any) -> np.ndarray:
    size = np.asarray(group_size, dtype=float)
    quantile = 1 - CHANCE / (2 * max(n_figures, 1))
    return np.where(size > 1, stdtrit(np.maximum(size - 1, 1), quantile), ndtri(quantile))


def _smaller_group(effects: pd.DataFrame) -> pd.Series:
    return effects[["treated_clusters", "control_clusters"]].astype(float).min(axis=1)


def _holm_rejections(tests: pd.DataFrame, level: float) -> pd.DataFrame:
    return tests[holm(tests["p_value"].to_numpy(float)) < level]


def _pre_trends(pretrends: pd.DataFrame) -> Iterator[Row]:
    joint = pretrends[(pretrends["test"] == "joint") & pretrends["p_value"].notna()]
    overall = _holm_rejections(joint[joint["cohort"].isna()], CHANCE)
    by_cohort = _holm_rejections(joint[joint["cohort"].notna()], CHANCE_BY_COHORT)
    for test in pd.concat([overall, by_cohort[~by_cohort["outcome"].isin(overall["outcome"])]]).itertuples():
        who = "The treated" if pd.isna(test.cohort) else f"Cohort {period_text(test.cohort)}"
        p = "p < 0.001" if test.p_value < 0.001 else f"p = {test.p_value:.3f}"
        yield _finding(
            "warning",
            "pre_trend",
            f"{who} and the matched controls were already moving apart before treatment (joint test, {p}).",
            "Do not read the estimate as causal until this is explained. Match on what drives the trend, or "
            "set estimation.anticipation if units reacted before their start.",
            outcome=test.outcome,
            cohort=test.cohort,
        )


def _imbalance(study: Study, tables: Tables) -> Iterator[Row]:
    balance = tables["balance"]
    after = balance[(balance["sample"] == "after") & balance["smd"].notna()]
    n_treated = after["match"].map(tables["match_quality"].set_index("match")["n_treated"]).astype(float)
    # A score balances covariates only as randomisation would; a metric pairs them off directly.
    noise = np.sqrt((2 if study.matching.method == "propensity" else 1) / n_treated)
    limit = np.maximum(IMBALANCE, _critical_value(len(after), n_treated) * noise)
    remedy = (
        "Cut the covariate more finely in matching.bins."
        if study.matching.method == "cem"
        else "If it is a category, put it in matching.exact; otherwise set matching.caliper to drop "
        "treated units that have no close control."
    )
    for match, rows in after[after["smd"].abs() > limit].groupby("match"):
        worst = rows.loc[rows["smd"].abs().idxmax()]
        others = f", the worst of {len(rows)} covariates out of balance" if len(rows) > 1 else ""
        gap = f"by {abs(worst['smd']):.2f} standard deviations" if np.isfinite(worst["smd"]) else "entirely"
        yield _finding(
            "warning",
            "imbalance",
            f"After matching, cohort {period_text(worst['cohort'])} still differs from its controls {gap} "
            f"in {worst['covariate']}{others}.",
            f"If this covariate drives trends, the estimate may be biased. {remedy}",
            cohort=worst["cohort"],
            match=match,
        )


def _reasons(lost: pd.Series) -> str:
    return "; ".join(f"{reason} ({n:,})" for reason, n in lost.sort_values(ascending=False).items())


def _dropped_treated(sample: pd.DataFrame, overall: pd.DataFrame) -> Iterator[Row]:
    rows = first_comparisons(sample[sample["outcome"].isin(overall.index)])
    counts = rows.groupby(["outcome", "reason"], sort=False)["n_treated"].sum()
    for outcome, by_reason in counts[counts > 0].groupby(level="outcome", sort=False):
        lost = by_reason.droplevel("outcome").drop("kept", errors="ignore")
        # Under not_yet, a unit that misses its cohort's first comparison may be in a later one.
        left_out = by_reason.sum() - overall.at[outcome, "n_treated"]
        later = lost.sum() - left_out
        regained = f", less {later:,} of these that a later comparison uses" if later else ""
        if share := left_out / by_reason.sum():
            yield _finding(
                "warning" if share > TREATED_DROPPED else "info",
                "treated_dropped",
                f"The estimate leaves out {left_out:,} of the {by_reason.sum():,} treated units "
                f"({share:.1%}): {_reasons(lost)}{regained}.",
                "Say that the effect is that on the remaining units, and check whether those left out "
                "differ from them. The sample table counts them by cohort.",
                outcome=outcome,
            )


def _dropped_controls(sample: pd.DataFrame) -> Iterator[Row]:
    rows = first_comparisons(sample[sample["cohort"].notna()])
    lost = rows["n_controls"].where(rows["reason"].map(is_incomplete).astype(bool), 0)
    totals = rows.assign(lost=lost).groupby(["outcome", "cohort"], sort=False)[["lost", "n_controls"]].sum()
    for (outcome, cohort), row in totals[totals["lost"] > CONTROLS_DROPPED * totals["n_controls"]].iterrows():
        yield _finding(
            "warning",
            "controls_dropped",
            f"Of the {row['n_controls']:,} possible controls for cohort {period_text(cohort)}, "
            f"{row['lost']:,} ({row['lost'] / row['n_controls']:.0%}) lack the outcome or a covariate.",
            "Check why the values are missing: controls that stay in the data may follow other trends than "
            "those that leave. A shorter estimation.window needs fewer periods of each unit.",
            outcome=outcome,
            cohort=cohort,
        )


def _few_clusters(study: Study, effects: pd.DataFrame) -> Iterator[Row]:
    noun = "cluster" if study.data.cluster else "unit"
    averages = effects[effects["level"].isin(["overall", "cohort"])]
    # With one cohort, its effect is the overall effect.
    averages = averages[
        (averages["level"] == "overall") | (averages.groupby("outcome")["level"].transform("size") > 2)
    ]
    for row in averages[_smaller_group(averages) < FEW_CLUSTERS].itertuples():
        what = "The overall effect" if row.level == "overall" else f"Cohort {period_text(row.cohort)}"
        side = "treated" if row.treated_clusters <= row.control_clusters else "control"
        size = min(row.treated_clusters, row.control_clusters)
        scope = {"outcome": row.outcome, "cohort": row.cohort}
        if size == 1:
            yield _finding(
                "warning",
                "no_standard_error",
                f"{what} rests on a single {side} {noun}, so it has no standard error.",
                f"One {noun} cannot show how much {noun}s vary. Do not quote this estimate as evidence on "
                "its own; a cohort like this still counts in the averages.",
                **scope,
            )
        else:
            # Unequal weights make clusters count for less than one each. Never round up to the threshold.
            effective = "" if side == "treated" and size == int(size) else "effective "
            yield _finding(
                "warning",
                "few_clusters",
                f"{what} rests on only {int(size * 10) / 10:g} {effective}{side} {noun}s.",
                f"Treat the interval as rough: it allows for the small sample, but one unusual {noun} can "
                "move it. Prefer averages over cohorts; if controls are few, raise matching.neighbors.",
                **scope,
            )


def _dominant_controls(quality: pd.DataFrame) -> Iterator[Row]:
    uses = quality["largest_share"] * quality["n_treated"]
    heavy = (quality["largest_share"] > CONTROL_SHARE) & (uses > CONTROL_USES + 1e-9)
    for row in quality[heavy.fillna(False)].itertuples():
        yield _finding(
            "warning",
            "dominant_control",
            f"One control carries {row.largest_share:.0%} of the control weight for the {row.n_treated:,} "
            f"treated units of cohort {period_text(row.cohort)}.",
            "Find that unit in the weights table and check its data. More matching.neighbors spread the "
            "weight; a matching.caliper drops the treated units that have no other control nearby.",
            cohort=row.cohort,
            match=row.match,
        )


def _pooling_bias(decomposition: pd.DataFrame, overall: pd.DataFrame) -> Iterator[Row]:
    pooling = decomposition[decomposition["component"] == "pooling"].set_index("outcome")["value"]
    size = (pooling.reindex(overall.index) / overall["std_error"]).astype(float)
    for outcome, errors in size[size.abs() > _critical_value(size.count(), _smaller_group(overall))].items():
        yield _finding(
            "info",
            "pooling_bias",
            f"Pooling the cohorts in one matched regression pushes its coefficient "
            f"{'up' if errors > 0 else 'down'} by {abs(errors):.1f} standard errors of the overall effect.",
            "Quote the overall effect, which is estimated cohort by cohort and has no such bias, and not "
            "the pooled coefficient.",
            outcome=outcome,
        )


def _naive_errors(variance: pd.DataFrame, overall: pd.DataFrame) -> Iterator[Row]:
    ratio = variance[variance["cohort"].isna()].set_index("outcome")["ratio"].reindex(overall.index)
    ratio, size = ratio.astype(float).where(ratio > 0), _smaller_group(overall)
    beyond_chance = np.abs(np.log(ratio)) > _critical_value(ratio.count(), size) / np.sqrt(size)
    for outcome, value in ratio[beyond_chance & ~ratio.between(*NAIVE_RATIO)].items():
        yield _finding(
            "info",
            "naive_error",
            f"A standard error that ignores the matching is {value:.{2 if value < 10 else 0}f} times the "
            f"adjusted one, so its interval is too {'wide' if value > 1 else 'narrow'}.",
            "Quote the adjusted standard error, as this report does, and not the one that regression "
            "software prints for the matched sample.",
            outcome=outcome,
        )
