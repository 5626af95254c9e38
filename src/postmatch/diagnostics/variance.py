"""The `variance` table: the naive standard error against the adjusted one, and why they differ."""

import numpy as np

from postmatch._helpers.finding import Finding
from postmatch._helpers.rows import Row, Rows
from postmatch.design.contrasts import differences
from postmatch.diagnostics.specifications import adjusted, matching_estimator, naive
from postmatch.diagnostics.thresholds import DOMINANT_AMONG, DOMINANT_SHARE
from postmatch.estimation.context import Outcome
from postmatch.estimation.matched.changes import Changes, changes_in
from postmatch.estimation.targets import Target, Term, terms_of
from postmatch.estimation.weighting.estimator import WeightingEstimator
from postmatch.inference.intervals import BORROWED
from postmatch.inference.outcomes import estimate

NO_STANDARD_ERROR = "No standard error: a single treated or control cluster, or no variation."


def variance_rows(outcome: Outcome) -> Rows:
    cohorts, overall = outcome.design.cohorts, outcome.design.overall
    if not cohorts:
        return {}
    rows = [_row(outcome, overall)]
    rows += [_row(outcome, [own]) | {"cohort": start} for start, own in zip(cohorts, overall, strict=True)]
    return {"variance": rows, "findings": list(map(vars, _dominant_units(outcome, overall)))}


def changes_of(outcome: Outcome, term: Term) -> Changes:
    return changes_in(matching_estimator(term).sample, outcome.values, [term.contrast])


def _dominant_units(outcome: Outcome, target: Target) -> list[Finding]:
    """Units that alone hold most of the variation in ΔY. Even an unmatched one enters the pool's fit."""
    shares: dict[int, float] = {}
    for term in (term for term in terms_of(target) if term.share):
        match = outcome.design.match_of(term)
        units = np.append(match.treated, match.request.pool)
        treated, pool = np.split(
            differences(outcome.values, units, [term.contrast])[:, 0], [len(match.treated)]
        )
        trend = match.weight_in_pool @ pool / match.total
        squares = np.square(np.append(treated - np.median(treated), pool - trend))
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


def _row(outcome: Outcome, target: Target) -> Row:
    obstacle, reported = why_not_one_variance(target), estimate(outcome, target, with_df=False)
    uncorrected = reported
    if outcome.design.is_paired:
        uncorrected = adjusted(outcome, target, corrected=False, published=obstacle is None)
    printed, valid = naive(outcome, target).std_error, uncorrected.std_error
    row: Row = {
        "std_error_naive": printed,
        "std_error": valid,
        "ratio": printed / valid,
        "std_error_reported": reported.std_error,
    }
    if reported.is_borrowed:
        return row | {"note": BORROWED}
    if np.isnan(printed / valid):
        return row | {"note": NO_STANDARD_ERROR}
    if obstacle:
        return row | {"note": f"The split is not defined {obstacle}."}
    return row | split(changes_of(outcome, target[0][0]), printed**2)


def why_not_one_variance(target: Target) -> str | None:
    """Why the variance of Abadie and Imbens does not serve an estimate, if it does not."""
    first, *others = terms_of(target)
    if isinstance(first.estimator, WeightingEstimator):
        return "for a method that weights the pool"
    sample = matching_estimator(first).sample
    if sample.panel.cluster is not None:
        return "with clusters"
    if sample.match.propensity is not None:
        return "on an estimated propensity score"
    if sample.match.unit_weight is not None:
        return "with unequal weights"
    if others:
        return "for an average over several comparisons"
    return "when an exact cell has a single control" if sample.has_lone_cells else None


def split(changes: Changes, printed_variance: float) -> Row:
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
