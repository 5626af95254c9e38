"""Findings that follow from the finished tables, by rules with stated thresholds.

A rule that judges a noisy figure asks two things of it: that it is large enough to matter, and
that it is larger than chance would make the worst of as many such figures as the study has.
"""

from collections import Counter
from collections.abc import Iterator

import numpy as np
import pandas as pd

from postmatch._helpers.rows import Row
from postmatch.diagnostics.thresholds import (
    CHANCE,
    CHANCE_BY_COHORT,
    CONTROL_SHARE,
    CONTROL_USES,
    FEW_CLUSTERS,
    NAIVE_RATIO,
)
from postmatch.inference.intervals import BORROWED, holm
from postmatch.results.rules.alternatives import disagreements
from postmatch.results.rules.imbalance import imbalance
from postmatch.results.rules.losses import dropped_controls, dropped_treated
from postmatch.results.rules.shared import Tables, critical_value, finding, period_text
from postmatch.results.stages import COLUMNS
from postmatch.study import Study
from postmatch.study.method_names import WEIGHTING_METHODS


def from_tables(study: Study, tables: Tables) -> pd.DataFrame:
    """Apply every rule. What holds word for word for all outcomes is said once, for the study."""
    effects = tables["effects"]
    overall = effects[effects["level"] == "overall"].set_index("outcome")
    by_episodes = study.data.reversals == "episodes"
    rows = [
        *pre_trends(tables["pretrends"], by_episodes),
        *disagreements(tables["alternatives"]),
        *imbalance(study, tables, overall),
        *dropped_treated(tables["sample"], overall, by_episodes),
        *dropped_controls(tables["sample"], by_episodes),
        *_few_clusters(study, effects),
        *_dominant_controls(study, tables["match_quality"]),
        *_pooling_bias(tables["decomposition"], overall),
        *_naive_errors(study, tables["variance"], overall),
    ]
    found = pd.DataFrame(list(_said_once(rows, len(overall))), columns=list(COLUMNS["findings"]))
    text = dict.fromkeys(("outcome", "severity", "code", "message", "advice"), "string")
    return found.astype({**text, "cohort": effects["cohort"].dtype, "match": "Int64"})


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


def _is_paired(study: Study) -> bool:
    return study.matching.method not in WEIGHTING_METHODS


def _smaller_group(effects: pd.DataFrame) -> pd.Series:
    return effects[["treated_clusters", "control_clusters"]].astype(float).min(axis=1)


def _holm_rejections(tests: pd.DataFrame, level: float) -> pd.DataFrame:
    return tests[holm(tests["p_value"].to_numpy(float)) < level]


