"""Findings about the units that an estimate leaves out."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from postmatch._helpers.rows import Row
from postmatch.design.plan import (
    NOBODY_LATER,
    NOT_ELIGIBLE,
    OUTSIDE_THE_POPULATION,
    SHORT_HISTORY,
    is_incomplete,
)
from postmatch.findings.chance import finding, period_text

TREATED_DROPPED = 0.05
CONTROLS_DROPPED = 0.2
RULES = {
    "treated_dropped": "Treated units of the file are not in the estimate: a warning above "
    f"{TREATED_DROPPED:.0%} of them or of their weight, otherwise a note. Episodes too early for `history`, "
    "and units that start too late to have controls under `delay`, "
    "do not count.",
    "controls_dropped": f"In some comparison, more than {CONTROLS_DROPPED:.0%} of a cohort's possible "
    "controls lack the outcome or a covariate.",
}
IN_THE_POOL = ("kept", "control not chosen")


def first_comparisons(sample: pd.DataFrame) -> pd.DataFrame:
    """The rows of `sample` that count each treated unit once. Each comparison begins with its `kept`."""
    begins = sample.assign(begins=(sample["reason"] == "kept").astype(int))
    return sample[begins.groupby(["outcome", "cohort"], dropna=False, sort=False)["begins"].cumsum() <= 1]


def _reasons(lost: pd.Series) -> str:
    return "; ".join(f"{reason} ({n:,})" for reason, n in lost.sort_values(ascending=False).items())


def dropped_treated(
    sample: pd.DataFrame, overall: pd.DataFrame, by_episodes: bool, findings: pd.DataFrame
) -> Iterator[Row]:
    to_fill = findings[findings["code"] == "rows_absent"].set_index("outcome")["advice"]
    rows = first_comparisons(sample[sample["outcome"].isin(overall.index)])
    rows = rows[~rows["reason"].isin(OUTSIDE_THE_POPULATION)]
    noun, rest = ("episodes", "episodes") if by_episodes else ("treated units", "units")
    if (sample["reason"] == NOT_ELIGIBLE).any():
        noun += " that matching.eligible does not rule out"
    counts = rows.groupby(["outcome", "reason"], sort=False)["n_treated"].sum()
    could_keep = rows.groupby("outcome")["could_keep"].sum()
    for outcome, by_reason in counts[counts > 0].groupby(level="outcome", sort=False):
        lost, kept = (
            by_reason.droplevel("outcome").drop("kept", errors="ignore"),
            overall.at[outcome, "n_treated"],
        )
        # A unit that misses its cohort's first comparison may be in a later one.
        left_out = by_reason.sum() - kept
        later = lost.sum() - left_out
        regained = f", less {later:,} of these that a later comparison uses" if later else ""
        would_hold = ""
        if "outcome missing" in lost and could_keep[outcome] > kept and outcome not in to_fill:
            would_hold = f" With estimation.incomplete: keep, {could_keep[outcome]:,} would have enough data."
        if share := left_out / by_reason.sum():
            inherent = (lost.get(SHORT_HISTORY, 0) + lost.get(NOBODY_LATER, 0)) / by_reason.sum()
            weight = overall.at[outcome, "weight_left_out"]
            of_weight = "" if pd.isna(weight) else f", with {weight:.1%} of their weight"
            yield finding(
                "warning"
                if share - inherent > TREATED_DROPPED or weight - inherent > TREATED_DROPPED
                else "info",
                "treated_dropped",
                f"The estimate leaves out {left_out:,} of the {by_reason.sum():,} {noun} "
                f"({share:.1%}{of_weight}): {_reasons(lost)}{regained}.{would_hold}",
                f"{to_fill.get(outcome, '')} Say that the effect is that on the remaining {rest}, and check "
                "whether those left out differ from them. The sample table counts them by cohort.".lstrip(),
                outcome=outcome,
            )


def dropped_controls(sample: pd.DataFrame, by_episodes: bool) -> Iterator[Row]:
    """Controls can leave at any time, so each cohort's worst comparison counts."""
    rows = sample[sample["cohort"].notna() & ~sample["reason"].isin(OUTSIDE_THE_POPULATION)]
    lost = rows["n_controls"].where(rows["reason"].map(is_incomplete).astype(bool), 0)
    comparisons = rows.assign(lost=lost).groupby((rows["reason"] == "kept").cumsum())
    totals = (
        comparisons[["outcome", "cohort", "last_period"]]
        .first()
        .join(comparisons[["lost", "n_controls"]].sum())
    )
    totals = totals[totals["lost"] > CONTROLS_DROPPED * totals["n_controls"]]
    worst = totals.iloc[np.argsort(-(totals["lost"] / totals["n_controls"]).to_numpy(float), kind="stable")]
    for row in worst.drop_duplicates(["outcome", "cohort"]).to_dict("records"):
        outcome, cohort = row["outcome"], row["cohort"]
        when = "" if pd.isna(row["last_period"]) else f" up to {period_text(row['last_period'])}"
        yield finding(
            "warning",
            "controls_dropped",
            f"Of the {row['n_controls']:,} possible controls for cohort {period_text(cohort)}{when}, "
            f"{row['lost']:,} ({row['lost'] / row['n_controls']:.0%}) lack the outcome, "
            f"{'their treatment history, ' * by_episodes}a covariate or a weight.",
            "Check why the values are missing: controls that stay in the data may follow other trends than "
            "those that leave. A shorter estimation.window needs fewer periods of each unit.",
            outcome=outcome,
            cohort=cohort,
        )
