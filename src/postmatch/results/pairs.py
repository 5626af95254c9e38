"""The `weights` and `matches` tables: every unit's weight, and every matched pair."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from postmatch._helpers.finding import Finding
from postmatch.design.covariates import value_at
from postmatch.design.match import Match
from postmatch.panel.model import Panel
from postmatch.results import tables
from postmatch.study import Study

MAX_PAIRS = 10_000_000


def pair_tables(panel: Panel, study: Study, matches: Iterable[Match]) -> dict[str, pd.DataFrame]:
    listed: list[pd.DataFrame] = []
    weights, n_pairs = [], 0
    for match in matches:
        weights.append(_weights(panel, match))
        n_pairs += match.n_pairs
        if n_pairs > MAX_PAIRS:
            listed.clear()
        elif match.n_pairs:
            listed.append(tables.from_columns("matches", _where(match, match.n_pairs) | match.pairs(), panel))
    return {
        "weights": tables.concatenate("weights", weights, panel),
        "matches": tables.concatenate("matches", listed, panel),
    }


def pairs_left_out(n_pairs: int) -> list[Finding]:
    if n_pairs <= MAX_PAIRS:
        return []
    message = f"The matches table is empty: it would have {n_pairs:,} rows, and the limit is {MAX_PAIRS:,}."
    return [
        Finding(
            "info", "matches_too_large", message, "Use the weights table, which gives the same estimates."
        )
    ]


def _where(match: Match, n_rows: int) -> dict[str, object]:
    return {
        "match": tables.repeat_text(match.request.key, n_rows),
        "cohort": np.full(n_rows, match.request.cohort),
    }


def _weights(panel: Panel, match: Match) -> pd.DataFrame:
    n_treated, units = len(match.treated), np.concatenate([match.treated, match.controls])
    columns = {
        "unit": units,
        "treated": np.arange(len(units)) < n_treated,
        "weight": np.concatenate([match.treated_weight, match.control_weight]) * match.weight_scale,
        "sampling_weight": (
            np.ones(len(units))
            if panel.weights is None
            else value_at(panel.weights, match.request.read_at)[units]
        ),
    }
    return tables.from_columns("weights", _where(match, len(units)) | columns, panel)
