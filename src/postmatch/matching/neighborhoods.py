"""The pool units around each matched unit, from which the variances estimate local means and spreads.

Each neighbourhood is a 0/1 `Links`, under the match's own metric and cells, with ties kept:

near           rows: matched controls. The control and its 2 nearest.
control_peers  rows: matched controls. The control and its 16 nearest.
treated_peers  rows: matched treated. The 16 nearest.
outside, own   with clusters, rows: matched treated, then matched controls. `outside` less `own` is
               the 16 nearest outside the unit's cluster.
"""

import numpy as np

from postmatch._helpers.groups import label_rows, one_member
from postmatch.matching.links import Links
from postmatch.matching.search import Edges, Sites, join

NEAR = 2
PEERS = 16


def around_controls(sites: Sites, controls: np.ndarray, with_peers: bool) -> dict[str, Links]:
    queries, group = sites.distinct(controls)
    edges = sites.nearest(queries, 1 + (PEERS if with_peers else NEAR))
    found = {"near": edges.nearest(1 + NEAR).links(group, sites.pool_site)}
    if with_peers:
        found["control_peers"] = edges.links(group, sites.pool_site)
    return found


def outside_cluster(sites: Sites, units: np.ndarray, cluster: np.ndarray) -> dict[str, Links]:
    """`cluster` covers all the treated and then the pool. A block is one cluster's units at one site."""
    span = int(cluster.max()) + 1
    blocks, pool_block, block_size = np.unique(
        sites.pool_site * span + cluster[sites.n_treated :], return_inverse=True, return_counts=True
    )
    group = label_rows([sites.site[units], cluster[units]], len(units))
    queries = units[one_member(group)]
    home = cluster[queries]
    site_size = np.append(sites.pool_count, 0)
    first_block = np.searchsorted(blocks, np.arange(len(site_size)) * span)

    def own_block(site: np.ndarray, of_cluster: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        key, block, is_tied = site * span + of_cluster, first_block[site], site_size[site] > 1
        block[is_tied] = np.searchsorted(blocks, key[is_tied])
        block = np.minimum(block, len(blocks) - 1)
        return block, blocks[block] == key

    def offered(site: np.ndarray, of_cluster: np.ndarray) -> np.ndarray:
        block, exists = own_block(site, of_cluster)
        return site_size[site] - block_size[block] * exists

    def hemmed_in(rows: np.ndarray, k: int) -> np.ndarray:
        # Where a cluster's units crowd together, a search that omits it beats ever wider ones.
        return np.bincount(home[rows])[home[rows]] * k > 2 * sites.pool_index.size

    edges, abandoned = sites.search(
        sites.pool_index, queries, PEERS, lambda rows, found: offered(found, home[rows, None]), hemmed_in
    )
    pieces = [(np.arange(len(queries)), edges)]
    for label in np.unique(home[abandoned]):
        rows = abandoned[home[abandoned] == label]
        count = offered(np.arange(len(sites.pool_count)), label)
        if count.any():
            pieces.append((rows, _nearest_among(sites, queries[rows], count)))
    edges = join(len(queries), pieces)

    block, exists = own_block(edges.site, home[edges.row])
    own = Edges(edges.n_rows, edges.row, block, edges.squared, edges.count).where(exists)
    return {"outside": edges.links(group, sites.pool_site), "own": own.links(group, pool_block)}


def _nearest_among(sites: Sites, queries: np.ndarray, count: np.ndarray) -> Edges:
    open_sites = np.flatnonzero(count)
    offered = np.append(count[open_sites], 0)
    index = sites.index_of(sites.pool_member[open_sites])
    edges, _ = sites.search(index, queries, PEERS, lambda rows, found: offered[found])
    return Edges(edges.n_rows, edges.row, open_sites[edges.site], edges.squared, edges.count)
