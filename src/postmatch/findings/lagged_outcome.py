"""Whether a study conditions on an outcome's own past: by name, by derivation, or through a look-alike.

A control that matches a treated unit's level by luck falls back to its own mean, which looks like an effect.
"""

from typing import NamedTuple, cast

import numpy as np
from scipy import special

from postmatch._helpers.finding import Finding
from postmatch._helpers.holding import hold, recall
from postmatch._helpers.linear_algebra import inverse_root
from postmatch._helpers.wording import listing
from postmatch.design.covariates import value_at
from postmatch.estimation.context import Design, Outcome
from postmatch.study.alternatives import synthetic_advice

REPEATS = 0.75
ADDS = 0.15
CHANCE = 0.005
RULES = {
    "lagged_outcome": "A covariate is the outcome, or is derived from it. Or, among the controls, the "
    f"outcome's pre-periods leave under {REPEATS} as much of it unexplained as its post-periods do (less, if "
    f"they are more), the post-periods add under {ADDS} of what the pre-periods add, and it goes with the "
    f"outcome's departures from a straight line, at p below {CHANCE}.",
}
_REPEATS_LATER = 0.55
"""Stricter, since many a sound covariate matters more as time goes on."""
_MOST_UNITS, _UNITS_PER_PERIOD = 2_000, 3


def lagged_outcome(outcome: Outcome) -> list[Finding]:
    design, matching = outcome.design, outcome.study.matching
    advice = "Do not cite the placebo tests as evidence, and compare with a design that omits the outcome."
    if outcome.name in (*matching.lags, *matching.covariates, *matching.exact):
        cause = f"Units are {design.method.words.conditioned} on earlier values of this outcome."
    elif outcome.name in design.panel.columns:
        cause = "The bias correction adjusts for an earlier value of this outcome."
    elif names := _repeating(outcome, "columns").earlier:
        cause = f"The study conditions on {listing(names)}, which {_acts_as(outcome, names)}."
    else:
        return []
    message = (
        f"{cause} The placebo tests then tend to pass by construction, and regression to the mean can look "
        "like an effect."
    )
    return [Finding("warning", "lagged_outcome", message, advice + synthetic_advice(outcome.study))]


def later_outcome(outcome: Outcome) -> list[Finding]:
    if not (names := _repeating(outcome, "columns").later):
        return []
    message = (
        f"The study conditions on {listing(names)}, which among the controls acts like a copy of this "
        "outcome's values after the start. If it is one, part of the effect is taken out with it."
    )
    return [Finding("warning", "selects_on_future", message, "Use only what is known by the start.")]


def _acts_as(outcome: Outcome, names: list[str]) -> str:
    if any(_is_made_from(outcome, name) for name in names):
        return "repeats earlier values of this outcome"
    return "acts like a copy of this outcome's earlier values"


def _looks_ahead(outcome: Outcome, place: str) -> bool:
    """Whether its expression has already shown that."""
    return any(
        f.code == "selects_on_future" and f.message.startswith(place) for f in outcome.design.panel.findings
    )


def lagged_conditions(outcome: Outcome) -> list[Finding]:
    """Nearly every register study asks for earnings before the start. It is unsound if only controls must."""
    if _looks_ahead(outcome, "matching.") or not (names := _repeating(outcome, "conditions").earlier):
        return []
    message = (
        f"matching.{listing(names)} selects on earlier values of this outcome. If that binds more tightly in "
        "one arm, regression to the mean can look like an effect."
    )
    if "pool_eligible" in names and (outcome.design.panel.conditions["pool_eligible"].values == 0).any():
        return [
            Finding("warning", "lagged_outcome", message, "Ask the same of both arms, in matching.eligible.")
        ]
    advice = "Look at the event study before the periods that the condition reads."
    return [Finding("info", "lagged_outcome", message, advice)]


def lagged_subgroups(outcome: Outcome) -> list[Finding]:
    names, later = (
        [n for n in found if not _looks_ahead(outcome, f"The subgroups' column {n} reads")]
        for found in _repeating(outcome, "subgroups")
    )
    if later:
        message = (
            f"The subgroups go by {listing(later)}, which among the controls acts like a copy of this "
            "outcome's values after the start. If it is one, treatment decides who is in which group."
        )
        advice = "Form the groups from what is known by the start."
        return [Finding("warning", "selects_on_future", message, advice, subgroup=listing(later))]
    if not names:
        return []
    message = (
        f"The subgroups go by {listing(names)}, which {_acts_as(outcome, names)}. Regression to the mean "
        "can then look like an effect within each."
    )
    advice = "Form the groups from another column, or from a period that lies outside estimation.window."
    return [Finding("warning", "lagged_outcome", message, advice, subgroup=listing(names))]


class _Repeating(NamedTuple):
    earlier: list[str]
    later: list[str]


def _is_made_from(outcome: Outcome, name: str) -> bool:
    panel = outcome.design.panel
    sources = panel.sources.get(f"matching.{name}" if name in panel.conditions else name, [name])
    return set(panel.sources.get(outcome.name) or [outcome.name]) <= set(sources)


