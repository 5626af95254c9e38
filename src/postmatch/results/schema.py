"""The columns of every result table, and what a finished analysis consists of."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

from postmatch.panel.model import Source
from postmatch.study import Study

if TYPE_CHECKING:
    import pandas as pd

INFERENCE = "estimate std_error df p_value conf_low conf_high"

_COLUMNS = {
    "effects": f"outcome level cohort period event_time {INFERENCE} band_low band_high p_holm "
    "n_treated n_controls phase treated_clusters control_clusters",
    "specifications": f"outcome cohort test specification {INFERENCE}",
    "pooled": f"outcome specification {INFERENCE} n_treated n_controls",
    "decomposition": "outcome component value",
    "comparisons": "outcome specification kind cohort against weight estimate",
    "variance": "outcome cohort std_error_naive std_error ratio "
    "trend_spread covariance reuse small_sample std_error_reported note",
    "pretrends": f"outcome cohort test {INFERENCE} statistic n_periods note",
    "efficiency": "outcome cohort neighbors estimate std_error std_error_bound alpha max_abs_smd note",
    "paths": "outcome cohort period event_time treated matched_controls all_controls",
    "sample": "outcome match cohort reason n_treated n_controls first_period last_period",
    "adoption": "cohort n_units",
    "balance": "match cohort covariate sample mean_treated mean_control smd variance_ratio ks",
    "overlap": "match cohort covariate bin_low bin_high treated pool matched_treated matched_controls",
    "match_quality": "match cohort n_treated n_treated_dropped n_pool n_controls "
    "largest_share effective_controls tied_share mean_distance",
    "weights": "match cohort unit treated weight",
    "matches": "match cohort treated_unit control_unit weight distance",
    "findings": "outcome cohort severity code message advice match",
}
COLUMNS = {table: tuple(columns.split()) for table, columns in _COLUMNS.items()}

OUTCOME_STAGES = {
    "estimate": ("effects", "sample", "findings"),
    "specifications": ("specifications", "paths", "findings"),
    "pooled": ("pooled", "decomposition", "comparisons", "findings"),
    "variance": ("variance", "findings"),
    "pretrends": ("pretrends", "findings"),
    "efficiency": ("efficiency", "findings"),
}
"""The tables that each stage gives for a batch of outcomes."""

MATCH_STAGES = {
    "balance": ("balance", "overlap", "match_quality", "findings"),
    "pairs": ("weights", "matches"),
}
"""The tables that each stage gives for the matches of the whole study."""


@dataclass(frozen=True)
class Results:
    """All that a report is made from. `tables` has every table of `COLUMNS`; one may be empty."""

    study: Study
    source: Source
    outcomes: tuple[str, ...]
    periods: tuple[int | float | str, ...]
    tables: Mapping[str, "pd.DataFrame"]
