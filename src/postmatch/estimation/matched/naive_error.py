"""Why the error that a regression on the matched sample prints is wrong (Liu and Vazquez-Bare 2026)."""

import numpy as np

from postmatch._helpers.rows import Row
from postmatch.estimation.matched.changes import MatchedChanges


def split(changes: MatchedChanges, printed_variance: float) -> Row:
    """Four variances that add up to the printed naive variance less the adjusted, uncorrected one."""
    match, noise = changes.match, changes.noise[:, 0]
    scale = match.total**2
    trend = changes.counterfactual[:, 0]
    trend_mean = trend.mean()
    trend = trend - trend_mean
    treated = changes.treated[:, 0] - changes.treated[:, 0].mean()
    in_matches = match.control_square_weight @ noise
    control_squares = match.control_weight**2 @ np.square(changes.controls[:, 0] - trend_mean)
    return {
        "trend_spread": (trend @ trend - in_matches) / scale,
        "covariance": 2 * ((treated - trend) @ trend + in_matches) / scale,
        "reuse": (control_squares - match.control_weight**2 @ noise) / scale,
        "small_sample": printed_variance - (treated @ treated + control_squares) / scale,
    }
