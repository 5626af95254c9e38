"""Where treatment can end: who is under it at each event time, and every unit's history."""

from itertools import pairwise

import numpy as np

from postmatch._helpers.rows import Row, Rows
from postmatch.estimation.context import Design
from postmatch.estimation.targets import by_event_time, cohort_sizes
from postmatch.panel.model import ON, UNKNOWN, Panel
from postmatch.study import Study

MOST_BANDS = 200


def exposure_rows(design: Design) -> list[Row]:
    """Each arm's share under treatment, of those recorded, with the weights of the event rows."""
    treatment = design.panel.treatment
    if treatment is None and design.study.matching.controls == "at_risk":
        treatment = (np.arange(len(design.panel.periods)) >= design.panel.start[:, None]).astype(np.int8)
    if treatment is None:
        return []
    rows = []
    for time, cells in by_event_time(design.cells).items():
        on, recorded = np.zeros((2, 2))
        for (start, cell), size in zip(cells.items(), cohort_sizes(list(cells.values())), strict=True):
            for term in cell:
                weights = term.estimator.weights
                for side, arm in enumerate((weights.treated, weights.controls)):
                    state, weight = (
                        treatment[arm.units, start + time],
                        size * term.share / weights.total * arm.weight,
                    )
                    on[side] += weight[state == ON].sum()
                    recorded[side] += weight[state != UNKNOWN].sum()
        shares = np.divide(on, recorded, out=np.full(2, np.nan), where=recorded > 0)
        rows.append({"event_time": time, "treated_on": shares[0], "controls_on": shares[1]})
    return rows


def history_rows(panel: Panel, study: Study) -> Rows:
    """Units in order of their first treated period, in bands of equal size; a row for each run of periods."""
    if (treatment := panel.treatment) is None:
        return {}
    on, recorded = treatment == ON, treatment != UNKNOWN
    n_units, n_periods = treatment.shape
    first = np.where(on.any(axis=1), on.argmax(axis=1), n_periods)
    # The histories themselves break ties, so that the ids play no part.
    order = np.lexsort((*treatment.T[::-1], -on.sum(axis=1), first))
    rows: list[Row] = []
    for band, units in enumerate(np.array_split(order, min(n_units, MOST_BANDS)), start=1):
        known = recorded[units].sum(axis=0)
        share = np.where(known > 0, on[units].sum(axis=0) / np.maximum(known, 1), -1.0)
        edges = [0, *(np.flatnonzero(np.diff(share)) + 1).tolist(), n_periods]
        rows += [
            {"band": band, "n_units": len(units), "first_period": begin, "last_period": end - 1}
            | ({"share_on": share[begin]} if share[begin] >= 0 else {})
            for begin, end in pairwise(edges)
        ]
    return {"histories": rows}
