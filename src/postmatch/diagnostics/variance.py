"""The `variance` table: the naive standard error against the adjusted one, and why they differ."""

import numpy as np

from postmatch._helpers.finding import Finding
from postmatch.diagnostics.specifications import Piece, adjusted, naive
from postmatch.estimation.comparison import Changes
from postmatch.estimation.context import Outcome, Row, Rows

DOMINANT_SHARE = 0.5
DOMINANT_AMONG = 100
NO_STANDARD_ERROR = "No standard error: a single treated or control cluster, or no variation."


def variance_rows(outcome: Outcome) -> Rows:
    by_cohort = {
        cohort: [Piece.of_effect(outcome, member) for member in members]
        for cohort, members in outcome.design.cohorts.items()
    }
    if not by_cohort:
        return {}
    overall = _row(outcome, [piece for pieces in by_cohort.values() for piece in pieces])
    rows = [overall, *(_row(outcome, pieces) | {"cohort": cohort} for cohort, pieces in by_cohort.items())]
    return {"variance": rows, "findings": list(map(vars, _dominant_units(outcome, by_cohort)))}


def _dominant_units(outcome: Outcome, by_cohort: dict[int, list[Piece]]) -> list[Finding]:
    """Units that alone hold most of the variation in ΔY. Even an unmatched one enters the pool's fit."""
    shares: dict[int, float] = {}
    for changes in (piece.changes for pieces in by_cohort.values() for piece in pieces):
        units = np.append(changes.match.treated, changes.match.request.pool)
        squares = np.square(np.append(changes.treated - np.median(changes.treated), changes.pool))
        largest, total = int(squares.argmax()), squares.sum()
        if len(units) >= DOMINANT_AMONG and squares[largest] > max(
            DOMINANT_SHARE * total, outcome.resolution**2
        ):
            shares.setdefault(int(units[largest]), squares[largest] / total)
    return [
        Finding(
            "warning",
            "extreme_unit",
            f"Unit {outcome.design.panel.units[unit]} alone holds {share:.0%} of the variation in this "
            "outcome's change, and can sway estimates and standard errors.",
            "Check it for an error or a missing-value code, and see whether the result stands without it.",
        )
        for unit, share in shares.items()
    ]


def _row(outcome: Outcome, pieces: list[Piece]) -> Row:
    printed, valid = naive(outcome, pieces).std_error, adjusted(outcome, pieces, corrected=False).std_error
    row: Row = {
        "std_error_naive": printed,
        "std_error": valid,
        "ratio": printed / valid,
        "std_error_reported": adjusted(outcome, pieces, corrected=True).std_error
        if outcome.corrected
        else valid,
    }
    if np.isnan(printed / valid):
        return row | {"note": NO_STANDARD_ERROR}
    if reason := why_not_one_variance(pieces[0].changes, len(pieces)):
        return row | {"note": f"The split is not defined {reason}."}
    return row | split(pieces[0].changes, printed**2)


def why_not_one_variance(changes: Changes, n_comparisons: int) -> str | None:
    """Why the variance of Abadie and Imbens does not serve an estimate, if it does not."""
    if changes.sample.panel.cluster is not None:
        return "with clusters"
    if changes.match.score is not None:
        return "on an estimated propensity score"
    return "for an average over several comparisons" if n_comparisons > 1 else None


def split(changes: Changes, printed_variance: float) -> Row:
    """Four variances that add up to the printed naive variance less the adjusted, uncorrected one."""
    match, noise = changes.match, changes.noise[:, 0]
    scale = changes.sample.n_treated**2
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
