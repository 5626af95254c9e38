"""The finding that another well-balanced design tells another story."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.special import ndtr, stdtr

from postmatch._helpers.finding import Finding
from postmatch._helpers.rows import Row
from postmatch._helpers.wording import count, printable
from postmatch.findings.chance import finding
from postmatch.findings.imbalance import IMBALANCE
from postmatch.study import Study
from postmatch.study.alternatives import REPORTED, named

CHANCE_OF_DISAGREEING = 0.1
SHARE_OF_EFFECT = 0.5
RULES = {
    "alternative_disagrees": f"An alternative with no standardised difference above {IMBALANCE} lies outside "
    f"the reported interval, or differs by over {SHARE_OF_EFFECT:.0%} of the effect and in whether its "
    f"interval is above, around or below zero; and the gap has p below {CHANCE_OF_DISAGREEING} after "
    "Bonferroni's correction over alternatives and outcomes. Those without covariates or bias correction "
    "do not count.",
}
# In a large sample, even a slight imbalance moves these. That is the bias which the study removes.
_ADJUSTING_LESS = ("no_matching", "no_bias_correction")


def disagreeing(alternatives: pd.DataFrame) -> pd.DataFrame:
    """The well-balanced alternatives whose gap from the reported effect matters, and is beyond chance."""
    is_reported = alternatives["alternative"] == REPORTED
    others = alternatives[~is_reported & alternatives["std_error"].notna()]
    others = others[~(others["max_abs_smd"] > IMBALANCE) & ~others["alternative"].isin(_ADJUSTING_LESS)]
    main = alternatives[is_reported].set_index("outcome").reindex(others["outcome"]).set_axis(others.index)
    gap = others["difference"].abs()

    def sign(rows: pd.DataFrame) -> pd.Series:
        return (rows["conf_low"] > 0).astype(int) - (rows["conf_high"] < 0).astype(int)

    outside = (others["estimate"] < main["conf_low"]) | (others["estimate"] > main["conf_high"])
    concludes_otherwise = (sign(others) != sign(main)) & (gap > SHARE_OF_EFFECT * main["estimate"].abs())
    # Without a standard error of the gap, the two are taken to be independent.
    error = others["difference_std_error"].fillna(np.hypot(others["std_error"], main["std_error"]))
    t, df = (gap / error).to_numpy(float), np.fmin(others["df"], main["df"]).to_numpy(float)
    p_value = 2 * np.where(np.isnan(df), ndtr(-t), stdtr(df, -t))
    return others[(outside | concludes_otherwise) & (p_value * len(others) < CHANCE_OF_DISAGREEING)]


def disagreements(alternatives: pd.DataFrame, by_episodes: bool = False) -> Iterator[Row]:
    reported = alternatives[alternatives["alternative"] == REPORTED].set_index("outcome")
    for outcome, rows in disagreeing(alternatives).groupby("outcome", sort=False):
        worst = rows.loc[rows["difference"].abs().idxmax()]
        others = f", the furthest of {count(len(rows), 'design')} that disagree" * (len(rows) > 1)
        n_kept, n_reported = worst["n_treated"], reported.at[outcome, "n_treated"]
        sample, cause = "", "so the answer depends on the design"
        if n_kept != n_reported:
            noun = "episode" if by_episodes else "treated unit"
            sample = f" It describes {count(n_kept, noun)}, and this design {n_reported:,}."
            cause = f"and may come from the design or from the {noun}s that each keeps"
        yield finding(
            "warning",
            "alternative_disagrees",
            f"A well-balanced alternative, {worst['alternative']}, gives {_figure(worst['estimate'])} where "
            f"this design gives {_figure(worst['estimate'] - worst['difference'])}{others}.{sample}",
            f"The gap is beyond chance, {cause}. Quote the design that you chose beforehand, and show the "
            "alternatives table beside it.",
            outcome=outcome,
            describes="alternatives",
        )


def _figure(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def failures(study: Study, rows: list[Row]) -> list[Row]:
    """A built-in alternative often cannot be had, and its row says so. One that was asked for is missed."""
    advice = "Correct it in robustness.alternatives, or remove it. No other result is affected."
    return [
        vars(
            Finding(
                "warning",
                "alternative_not_estimated",
                f"Alternative {printable(row['alternative'])}: {row['note']}",
                advice,
            )
        )
        for row in rows
        if "estimate" not in row and row["alternative"] in named(study)
    ]
