"""The `match_quality` table: the controls behind one match, and behind its bias correction."""

import numpy as np

from postmatch._helpers.groups import effective_number
from postmatch._helpers.rows import Row
from postmatch.design.covariates import clusters_at
from postmatch.design.match import Match
from postmatch.estimation.registry import method_named
from postmatch.panel.model import Panel
from postmatch.study import Study


def _clusters(cluster: np.ndarray | None, units: np.ndarray, weight: np.ndarray) -> float:
    return effective_number(weight if cluster is None else np.bincount(cluster[units], weight))


def quality_row(panel: Panel, study: Study, match: Match) -> Row:
    n_treated, weight = len(match.treated), match.control_weight
    row: Row = {
        "n_treated": n_treated,
        "n_treated_dropped": len(match.matched) - n_treated,
        "n_pool": len(match.request.pool),
        "n_controls": len(weight),
    }
    if not n_treated:
        return row
    cluster = clusters_at(panel, match.request.read_at)
    return row | {
        "largest_share": weight.max() / weight.sum(),
        "effective_controls": effective_number(weight),
        "effective_treated": effective_number(match.treated_weight),
        "treated_clusters": _clusters(cluster, match.treated, match.treated_weight),
        "control_clusters": _clusters(cluster, match.controls, weight),
        **method_named(study.matching.method).quality(panel, study, match),
    }
