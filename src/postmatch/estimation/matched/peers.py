"""Each matched unit against the pool units around it."""

import numpy as np

from postmatch.matching import Match


def local_residuals(match: Match, treated: np.ndarray, pool: np.ndarray) -> np.ndarray:
    """r_u = e_u − the mean of e over u's 16 nearest pool units outside its own cluster.

    The rows are the matched treated and then the matched controls. A unit with no such peer takes the
    K-weighted mean of the matched controls. Then a trend that a cluster's treated share with their own
    controls cancels in its score, as it does in the estimate.
    """
    around, controls = match.neighborhoods, pool.take(match.used, axis=0)
    if "outside" in around:
        outside, own = around["outside"], around["own"]
        local, count = outside @ pool - own @ pool, outside.row_sums - own.row_sums
    else:
        of_treated, of_controls = around["treated_peers"], around["control_peers"]
        local = np.concatenate([of_treated @ pool, of_controls @ pool - controls])
        count = np.concatenate([of_treated.row_sums, of_controls.row_sums - 1])
    local /= np.maximum(count, 1)[:, None]
    local[count == 0] = match.control_weight @ controls / len(treated)
    return np.subtract(np.concatenate([treated, controls]), local, out=local)
