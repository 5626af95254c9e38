"""Overall effects of different designs side by side, which may share controls and clusters."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from postmatch._helpers.groups import connected
from postmatch.estimation.context import Design, Outcome
from postmatch.inference.averages import Averager
from postmatch.inference.estimates import Average, Estimates


@dataclass(frozen=True, eq=False)
class Overall:
    """An overall effect, with the label of the cluster behind each of its influence values.

    Without a `cluster` column, each cluster goes by a unit's position in the panel, and `links`
    ties its other units to that one.
    """

    average: Average
    clusters: np.ndarray
    links: np.ndarray | None = None

    def from_people(self) -> "Overall":
        return replace(self, average=self.average.from_people())

    @classmethod
    def of(cls, outcome: Outcome) -> "Overall":
        averager = Averager(outcome, [outcome.design.overall])
        return cls.labelled(outcome.design, averager.average(outcome.design.overall), averager.index.ids)

    @classmethod
    def labelled(cls, design: Design, average: Average, clusters: np.ndarray) -> "Overall":
        if design.panel.cluster is not None or design.cluster is None:
            return cls(average, clusters)
        leader = np.unique(design.cluster, return_index=True)[1]
        return cls(
            average, leader[clusters], np.array([np.arange(len(design.cluster)), leader[design.cluster]])
        )


def side_by_side(effects: Sequence[Overall]) -> Estimates:
    """With their influence values on one list of clusters."""
    labels = [effect.clusters for effect in effects]
    size = max(int(clusters.max()) for clusters in labels) + 1
    if links := [effect.links for effect in effects if effect.links is not None]:
        size = max(size, *(int(pairs.max()) + 1 for pairs in links))
        merged = connected(np.hstack(links), size)
        labels = [merged[clusters] for clusters in labels]
    present = np.array([np.bincount(clusters, minlength=size) for clusters in labels], float)
    rows = [
        effect.average._replace(arms=tuple(np.bincount(clusters, arm, size) for arm in effect.average.arms))
        for effect, clusters in zip(effects, labels, strict=True)
    ]
    return Estimates(rows, apart=present @ present.T == 0)


def from_first(n_rows: int) -> np.ndarray:
    """The weights that set each later row against the first."""
    return np.column_stack([-np.ones(n_rows - 1), np.eye(n_rows - 1)])
