"""Seeded staggered panels with a known effect, for any test that needs one."""

import numpy as np
import pandas as pd

KEYS = {"unit": "unit", "time": "year", "cohort": "first_treated", "outcomes": ["y"]}
"""The keywords of `postmatch.analyze` that describe a panel from `staggered_panel`."""


def staggered_panel(
    n_units=200,
    *,
    years=range(2001, 2007),
    cohorts=(2003, 2005),
    never_share=0.6,
    effect=2.0,
    growth=0.0,
    noise=1.0,
    selection=0.6,
    n_states=12,
    n_outcomes=1,
    seed=0,
):
    """A balanced long panel in which trends are parallel given `x1` and `x2`, but not without them.

    The effect at event time e is `effect + growth * e`. Cohorts are of equal size, and `selection`
    says how strongly units with a high `x1` are drawn into treatment.

    Columns
    -------
    unit, year, first_treated (0 for never), treated (0 or 1)
    x1, x2     continuous, correlated, constant over time
    size       whole numbers from 1 to 5, which tie
    region     text: east, north, south
    income     continuous, varies over time
    state      a cluster that cuts across cohorts
    y          the outcome; with several, also y2, y3, ...
    """
    rng = np.random.default_rng(seed)
    years = np.asarray(years)
    x1 = rng.normal(size=n_units)
    x2 = 10 + 3 * (0.4 * x1 + rng.normal(size=n_units))

    n_treated = n_units - round(never_share * n_units)
    chosen = np.argsort(-(selection * x1 + rng.logistic(size=n_units)))[:n_treated]
    start = np.zeros(n_units, dtype=int)
    start[chosen] = rng.permutation(np.resize(cohorts, n_treated))

    position = np.arange(len(years))
    event_time = position - np.searchsorted(years, start)[:, None]
    treated = (start[:, None] > 0) & (event_time >= 0)
    constant = {
        "x1": x1,
        "x2": x2,
        "size": rng.integers(1, 6, n_units),
        "region": rng.choice(["east", "north", "south"], n_units),
        "state": rng.integers(1, n_states + 1, n_units),
    }
    columns = {
        "unit": np.repeat(np.arange(1, n_units + 1), len(years)),
        "year": np.tile(years, n_units),
        "first_treated": np.repeat(start, len(years)),
        "treated": treated.ravel().astype(int),
        **{name: np.repeat(values, len(years)) for name, values in constant.items()},
        "income": (x1[:, None] + rng.normal(size=treated.shape).cumsum(axis=1)).ravel(),
    }
    expected = np.outer(0.3 + 0.5 * x1 + 0.05 * x2, position) + treated * (effect + growth * event_time)
    for number in range(1, n_outcomes + 1):
        outcome = rng.normal(size=(n_units, 1)) + expected + noise * rng.normal(size=treated.shape)
        columns["y" if number == 1 else f"y{number}"] = outcome.ravel()
    return pd.DataFrame(columns)


def switching_panel(n_units=150, *, n_years=9, switch=0.2, effect=2.0, noise=1.0, seed=0):
    """A balanced panel whose treatment `treated` goes on and off, and adds `effect` while it is on.

    Trends depend on `x1`. The other columns are `unit`, `year`, `y`, `x2`, `region`, `state` and `people`.
    """
    rng = np.random.default_rng(seed)
    x1 = rng.normal(size=n_units)
    flips = rng.random((n_units, n_years)) < switch * np.exp(0.2 * x1[:, None])
    treated = flips.cumsum(axis=1) % 2
    trend = np.outer(0.3 + 0.5 * x1, np.arange(n_years))
    y = rng.normal(size=(n_units, 1)) + trend + effect * treated + noise * rng.normal(size=treated.shape)
    constant = {
        "unit": np.arange(1, n_units + 1),
        "x1": x1,
        "x2": rng.normal(size=n_units),
        "region": rng.choice(["north", "south"], n_units),
        "state": rng.integers(1, 31, n_units),
        "people": rng.integers(1, 6, n_units),
    }
    columns = {name: np.repeat(values, n_years) for name, values in constant.items()}
    years = np.tile(2001 + np.arange(n_years), n_units)
    return pd.DataFrame(columns | {"year": years, "treated": treated.ravel(), "y": y.ravel()})
