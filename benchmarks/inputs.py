"""The benchmark's panels."""

from typing import Any

import numpy as np
import pandas as pd

N_PERIODS = 10
COHORTS = (4, 5, 6, 7)


def panel(
    n_units: int,
    n_covariates: int = 5,
    n_outcomes: int = 1,
    treated_share: float = 0.2,
    cohorts: tuple[int, ...] = COHORTS,
) -> pd.DataFrame:
    """Long, sorted by unit and period. The treated lie 0.3 standard deviations up in each covariate."""
    rng = np.random.default_rng(0)
    treated = rng.permutation(n_units) < round(treated_share * n_units)
    cohort = np.where(treated, rng.choice(cohorts, n_units), 0)
    x = rng.normal(size=(n_covariates, n_units)) + 0.3 * treated
    periods = np.arange(1, N_PERIODS + 1)
    by_unit = {"unit": np.arange(n_units), "cohort": cohort} | {f"x{k}": values for k, values in enumerate(x)}
    columns = {name: np.repeat(values, N_PERIODS) for name, values in by_unit.items()}
    columns["period"] = np.tile(periods, n_units)
    signal = np.outer(x.mean(axis=0), periods) + (treated[:, None] & (periods >= cohort[:, None]))
    for number in range(n_outcomes):
        columns[f"y{number}"] = (signal + rng.normal(size=signal.shape)).ravel()
    return pd.DataFrame(columns, copy=False)


def keywords(frame: pd.DataFrame) -> dict[str, Any]:
    outcomes, covariates = ([name for name in frame if name[0] == letter] for letter in "yx")
    return {
        "unit": "unit",
        "time": "period",
        "cohort": "cohort",
        "outcomes": outcomes,
        "covariates": covariates,
    }


def staggered(n_periods: int, n_cohorts: int, n_units: int = 2_000) -> pd.DataFrame:
    """Half of the units start, in consecutive periods in the middle of the panel. There are 3 covariates."""
    rng = np.random.default_rng(0)
    first = (n_periods - n_cohorts) // 2 + 1
    cohort = np.where(rng.random(n_units) < 0.5, first + rng.integers(n_cohorts, size=n_units), 0)
    by_unit = {"unit": np.arange(n_units), "cohort": cohort} | {
        f"x{k}": rng.normal(size=n_units) + 0.3 * (cohort > 0) for k in range(3)
    }
    frame = pd.DataFrame({name: np.repeat(values, n_periods) for name, values in by_unit.items()})
    frame["period"] = np.tile(np.arange(1, n_periods + 1), n_units)
    is_on = frame["cohort"].between(1, frame["period"])
    return frame.assign(y0=frame["x0"] + is_on + rng.normal(size=len(frame)))


def with_text(n_units: int, n_levels: int) -> pd.DataFrame:
    """The usual panel, with one more covariate that is text."""
    frame, level = panel(n_units), np.random.default_rng(1).integers(n_levels, size=n_units)
    return frame.assign(x_place=np.char.add("place ", level.astype(str))[frame["unit"]])
