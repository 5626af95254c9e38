"""Where treatment can end: who is under it at each event time, and every unit's history."""

from collections import defaultdict
from itertools import pairwise

import numpy as np

from postmatch._helpers.finding import Finding
from postmatch._helpers.rows import Row
from postmatch.estimation.context import Design
from postmatch.estimation.targets import CohortTarget, cohort_sizes
from postmatch.panel.model import ON, UNKNOWN

MOST_BANDS = 200
DILUTED = 0.8
"""Warn when the arms' shares under treatment differ by less than this, at some event time."""


def exposure_rows(design: Design) -> list[Row]:
    """Each arm's share under treatment, of those recorded, with the weights of the event rows."""
    treatment = design.panel.treatment
    if treatment is None:
        return []
    by_event: dict[int, dict[int, CohortTarget]] = defaultdict(dict)
    for start, cohort in design.cohorts.items():
        for period, cell in cohort.cells().items():
            by_event[period - start][period] = cell
    rows = []
    for time, cells in sorted(by_event.items()):
        on, recorded = np.zeros((2, 2))
        for (period, cell), size in zip(cells.items(), cohort_sizes(list(cells.values())), strict=True):
            for term in cell:
                own = term.estimator.weights
                for side, arm in enumerate((own.treated, own.controls)):
                    state, weight = treatment[arm.units, period], size * term.share / own.total * arm.weight
                    on[side] += weight[state == ON].sum()
                    recorded[side] += weight[state != UNKNOWN].sum()
        shares = np.divide(on, recorded, out=np.full(2, np.nan), where=recorded > 0)
        rows.append({"event_time": time, "treated_on": shares[0], "controls_on": shares[1]})
    return rows


def exposure_findings(design: Design, rows: list[Row]) -> list[Finding]:
    after = [row for row in rows if row["event_time"] >= 0 and row["treated_on"] - row["controls_on"] < 1]
    if not after:
        return []
    least = min(after, key=lambda row: row["treated_on"] - row["controls_on"])
    gap, when = least["treated_on"] - least["controls_on"], least["event_time"]
    if design.panel.history:
        message = (
            f"At event time {when}, {least['treated_on']:.0%} of the episodes are under treatment, and so "
            "are "
            f"{least['controls_on']:.0%} of their controls. The estimates are effects of switching on, not "
            "of "
            "being treated: they can shrink with time although the treatment's own effect does not."
        )
    else:
        message = (
            f"At event time {when}, {least['treated_on']:.0%} of the treated units are under treatment. The "
            "estimates are effects of having begun, not of being treated: they can shrink with time although "
            "the treatment's own effect does not."
        )
    advice = (
        "Read the event study beside the exposure table. A shorter estimation.window keeps the arms apart."
    )
    return [Finding("warning" if gap < DILUTED else "info", "treatment_changes_later", message, advice)]


def history_rows(treatment: np.ndarray) -> list[Row]:
    """Units in order of their first treated period, in bands of equal size; a row for each run of periods."""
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
    return rows
