"""Whether a study conditions on an outcome's own past: by name, by derivation, or through a look-alike.

A control that matches a treated unit's level by luck falls back to its own mean, which looks like an effect.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from postmatch._helpers.finding import Finding
from postmatch._helpers.linear_algebra import inverse_root
from postmatch._helpers.wording import listing
from postmatch.design.covariates import value_at
from postmatch.estimation.context import Design, Outcome
from postmatch.study.alternatives import synthetic_advice

REPEATS = 0.75
CHANCE = 0.0005
RULES = {
    "lagged_outcome": "A covariate is the outcome, or is derived from it. Or, among the controls, the "
    f"outcome's pre-periods leave under {REPEATS} as much of it unexplained as its post-periods do (less, if "
    f"they are more), and it goes with the outcome's departures from a straight line, at p below {CHANCE}.",
}
_MOST_UNITS, _UNITS_PER_PERIOD = 2_000, 3


def lagged_outcome(outcome: Outcome) -> list[Finding]:
    design, matching = outcome.design, outcome.study.matching
    if outcome.name in (*matching.lags, *matching.covariates, *matching.exact):
        cause = f"Units are {design.method.words.conditioned} on earlier values of this outcome."
    elif outcome.name in design.panel.columns:
        cause = "The bias correction adjusts for an earlier value of this outcome."
    elif names := _repeating(outcome, "columns"):
        cause = f"The study conditions on {listing(names)}, which repeats earlier values of this outcome."
    else:
        return []
    return [
        Finding(
            "warning",
            "lagged_outcome",
            f"{cause} Its placebo tests then tend to pass by construction, and regression to the mean can "
            "look like an effect.",
            "Do not cite the placebo tests as evidence, and compare with a design that omits the outcome."
            + synthetic_advice(outcome.study),
        )
    ]


def lagged_conditions(outcome: Outcome) -> list[Finding]:
    """A note only: nearly every register study asks for employment before the start."""
    if not (names := _repeating(outcome, "conditions")):
        return []
    message = (
        f"matching.{listing(names)} selects on earlier values of this outcome. If that binds more tightly in "
        "one arm, regression to the mean can look like an effect."
    )
    advice = "Look at the event study before the periods that the condition reads."
    return [Finding("info", "lagged_outcome", message, advice)]


def lagged_subgroups(outcome: Outcome) -> list[Finding]:
    if not (names := _repeating(outcome, "subgroups")):
        return []
    message = (
        f"The subgroups of {listing(names)} go by earlier values of this outcome, so regression to the mean "
        "can look like an effect within each."
    )
    advice = "Form the groups from another column, or from a period that lies outside estimation.window."
    return [Finding("warning", "lagged_outcome", message, advice, subgroup=listing(names))]


def _repeating(outcome: Outcome, kind: str) -> list[str]:
    """The panel's `columns`, `subgroups` or `conditions` that are made from the outcome, or act so."""
    panel = outcome.design.panel
    made_from = set(panel.sources.get(outcome.name) or [outcome.name])
    sources = {**panel.sources, **{key: panel.sources.get(f"matching.{key}", ()) for key in panel.conditions}}
    found = {name for name in getattr(panel, kind) if made_from <= set(sources.get(name, [name]))}
    for sample in outcome.design.once(_samples, kind):
        repeats = _repeat(sample, outcome.values[np.ix_(sample.units, sample.periods)])
        found.update(sample.names[repeats])
    return [name for name in getattr(panel, kind) if name in found]


class _Sample(NamedTuple):
    """Some of a cohort's pool. Each column is there twice, as it is and as normal scores."""

    units: np.ndarray
    periods: np.ndarray
    n_before: int
    names: np.ndarray
    columns: np.ndarray


def _samples(design: Design, kind: str) -> list[_Sample]:
    """A fixed copy is likeliest of the time before the first start, or before the last."""
    samples, cohorts = [], list(design.cohorts.values())
    for cohort in dict.fromkeys([*cohorts[:1], *cohorts[-1:]]):
        spell = cohort.earliest
        request = spell.estimator_of[spell.reference].match.request
        units = request.pool[:: -(-len(request.pool) // _MOST_UNITS)]
        read = {
            name: value_at(column, request.read_at)[units]
            for name, column in getattr(design.panel, kind).items()
        }
        read = {name: values for name, values in read.items() if np.isnan(values).mean() < 0.5}
        most = min(len(units) // (2 * _UNITS_PER_PERIOD), 20)
        if read and spell.post and most:
            columns = np.column_stack(list(read.values()))
            known = ~np.isnan(columns).any(axis=1)
            both = np.hstack([columns[known], _normal_scores(columns[known])])
            before, names = spell.pre[-most:], np.array([*read] * 2, object)
            samples.append(
                _Sample(units[known], np.array([*before, *spell.post[:most]]), len(before), names, both)
            )
    return samples


def _normal_scores(columns: np.ndarray) -> np.ndarray:
    """These make a level and its log the same."""
    ordered = np.sort(columns, axis=0).T
    ranks = [
        sum(o.searchsorted(c, side) for side in ("left", "right"))
        for o, c in zip(ordered, columns.T, strict=True)
    ]
    return np.asarray(special.ndtri(np.transpose(ranks) / (2 * len(columns))))


def _repeat(sample: _Sample, values: np.ndarray) -> np.ndarray:
    complete = ~np.isnan(values).any(axis=1)
    n_units, n_periods, n_before = int(complete.sum()), values.shape[1], sample.n_before
    if n_units < _UNITS_PER_PERIOD * n_periods:
        return np.zeros(len(sample.names), bool)
    values, columns = (part[complete] - part[complete].mean(axis=0) for part in (values, sample.columns))
    gram, products, total = values.T @ values, values.T @ columns, np.einsum("ij,ij->j", columns, columns)

    def left_by(basis: np.ndarray) -> tuple[np.ndarray, int]:
        """Each column's residual variance on these combinations of the periods, and their rank."""
        root = basis @ inverse_root(basis.T @ gram @ basis, 1e-14 * gram.max())
        squares = np.maximum(total - np.square(root.T @ products).sum(axis=0), 1e-12 * total)
        return squares / (n_units - root.shape[1] - 1), root.shape[1]

    (before, _), (after, _) = map(left_by, np.hsplit(np.eye(n_periods), [n_before]))
    # A proxy of size is better measured by more periods, and so is a covariate that tilts the trend.
    is_closer = before < REPEATS * min(1, (n_periods - n_before) / n_before) * after
    line = np.vander(sample.periods - sample.periods.mean(), min(n_periods - 1, 2))
    left, rank = left_by(np.eye(n_periods) - line @ np.linalg.pinv(line))
    if not rank:
        return np.zeros(len(sample.names), bool)
    df = n_units - rank - 1
    return np.asarray(is_closer & (total - left * df > rank * left * special.fdtri(rank, df, 1 - CHANCE)))
