"""One two-way fixed effects regression over all cohorts."""

from typing import NamedTuple

import numpy as np

from postmatch._helpers.linear_algebra import inverse_root
from postmatch.estimation.context import Outcome
from postmatch.estimation.regression import Coefficient, labelled, sandwich
from postmatch.panel.model import Column, Panel, SetAside


class Pooled(NamedTuple):
    coefficient: Coefficient
    n_treated: int
    n_controls: int


def on_all_units(outcome: Outcome) -> Pooled | None:
    """With gaps, with the always-treated, and with each row's own weight, as in regression software."""
    panel, available = outcome.design.panel, outcome.design.context.planner.available
    parts: list[Panel | SetAside] = [panel, *filter(None, [panel.always_treated])]
    values = np.concatenate([outcome.values, *(part.outcomes[outcome.name] for part in parts[1:])])
    start = np.concatenate([part.start for part in parts])
    weight = np.concatenate([_by_row(part.weights, (len(part.start), values.shape[1])) for part in parts])
    weight[np.isnan(values) | np.isnan(weight)] = 0
    weight[: len(available)][~available] = 0
    clusters = [part.cluster for part in parts if part.cluster is not None]
    cluster = np.concatenate(clusters) if clusters else None
    return two_way_fixed_effects(values, start, weight, cluster, outcome.resolution)


def two_way_fixed_effects(
    values: np.ndarray, start: np.ndarray, weight: np.ndarray, cluster: np.ndarray | None, resolution: float
) -> Pooled | None:
    """The within estimator, with a weight for each unit and period. None if treatment is not identified."""
    if not len(units := np.flatnonzero(weight.any(axis=1))):
        return None
    weight = weight[units] / weight.max()
    dose = (np.arange(values.shape[1]) >= start[units, None]) & (weight > 0)
    effects = _Effects(weight)
    spread, left = effects.remove(dose), effects.remove(np.where(weight > 0, values[units], 0.0))
    weighted = weight * spread
    if (total := float(np.vdot(weighted, spread))) <= 1e-14 * weight[dose].sum():
        return None
    value = float(np.vdot(weighted, left)) / total
    influence = np.einsum("ut,ut->u", weighted, left - value * spread) / total
    treated = np.asarray(dose.any(axis=1))
    coefficient = sandwich(
        value,
        (labelled(cluster, units[treated]), labelled(cluster, units[~treated])),
        (influence[treated], influence[~treated]),
        int(np.count_nonzero(weight)),
        int(np.count_nonzero(weight.any(axis=0))),
        resolution,
    )
    return Pooled(coefficient, int(treated.sum()), int((~treated).sum()))


def _by_row(weights: Column | None, shape: tuple[int, int]) -> np.ndarray:
    return np.broadcast_to(1.0 if weights is None else weights.values.reshape(shape[0], -1), shape)


class _Effects:
    """Unit effects go by demeaning, which leaves a small system for the period effects."""

    def __init__(self, weight: np.ndarray) -> None:
        self.weight, self.share = weight, weight / weight.sum(axis=1, keepdims=True)
        self.root = inverse_root(np.diag(weight.sum(axis=0)) - weight.T @ self.share, 1e-13 * weight.sum())

    def remove(self, values: np.ndarray) -> np.ndarray:
        within = values - np.einsum("ut,ut->u", self.share, values)[:, None]
        by_period = self.root @ (np.einsum("ut,ut->t", self.weight, within) @ self.root)
        return within - by_period + (self.share @ by_period)[:, None]
