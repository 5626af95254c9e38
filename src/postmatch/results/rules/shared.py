"""What the rules behind the findings have in common."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri, stdtrit

from postmatch._helpers.rows import Row
from postmatch.diagnostics.thresholds import CHANCE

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