def _repeating(outcome: Outcome, kind: str) -> _Repeating:
    """The panel's `columns`, `subgroups` or `conditions` that are made from the outcome, or act so."""
    if (known := recall(outcome, f"_repeating_{kind}")) is not None:
        return cast(_Repeating, known)
    names, earlier, later = getattr(outcome.design.panel, kind), set(), set()
    for sample in outcome.design.once(_samples, kind):
        is_earlier, is_later = _repeat(sample, outcome.values[np.ix_(sample.units, sample.periods)])
        earlier.update(sample.names[is_earlier])
        later.update(sample.names[is_later & sample.is_pool])
    earlier.update(name for name in names if name not in later and _is_made_from(outcome, name))
    known = _Repeating(*([name for name in names if name in found] for found in (earlier, later)))
    hold(outcome, f"_repeating_{kind}", known, 0)
    return known


class _Sample(NamedTuple):
    """Some of a cohort's pool, or of its treated. Each column is there twice: as it is, and ranked."""

    units: np.ndarray
    periods: np.ndarray
    n_before: int
    names: np.ndarray
    columns: np.ndarray
    is_pool: bool


def _samples(design: Design, kind: str) -> list[_Sample]:
    """A fixed copy is likeliest of the time before the first start, or before the last."""
    samples, cohorts = [], list(design.cohorts.values())
    for cohort in dict.fromkeys([*cohorts[:1], *cohorts[-1:]]):
        spell = cohort.earliest
        request = spell.estimator_of[spell.reference].match.request
        unread = {
            name: value_at(column, request.read_at) for name, column in getattr(design.panel, kind).items()
        }
        # A subgroup's column may be blank for all controls.
        for members in (request.pool, request.treated):
            units = members[:: -(-len(members) // _MOST_UNITS)]
            names = [name for name, values in unread.items() if np.isnan(values[units]).mean() < 0.5]
            read = [unread.pop(name)[units] for name in names]
            most = min(len(units) // (2 * _UNITS_PER_PERIOD), 20)
            if read and spell.post and most:
                columns = np.column_stack(read)
                known = ~np.isnan(columns).any(axis=1)
                both = np.hstack([columns[known], _normal_scores(columns[known])])
                before = spell.pre[-most:]
                periods = np.array([*before, *spell.post[:most]])
                samples.append(
                    _Sample(
                        units[known],
                        periods,
                        len(before),
                        np.array(names * 2, object),
                        both,
                        members is request.pool,
                    )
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


def _centered(columns: np.ndarray) -> np.ndarray:
    # NumPy is slow to reduce a thin matrix down its rows.
    return np.asarray(columns - np.full(len(columns), 1 / len(columns)) @ columns)


def _repeat(sample: _Sample, values: np.ndarray) -> np.ndarray:
    """Two rows: whether each column acts like a copy of the periods before, and of those after."""
    complete = ~np.isnan(values).any(axis=1)
    n_units, n_periods, n_before = int(complete.sum()), values.shape[1], sample.n_before
    if n_units < _UNITS_PER_PERIOD * n_periods:
        return np.zeros((2, len(sample.names)), bool)
    values, columns = (
        _centered(part if complete.all() else part[complete]) for part in (values, sample.columns)
    )
    gram, products, total = values.T @ values, values.T @ columns, np.einsum("ij,ij->j", columns, columns)

    def left_by(basis: np.ndarray) -> tuple[np.ndarray, int]:
        """Each column's residual variance on these combinations of the periods, and their rank."""
        root = basis @ inverse_root(basis.T @ gram @ basis, 1e-14 * gram.max())
        squares = np.maximum(total - np.square(root.T @ products).sum(axis=0), 1e-12 * total)
        return squares / (n_units - root.shape[1] - 1), root.shape[1]

    def explains(basis: np.ndarray, chance: float) -> np.ndarray:
        left, rank = left_by(basis)
        df = n_units - rank - 1
        return np.asarray(
            (total - left * df > rank * left * special.fdtri(rank, df, 1 - chance)) & (rank > 0)
        )

    every = np.eye(n_periods)
    sides = np.array([left_by(side)[0] for side in np.hsplit(every, [n_before])])
    other = sides[::-1]
    # A proxy of size is better measured by more periods, and a group's own shocks show on both sides.
    ratio = (n_periods - n_before) / n_before
    is_closer = sides < np.array([[REPEATS * min(1, ratio)], [_REPEATS_LATER * min(1, 1 / ratio)]]) * other
    if not is_closer.any():
        return np.asarray(is_closer)
    both = left_by(every)[0]
    is_enough = sides - both < ADDS * (other - both)
    # A covariate that tilts the trend passes both, but goes with no step at the start and no single period.
    line = np.vander(sample.periods - sample.periods.mean(), min(n_periods - 1, 2))
    departures = every - line @ np.linalg.pinv(line)
    step = departures[:, :n_before].sum(axis=1, keepdims=True)
    departs = explains(step, CHANCE) | explains(departures, CHANCE / 10)
    is_exact = (sides < 1e-6 * other) & (total > 0)
    return np.asarray(is_exact | (is_closer & is_enough & departs))
