"""Bring parcels under a size cap that merging alone could not keep."""

import numpy as np

from .costs import edge_distances
from .graph import Graph
from .kernels import Array, Index, kernel
from .moves import Partition, may_move

_PATIENCE = 30


def drain(rows: Array, graph: Graph, parcels: Partition, max_size: int) -> None:
    """Pass features from parcel to parcel, towards the nearest one with room.

    Gives up, leaving some too large, when the excess has long stopped falling: whether a
    connected partition under a cap exists is NP-hard to decide.
    """
    labels, sizes = parcels.labels, parcels.sizes
    if sizes.max() <= max_size:
        return
    from scipy import sparse
    from scipy.sparse.csgraph import dijkstra

    # Features cross the edges that join similar signals first.
    order = np.argsort(edge_distances(rows.T, graph, np.ones(len(rows), np.int64)))
    ends = np.column_stack([graph.heads[order], graph.tails[order]]).astype(np.int64)
    leavers, hosts = ends.ravel(), ends[:, ::-1].ravel()
    least, stalled = len(rows), 0
    while (excess := np.maximum(sizes - max_size, 0).sum()) and stalled < _PATIENCE:
        least, stalled = min(least, excess), 0 if excess < least else stalled + 1
        crossing = labels[leavers] != labels[hosts]
        nodes, targets = leavers[crossing], labels[hosts[crossing]]
        possible = _shed(nodes, targets, parcels, -1)
        nodes, targets = nodes[possible], targets[possible]
        routes = np.ones(len(nodes)), (targets, labels[nodes])
        hops = dijkstra(
            sparse.csr_matrix(routes, shape=(len(sizes),) * 2),
            indices=np.flatnonzero(sizes < max_size),
            unweighted=True,
            min_only=True,
        )
        downhill = np.flatnonzero(hops[targets] < hops[labels[nodes]])
        # The farthest parcels go first, so that an excess travels all the way in one pass.
        downhill = downhill[np.argsort(-hops[labels[nodes[downhill]]], kind="stable")]
        _shed(nodes[downhill], targets[downhill], parcels, max_size)


@kernel
def _shed(nodes: Array, targets: Array, parcels: Partition, max_size: int) -> Array:
    """Which moves out of parcels above ``max_size`` are allowed. Makes them, unless it is -1."""
    labels, sizes = parcels.labels, parcels.sizes
    scratch, moved = np.empty(2 * len(labels), Index), np.zeros(len(labels), np.bool_)
    allowed = np.zeros(len(nodes), np.bool_)
    for c in range(len(nodes)):
        i, target = nodes[c], targets[c]
        if sizes[labels[i]] > max_size and not moved[i]:
            allowed[c] = may_move(i, target, parcels, scratch)
            if allowed[c] and max_size > 0:
                sizes[labels[i]] -= 1
                sizes[target] += 1
                labels[i], moved[i] = target, True
    return allowed
