"""Something that a reader of the results should know."""

from dataclasses import dataclass
from typing import Literal

Severity = Literal["error", "warning", "info"]
SEVERITIES: tuple[Severity, ...] = ("error", "warning", "info")
ONLY_COUNTS = (
    "alternative_not_estimated",
    "bias_correction_skipped",
    "borrowed_variance",
    "cohort_not_estimated",
    "collinear_covariates",
    "common_logit",
    "constant_covariate",
    "controls_dropped",
    "covariate_read_earlier",
    "diagnostic_failed",
    "few_clusters",
    "lagged_outcome",
    "later_losses",
    "few_events",
    "logit_separation",
    "mean_baseline",
    "matches_too_large",
    "no_pool",
    "no_standard_error",
    "no_variation",
    "outcome_not_estimated",
    "pairing_not_exact",
    "period_skipped",
    "periods_not_estimated",
    "pooled_unavailable",
    "rows_absent",
    "selects_on_future",
    "short_window",
    "small_score_cells",
    "ties_by_id",
    "too_few_controls",
    "treated_dropped",
    "treated_only_category",
    "window_would_keep_more",
)
"""The codes whose messages hold no figure but counts, and so need no `describes`."""


@dataclass(frozen=True)
class Finding:
    """What happened (`message`) and what to do about it (`advice`), as whole sentences.

    `describes` names the groups behind the message's figures, as a `Table` does. Under `report.min_units`
    the message is withheld if one is small, or if none is named. `advice` always shows, so it holds no
    figures. `ids` has a line for each name of a unit or cluster that the text holds outside `show`'s quotes.

    `cohort` is a position among the panel's periods, or None for the whole study. A finding that names a
    `subgroup` says nothing of the overall effect.
    """

    severity: Severity
    code: str
    message: str
    advice: str = ""
    cohort: int | None = None
    ids: str | None = None
    describes: str | None = None
    subgroup: str | None = None
