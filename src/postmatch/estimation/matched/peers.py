"""Units against the pool units around them."""

import numpy as np

from postmatch._helpers.holding import held
from postmatch.matching.links import Links
from postmatch.matching.neighborhoods import PEERS
from postmatch.matching.paired import PairedMatch
from postmatch.matching.surroundings import Surroundings


class Peers:
    """Some units' 16 nearest pool units outside their own cluster: `reach` less `own`.

    `own` is links to a unit's cluster or, if units are the clusters, its own position in the pool.
    """

    def __init__(self, reach: Links, own: Links | np.ndarray | None, pool_weight: np.ndarray | None) -> None:
        self._reach, self._weight = reach.weighted(pool_weight), pool_weight
        self._own = own.weighted(pool_weight) if isinstance(own, Links) else own

    @held
    def _share(self) -> np.ndarray:
        mass = self._reach.row_sums[:, None]
        if isinstance(self._own, Links):
            mass = mass - self._own.row_sums[:, None]
        elif self._own is not None:
            mass = mass - (1 if self._weight is None else self._weight[self._own, None])
        return np.divide(1, mass, out=np.zeros_like(mass), where=mass > 0)

    @property
    def nbytes(self) -> int:
        return self._reach.nbytes

    def _sums(self, pool: np.ndarray) -> np.ndarray:
        sums = self._reach @ pool
        if isinstance(self._own, Links):
            sums -= self._own @ pool
        elif self._own is not None:
            own = pool.take(self._own, axis=0)
            sums -= own if self._weight is None else own * self._weight[self._own, None]
        return sums

    def residuals(self, values: np.ndarray, pool: np.ndarray) -> np.ndarray:
        """r_u = e_u − the weighted mean of e over u's peers, from the units' e and the pool's."""
        local = self._sums(pool)
        local *= self._share
        return np.subtract(values, local, out=local)


def stored_peers(match: PairedMatch) -> tuple[Peers, Peers] | None:
    """Those of the matched treated and of the matched controls, if the match looked for them."""
    around, weight = match.neighborhoods, match.pool_weight
    if "treated_peers" in around:
        return Peers(around["treated_peers"], None, weight), Peers(
            around["control_peers"], match.used, weight
        )
    if "outside" not in around:
        return None
    treated, controls = (
        Peers(around["outside"].take(rows), around["own"].take(rows), weight)
        for rows in np.split(np.arange(len(around["own"].row_group)), [len(match.treated)])
    )
    return treated, controls


def find_peers(around: Surroundings, rows: np.ndarray, n_treated: int, weight: np.ndarray | None) -> Peers:
    """`rows` are all treated, or all of the pool."""
    if around.cluster is not None:
        found = around.outside_cluster(rows)
        return Peers(found["outside"], found["own"], weight)
    if rows[0] < n_treated:
        return Peers(around.nearest(rows, PEERS), None, weight)
    return Peers(around.nearest(rows, PEERS + 1), rows - n_treated, weight)
