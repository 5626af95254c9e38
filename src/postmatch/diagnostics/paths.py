"""The `paths` and `event_paths` tables: mean outcomes of the treated, their controls and the pool."""

import numpy as np

from postmatch._helpers.rows import Row
from postmatch.design.match import Match
from postmatch.estimation.context import Outcome
from postmatch.estimation.targets import Spell, by_event_time, cohort_sizes

_GROUPS = ("treated", "matched_controls", "all_controls")


def path_rows(outcome: Outcome) -> list[Row]:
    """A later pool is shifted to the first one's baseline, so that a change of pool is no step in a path."""
    first_rows: list[Row] = []
    later_rows: list[Row] = []
    for start, cohort in outcome.design.cohorts.items():
        first, *later = cohort.spells.values()
        path = _path(outcome, first)
        first_rows += [_row(start, period, path[period]) for period in sorted(path)]
        for spell in later:
            own = _path(outcome, spell)
            shift = np.mean([path[t] - own[t] for t in cohort.baseline_of(spell) if t in path], axis=0)
            later_rows += [_row(start, period, own[period] + shift) for period in spell.post]
    return first_rows + later_rows


def event_path_rows(outcome: Outcome, paths: list[Row]) -> list[Row]:
    """The cohorts' paths, with the weights that they have in each row of the event study."""
    design, rows = outcome.design, []
    means = {(row["cohort"], row["event_time"]): (row["treated"], row["matched_controls"]) for row in paths}
    for time, cells in by_event_time(design.cells).items():
        if time in design.event_study:
            sizes = cohort_sizes(design.event_study[time])
            treated, controls = np.dot(sizes, [means[start, time] for start in cells])
            rows.append({"event_time": time, "treated": treated, "controls": controls})
    return rows


def _row(start: int, period: int, means: np.ndarray) -> Row:
    named = dict(zip(_GROUPS, means, strict=True))
    return {"cohort": start, "period": period, "event_time": period - start, **named}


def _path(outcome: Outcome, spell: Spell) -> dict[int, np.ndarray]:
    """Where periods have different units, each is the reference's level plus its own units' change."""
    level = None
    path: dict[int, np.ndarray] = {}
    for comparison in spell.estimators:
        assert comparison.request
        means = _means(outcome, outcome.design.match(comparison.request))
        level = means[spell.reference] if level is None else level
        path |= {period: means[period] + (level - means[spell.reference]) for period in comparison.periods}
    return path


def _means(outcome: Outcome, match: Match) -> np.ndarray:
    weight = np.zeros((3, len(outcome.values)))
    weight[0, match.treated] = match.treated_weight
    weight[1, match.controls] = match.control_weight
    weight[2, match.request.pool] = 1 if match.pool_weight is None else match.pool_weight
    weight /= weight.sum(axis=1, keepdims=True)
    if (divisor := outcome.divisor(match.request.cohort)) is not None:
        np.divide(weight, divisor, out=weight, where=weight != 0)
    return (weight @ outcome.filled).T
