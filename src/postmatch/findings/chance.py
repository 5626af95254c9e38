"""What the rules on finished tables have in common.

A rule that judges a noisy figure asks two things of it: that it is large enough to matter, and
that it is larger than chance would make the worst of as many such figures as the study has.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri, stdtrit

from postmatch._helpers.rows import Row

CHANCE = 0.05
CRITICAL_VALUE = (
    f"Here t is the two-sided {CHANCE:.0%} critical value of Student's t, with Bonferroni's correction for "
    "the number of figures that the rule looks at. It is about 2 for one figure and 3.7 for 200."
)
Tables = Mapping[str, pd.DataFrame]


def finding(severity: str, code: str, message: str, advice: str, **scope: Any) -> Row:
    return {"severity": severity, "code": code, "message": message, "advice": advice, **scope}


def critical_value(n_figures: int, group_size: Any) -> np.ndarray:
    size = np.asarray(group_size, dtype=float)
    quantile = 1 - CHANCE / (2 * max(n_figures, 1))
    return np.where(size > 1, stdtrit(np.maximum(size - 1, 1), quantile), ndtri(quantile))


def period_text(period: Any) -> str:
    """A period as its user wrote it: no time on a date, no decimal point on a whole number."""
    if isinstance(period, pd.Timestamp):
        return period.isoformat(sep=" ").removesuffix(" 00:00:00")
    return str(period).removesuffix(".0") if isinstance(period, float) else str(period)


def smaller_group(effects: pd.DataFrame) -> pd.Series:
    return effects[["treated_clusters", "control_clusters"]].astype(float).min(axis=1)
