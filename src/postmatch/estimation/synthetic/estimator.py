"""The synthetic estimate, and residuals that allow for weights that were fitted to the same controls."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from postmatch._helpers.groups import GroupSum, effective_number, renumber
from postmatch.design.contrasts import Contrast
from postmatch.design.covariates import clusters_at
from postmatch.design.match import Match
from postmatch.design.plan import MatchRequest
from postmatch.estimation.estimator import Arm, Changes, Influence, Residuals, UnitWeights
from postmatch.estimation.synthetic.weights import Pool
from postmatch.panel.model import Panel

MOST_PLACEBOS = 200
REFIT_BELOW = 5
"""With fewer pool clusters than this for each pre-period, λ fits each one's own noise."""


@dataclass(frozen=True, eq=False, kw_only=True)
class SyntheticControl(Match):
    """ω is each control's `share`, and λ each pre-period's `period_share`."""

    share: np.ndarray
    period_share: np.ndarray

    @property
    def weight_in_pool(self) -> np.ndarray:
        return self.total * self.share

    @property
    def period_weights(self) -> dict[int, float]:
        assert self.request.fitted_to
        return dict(zip(self.request.fitted_to.pre, self.period_share.tolist(), strict=True))

    def contrast(self, periods: tuple[int, ...], baseline: tuple[int, ...]) -> Contrast:
        if baseline != tuple(self.period_weights):
            return Contrast(periods, baseline)
        used = {period: weight for period, weight in self.period_weights.items() if weight}
        return Contrast(periods, tuple(used), tuple(used.values()))


def history(panel: Panel, request: MatchRequest, weight: np.ndarray) -> tuple[Pool, np.ndarray, float]:
    """What the weights are fitted to: the pool, the mean path of the treated by their `weight`, and N₁T₁."""
    assert request.fitted_to
    pre, post = request.fitted_to.pre, request.fitted_to.post
    values, rows = panel.outcomes[request.fitted_to.outcome], request.pool[:, None]
    pool = Pool.of(values[rows, pre], values[rows, post].mean(axis=1))
    treated = np.average(values[request.treated[:, None], pre], 0, weight)
    return pool, treated, effective_number(weight) * len(post)


class SyntheticEstimator:
    """Its errors take every change to be from the λ-weighted baseline, as those of effects are."""

    published = False

    def __init__(self, panel: Panel, match: SyntheticControl, seed: int) -> None:
        self.match, self._panel, self._seed = match, panel, seed
        self._moves: dict[int, np.ndarray] = {}
        self.corrected_weight, pool = match.weight_in_pool, match.request.pool
        self.pool_weight = np.ones(len(pool)) if match.pool_weight is None else match.pool_weight
        cluster = clusters_at(panel, match.request.read_at)
        self._labels, self._cluster = renumber(pool if cluster is None else cluster[pool])
        arms = Arm(match.treated, match.treated_weight), Arm(pool, self.corrected_weight)
        lone = np.ones(len(pool), bool) if len(self._labels) == 1 else None
        self.weights = UnitWeights(*arms, match.weight_scale, lone, cluster=cluster)

    def fit(self, changes: Changes) -> "SyntheticFit":
        return SyntheticFit(self, changes)

    def _history(self) -> tuple[Pool, np.ndarray, float]:
        return history(self._panel, self.match.request, self.match.treated_weight)

    def _moved(self, cluster: int, pool: Pool, rest: Pool | None = None) -> np.ndarray:
        """λ less the λ that is fitted without this cluster."""
        if cluster not in self._moves:
            rest = rest or pool.without(self._cluster == cluster)
            self._moves[cluster] = self.match.period_share - rest.period_weights()
        return self._moves[cluster]

    def from_others(self, values: np.ndarray) -> np.ndarray:
        """Less the ω-weighted mean of the other clusters, or their plain mean if they have no weight."""
        by_cluster, mean = GroupSum(self._cluster, len(self._labels)), values.copy()
        for weight in (np.ones(len(values)), self.match.share):
            sums = by_cluster(np.column_stack([weight, weight[:, None] * values]))
            others = (sums.sum(axis=0) - sums)[self._cluster]
            np.divide(others[:, 1:], others[:, :1], out=mean, where=others[:, :1] > 1e-9)
        return np.asarray(values - mean)

    @cached_property
    def refit_shift(self) -> np.ndarray:
        """What a used control's residual gains if λ is fitted without its cluster."""
        shift = np.zeros(len(self._cluster))
        if 1 < len(self._labels) < REFIT_BELOW * len(self.match.period_share):
            pool = self._history()[0]
            gaps = self.from_others(pool.before - pool.before[:, :1])
            for cluster in np.unique(self._cluster[self.match.used]):
                own = self._cluster == cluster
                shift[own] = gaps[own] @ self._moved(int(cluster), pool)
        return shift

    @cached_property
    def placebos(self) -> tuple[np.ndarray, np.ndarray, sparse.csr_matrix, np.ndarray]:
        """Pool clusters in the place of the treated, with both sets of weights fitted again.

        Their units as positions in the pool, each one's row of the ω that follow, and its shift by λ.
        """
        pool, _, n_cells = self._history()
        # A draw for each label, so that cohorts with different pools still choose much the same clusters.
        draws = np.random.default_rng(self._seed).random(self._labels.max() + 1)[self._labels]
        members, shares, shifts = [], [], []
        for cluster in np.argsort(draws)[:MOST_PLACEBOS]:
            own = self._cluster == cluster
            rest, share = pool.without(own), np.zeros(len(own))
            share[~own] = rest.unit_weights(np.average(pool.before[own], 0, self.pool_weight[own]), n_cells)
            gaps = pool.before[own] - share @ pool.before
            shifts.append((gaps - gaps[:, :1]) @ self._moved(int(cluster), pool, rest))
            members.append(np.flatnonzero(own))
            shares.append((used := np.flatnonzero(share), share[used]))
        rows = np.repeat(np.arange(len(members)), [*map(len, members)])
        columns, weights = map(np.concatenate, zip(*shares, strict=True))
        ends = np.cumsum([0, *(len(used) for used, _ in shares)])
        matrix = sparse.csr_matrix((weights, columns, ends), (len(shares), len(self._cluster)))
        return np.concatenate(members), rows, matrix, np.concatenate(shifts)


class SyntheticFit:
    def __init__(self, estimator: SyntheticEstimator, changes: Changes) -> None:
        self._estimator, match = estimator, estimator.match
        control = match.share @ changes.pool
        self.gaps, self._pool = changes.treated - control, changes.pool - control
        self.value = match.treated_weight @ self.gaps / match.total

    def variance(self) -> None:
        return None

    def influence(self) -> Influence:
        estimator, match, weight = self._estimator, self._estimator.match, self._estimator.corrected_weight
        residual = estimator.from_others(self._pool) + estimator.refit_shift[:, None]
        return Influence(
            match.treated_weight[:, None] * (self.gaps - self.value),
            -weight[:, None] * residual,
            residuals=Residuals(match.request.pool, weight * estimator.pool_weight, residual),
        )

    def pool_residuals(self) -> Residuals | None:
        estimator = self._estimator
        if estimator.weights.has_one_pool_cluster:
            return None
        members, rows, shares, shift = estimator.placebos
        estimates = self._pool[members] - (shares @ self._pool)[rows] + shift[:, None]
        return Residuals(estimator.match.request.pool[members], estimator.pool_weight[members], estimates)