def pre_trends(pretrends: pd.DataFrame, by_episodes: bool = False) -> Iterator[Row]:
    """Two tests share each level. A borrowed variance is too rough for the far tail of a cohort's test."""
    tested = pretrends[pretrends["p_value"].notna()]
    rejected = []
    for name in ("joint", "trend"):
        own = tested[tested["test"] == name]
        of_cohorts = own[own["cohort"].notna() & ~own["note"].isin([BORROWED])]
        rejected.append(_holm_rejections(own[own["cohort"].isna()], CHANCE / 2))
        rejected.append(_holm_rejections(of_cohorts, CHANCE_BY_COHORT / 2))
    tests = pd.concat(rejected).sort_values("p_value", kind="stable").drop_duplicates(["outcome", "cohort"])
    is_overall = tests["cohort"].isna()
    for test in tests[is_overall | ~tests["outcome"].isin(tests["outcome"][is_overall])].itertuples():
        who = "The treated" if pd.isna(test.cohort) else f"Cohort {period_text(test.cohort)}"
        p = "p < 0.001" if test.p_value < 0.001 else f"p = {test.p_value:.3f}"
        yield finding(
            "warning",
            "pre_trend",
            f"{who} and the controls were already moving apart before treatment ({test.test} test, {p}).",
            "Do not read the estimate as causal until this is explained. Make what drives the trend a "
            "covariate"
            + ", or set estimation.anticipation if units reacted before their start" * (not by_episodes)
            + ".",
            outcome=test.outcome,
            cohort=test.cohort,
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
        scope = {"outcome": row.outcome, "cohort": row.cohort}
        if row.n_treated_clusters == 1 and pd.notna(row.std_error):
            yield finding(
                "warning" if row.level == "overall" else "info",
                "borrowed_variance",
                f"{what} rests on a single treated {noun}, so its variance is borrowed from control {noun}s.",
                f"The interval holds only if the treated {noun} is as noisy as a control of its size. Say "
                "so wherever you quote it.",
                **scope,
            )
            continue
        side = "treated" if row.treated_clusters <= row.control_clusters else "control"
        size, real = getattr(row, f"{side}_clusters"), getattr(row, f"n_{side}_clusters")
        if real == 1:
            yield finding(
                "warning",
                "no_standard_error",
                f"{what} rests on a single {side} {noun}, so it has no standard error.",
                f"One {noun} cannot show how much {noun}s vary. Do not quote this estimate as evidence on "
                "its own; a cohort like this still counts in the averages.",
                **scope,
            )
        else:
            # Never round up to the threshold.
            worth = f"{int(size * 10) / 10:g} {'or fewer ' * (size == 2)}"
            unequal = f", which count as {worth}for their unequal weights".rstrip() * (size < real)
            if not study.data.cluster and real < getattr(
                row, "n_treated_units" if side == "treated" else "n_controls"
            ):
                noun_here = "groups of units, counting those that share a lone control as one"
            else:
                noun_here = f"{noun}s"
            yield finding(
                "warning",
                "few_clusters",
                f"{what} rests on {'only ' * (real < FEW_CLUSTERS)}{real:,} {side} {noun_here}{unequal}.",
                f"Treat the interval as rough: it allows for the small sample, but one unusual {noun} can "
                "move it. Prefer averages over cohorts"
                + "; if controls are few, raise matching.neighbors" * _is_paired(study)
                + ".",
                **scope,
            )


def _dominant_controls(study: Study, quality: pd.DataFrame) -> Iterator[Row]:
    remedy = (
        " More matching.neighbors spread the weight; a matching.caliper drops the treated units that have "
        "no other control nearby."
    ) * _is_paired(study)
    uses = quality["largest_share"] * quality["effective_treated"]
    heavy = (quality["largest_share"] > CONTROL_SHARE) & (uses > CONTROL_USES + 1e-9)
    for row in quality[heavy.fillna(False)].itertuples():
        yield finding(
            "warning",
            "dominant_control",
            f"One control carries {row.largest_share:.0%} of the control weight for the {row.n_treated:,} "
            f"treated units of cohort {period_text(row.cohort)}.",
            f"Find that unit in the weights table and check its data.{remedy}",
            cohort=row.cohort,
            match=row.match,
        )


def _pooling_bias(decomposition: pd.DataFrame, overall: pd.DataFrame) -> Iterator[Row]:
    pooling = decomposition[decomposition["component"] == "pooling"].set_index("outcome")["value"]
    size = (pooling.reindex(overall.index) / overall["std_error"]).astype(float)
    for outcome, errors in size[size.abs() > critical_value(size.count(), _smaller_group(overall))].items():
        yield finding(
            "info",
            "pooling_bias",
            f"Pooling the cohorts in one regression pushes its coefficient "
            f"{'up' if errors > 0 else 'down'} by {abs(errors):.1f} standard errors of the overall effect.",
            "Quote the overall effect, which is estimated cohort by cohort and has no such bias, and not "
            "the pooled coefficient.",
            outcome=outcome,
        )


def _naive_errors(study: Study, variance: pd.DataFrame, overall: pd.DataFrame) -> Iterator[Row]:
    ratio = variance[variance["cohort"].isna()].set_index("outcome")["ratio"].reindex(overall.index)
    ratio, size = ratio.astype(float).where(ratio > 0), _smaller_group(overall)
    step, sample = ("matching", "matched") if _is_paired(study) else ("weighting", "weighted")
    beyond_chance = np.abs(np.log(ratio)) > critical_value(ratio.count(), size) / np.sqrt(size)
    for outcome, value in ratio[beyond_chance & ~ratio.between(*NAIVE_RATIO)].items():
        yield finding(
            "info",
            "naive_error",
            f"A standard error that ignores the {step} is {value:.{2 if value < 10 else 0}f} times the "
            f"adjusted one, so its interval is too {'wide' if value > 1 else 'narrow'}.",
            "Quote the adjusted standard error, as this report does, and not the one that regression "
            f"software prints for the {sample} sample.",
            outcome=outcome,
        )
