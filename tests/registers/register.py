"""A small register in which nearly everything changes over time."""

import numpy as np
from panels import staggered_panel


def register(n_units=170, cohorts=(2005, 2006, 2008, 2009, 2010), seed=0):
    """The years 2001 to 2008, so that the last two cohorts start after the end. `y` is above zero.

    `tenure` and `hours` vary over time and have blanks, `employer` changes, and `sector` and `w` are fixed.
    """
    frame = staggered_panel(n_units, years=range(2001, 2009), cohorts=cohorts, never_share=0.25, seed=seed)
    rng, n = np.random.default_rng(seed + 100), len(frame)
    moves = frame.assign(move=(rng.random(n) < 0.25) * rng.integers(1, 25, n)).groupby("unit").move.cumsum()
    return frame.assign(
        y=frame.y + 25,
        tenure=np.where(rng.random(n) < 0.04, np.nan, rng.integers(0, 12, n)),
        hours=np.where(rng.random(n) < 0.04, np.nan, rng.integers(15, 45, n)),
        employer=(frame.unit + moves) % 25,
        sector=frame.unit % 2,
        w=rng.lognormal(0, 0.4, n_units + 1)[frame.unit],
    )
