"""The finding that another well-balanced design tells another story."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.special import ndtr, stdtr

from postmatch._helpers.rows import Row
from postmatch._helpers.wording import count
from postmatch.diagnostics.thresholds import CHANCE_OF_DISAGREEING, IMBALANCE, SHARE_OF_EFFECT
from postmatch.results.rules.shared import finding
from postmatch.study.alternatives import REPORTED

# In a large sample, even a slight imbalance moves these. That is the bias which the study removes.
_ADJUSTING_LESS = ("no_matching", "no_bias_correction")


def disagreeing(alternatives: pd.DataFrame) -> pd.DataFrame:
    """The well-balanced alternatives whose gap from the reported effect matters, and is beyond chance."""
    is_reported = alternatives["alternative"] == REPORTED
    own = alternatives[~is_reported & alternatives["std_error"].notna()]
    own = own[~(own["max_abs_smd"] > IMBALANCE) & ~own["alternative"].isin(_ADJUSTING_LESS)]
    main = alternatives[is_reported].set_index("outcome").reindex(own["outcome"]).set_axis(own.index)
    gap = own["difference"].abs()

    def sign(rows: pd.DataFrame) -> pd.Series:
        return (rows["conf_low"] > 0).astype(int) - (rows["conf_high"] < 0).astype(int)

    outside = (own["estimate"] < main["conf_low"]) | (own["estimate"] > main["conf_high"])
    concludes_otherwise = (sign(own) != sign(main)) & (gap > SHARE_OF_EFFECT * main["estimate"].abs())
    # Without a standard error of the gap, the two are taken to be independent.
    error = own["difference_std_error"].fillna(np.hypot(own["std_error"], main["std_error"]))
    t, df = (gap / error).to_numpy(float), np.fmin(own["df"], main["df"]).to_numpy(float)
    p_value = 2 * np.where(np.isnan(df), ndtr(-t), stdtr(df, -t))
    return own[(outside | concludes_otherwise) & (p_value * len(own) < CHANCE_OF_DISAGREEING)]


def disagreements(alternatives: pd.DataFrame) -> Iterator[Row]:
    for outcome, rows in disagreeing(alternatives).groupby("outcome", sort=False):
        worst = rows.loc[rows["difference"].abs().idxmax()]
        others = f", the furthest of {count(len(rows), 'design')} that disagree" * (len(rows) > 1)
        yield finding(
            "warning",
            "alternative_disagrees",
            f"A well-balanced alternative, {worst['alternative']}, gives {_figure(worst['estimate'])} where "
            f"this design gives {_figure(worst['estimate'] - worst['difference'])}{others}.",
            "The gap is beyond chance, so the answer depends on the design. Quote the design that you chose "
            "beforehand, and show the alternatives table beside it.",
            outcome=outcome,
        )


def _figure(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
