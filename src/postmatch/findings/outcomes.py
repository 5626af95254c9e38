"""Outcomes whose changes show no noise, or all of it in a few units."""

import numpy as np

from postmatch._helpers.finding import Finding
from postmatch._helpers.rows import Row
from postmatch.design.covariates import is_binary
from postmatch.estimation.context import Outcome
from postmatch.estimation.targets import terms_of

DOMINANT_SHARE = 0.5
DOMINANT_AMONG = 100
FEW_EVENTS = 10
SKEW_SHARE = 0.5
RULES = {
    "few_events": f"A 0/1 outcome has under {FEW_EVENTS} of its rarer value among the treated after their "
    f"start, or the overall effect's `skew_share` is above {SKEW_SHARE}.",
    "extreme_unit": f"Among {DOMINANT_AMONG} or more units compared, one holds over {DOMINANT_SHARE:.0%} "
    "of the variation in the outcome's change.",
}


def variation_findings(effects: list[Row]) -> list[Finding]:
    """Rows that had the clusters for a standard error, yet have none."""
    flat = [
        row
        for row in effects
        if "std_error" not in row
        and row["phase"] == "post"
        and 1 not in (row["treated_clusters"], row["control_clusters"])
    ]
    if not flat:
        return []
    message = (
        f"{len(flat):,} of the estimates have no standard error, because the outcome's changes show no noise "
        "among the units compared."
    )
    advice = (
        "Check that the outcome varies over time and was not imputed. If it is measured for whole groups, "
        "name them in data.cluster: until then, trust none of its standard errors."
    )
    return [Finding("warning", "no_variation", message, advice)]


def few_events(outcome: Outcome, effects: list[Row]) -> list[Finding]:
    if not effects:
        return []
    if (n_events := _n_events(outcome)) is not None and n_events < FEW_EVENTS:
        cause = (
            f"This 0/1 outcome has its rarer value under {FEW_EVENTS} times among the treated after their "
            "start"
        )
    elif effects[0]["skew_share"] > SKEW_SHARE:
        cause = "This outcome's changes are so skewed that a few large values decide the treated's mean"
    else:
        return []
    message = f"{cause}. The standard error allows for skew, but the interval is rough."
    advice = "Pool more periods or cohorts, or use a broader outcome. For amounts, cap the largest values."
    return [Finding("warning", "few_events", message, advice)]


def _n_events(outcome: Outcome) -> int | None:
    """None unless the outcome is 0 or 1."""
    if not (is_binary(outcome.filled[:100]) and is_binary(outcome.filled)):
        return None
    rare = np.nanmean(outcome.values) < 0.5
    terms = (term for term in terms_of(outcome.design.overall) if term.share)
    values = [outcome.values[t.estimator.match.treated][:, t.contrast.periods].ravel() for t in terms]
    return int(np.count_nonzero(np.concatenate(values) == rare))


def extreme_units(outcome: Outcome) -> list[Finding]:
    """Units that alone hold most of the variation in ΔY. Even an unmatched one enters the pool's fit."""
    shares: dict[int, float] = {}
    for term in (term for term in terms_of(outcome.design.overall) if term.share):
        match = term.estimator.match
        units = np.append(match.treated, match.request.pool)
        changes = outcome.changes(match.request, [term.contrast])
        treated, pool = changes.treated[match.matched, 0], changes.pool[:, 0]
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
            ids=str(outcome.design.panel.units[unit]),
        )
        for unit, share in shares.items()
    ]
