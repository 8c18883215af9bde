"""Bring parcels under a size cap that merging alone could not keep."""

import numpy as np

from ..._kernels.compiling import Array, Index, kernel
from ..costs import edge_distances
from ..graph import Graph
from .partition import Partition, may_move

_PATIENCE = 30  # passes without progress
_DRY_RUN = -1  # as a cap: every parcel is above it, and no move is made


def drain(rows: Array, graph: Graph, partition: Partition, max_size: int) -> None:
    """Pass features from parcel to parcel, towards the nearest one with room.

    Changes ``partition`` in place. ``rows`` is (n_features, n_samples). Gives up, leaving some
    parcels too large, when the excess has long stopped falling: whether a connected partition
    under a cap exists is NP-hard to decide.
    """
    if partition.sizes.max() <= max_size:
        return

    features, neighbors = _edges_by_similarity(rows, graph)
    least_excess = len(rows)
    n_stalled = 0
    while n_stalled < _PATIENCE:
        excess = np.maximum(partition.sizes - max_size, 0).sum()
        if not excess:
            return
        if excess < least_excess:
            least_excess = excess
            n_stalled = 0
        else:
            n_stalled += 1

        movers, targets = _allowed_moves(features, neighbors, partition)
        movers, targets = _moves_towards_room(movers, targets, partition, max_size)
        _shed(movers, targets, partition, max_size)


def _edges_by_similarity(rows: Array, graph: Graph) -> tuple[Array, Array]:
    """The two ends of each edge, in both directions. Edges between similar signals come first."""
    distances = edge_distances(rows.T, graph, np.ones(len(rows), np.int64))
    order = np.argsort(distances, kind="stable")
    ends = np.column_stack([graph.heads[order], graph.tails[order]]).astype(np.int64)
    return ends.ravel(), ends[:, ::-1].ravel()


def _allowed_moves(features: Array, neighbors: Array, partition: Partition) -> tuple[Array, Array]:
    """The features that may join the parcel of their neighbour, and those parcels."""
    labels = partition.labels
    is_crossing = labels[features] != labels[neighbors]
    movers = features[is_crossing]
    targets = labels[neighbors[is_crossing]]

    is_allowed = _shed(movers, targets, partition, _DRY_RUN)
    return movers[is_allowed], targets[is_allowed]


def _moves_towards_room(
    movers: Array, targets: Array, partition: Partition, max_size: int
) -> tuple[Array, Array]:
    """The moves that bring a feature nearer to a parcel with room, in the order to make them."""
    from scipy import sparse
    from scipy.sparse.csgraph import dijkstra

    n_parcels = len(partition.sizes)
    homes = partition.labels[movers]
    routes = sparse.csr_matrix(
        (np.ones(len(movers)), (targets, homes)), shape=(n_parcels, n_parcels)
    )
    with_room = np.flatnonzero(partition.sizes < max_size)
    hops_to_room = dijkstra(routes, indices=with_room, unweighted=True, min_only=True)

    downhill = np.flatnonzero(hops_to_room[targets] < hops_to_room[homes])
    # The farthest parcels go first, so that an excess travels all the way in one pass.
    farthest_first = np.argsort(-hops_to_room[homes[downhill]], kind="stable")
    downhill = downhill[farthest_first]
    return movers[downhill], targets[downhill]


@kernel
def _shed(movers: Array, targets: Array, partition: Partition, max_size: int) -> Array:
    """Which moves out of parcels above ``max_size`` are allowed, of shape (n_moves,).

    Makes them in order and in place, unless ``max_size`` is ``_DRY_RUN``. A feature moves once
    at most, and its parcel stays connected.
    """
    labels = partition.labels
    sizes = partition.sizes
    scratch = np.empty(2 * len(labels), Index)
    has_moved = np.zeros(len(labels), np.bool_)
    is_allowed = np.zeros(len(movers), np.bool_)

    for move in range(len(movers)):
        feature = movers[move]
        target = targets[move]
        home = labels[feature]
        if sizes[home] > max_size and not has_moved[feature]:
            is_allowed[move] = may_move(feature, target, partition, scratch)
            if is_allowed[move] and max_size > 0:
                sizes[home] -= 1
                sizes[target] += 1
                labels[feature] = target
                has_moved[feature] = True
    return is_allowed
