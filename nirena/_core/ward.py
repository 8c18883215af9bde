"""Agglomeration under Ward's criterion, with many merges in each round."""

import numpy as np

from .costs import OVER_MAX_FLAT, OVER_MAX_SIZE, TIED, Clusters, Linkage, signal, update_costs
from .finite import require_finite
from .graph import Graph
from .grouping import Grouping
from .kernels import Array, kernel, spread
from .links import Links
from .rows import blend, fetch
from .simd import row

# Ward would make one giant parcel of a constant region. It is cut at this many mean sizes.
_FLAT_SIZES = 4
# A hub joins one neighbour in a round, which takes quadratic time. Brains and images are done
# after pricing each edge about five times; past this many, a node may join several at once.
_PATIENCE, _LEAST_PATIENCE = 100, 5_000_000


def ward(
    rows: Array, graph: Graph, n_clusters: int, max_size: int, X: Array
) -> tuple[Grouping, Graph, Array]:
    """Cluster the rows; return the clusters, the graph between them, and which rows are flat.

    ``max_size`` is exceeded only when no other merge is left. Stops above ``n_clusters`` if the
    graph has more pieces than that. The rows come from X, which is blamed for any NaN.
    """
    p = len(rows)
    linkage = Linkage(True, max_size, _FLAT_SIZES * p // n_clusters)
    grouping = Grouping.singletons(p)
    # Only a pair of lone features asks for a new row, and untouched pages cost nothing.
    clusters, used = Clusters.of_rows(rows, grouping.sizes, spare=p // 2), 0
    costs, stale = np.empty(len(graph.heads)), np.ones(p, bool)
    flat = np.zeros(p, bool)
    patience = max(_PATIENCE * len(costs), _LEAST_PATIENCE)
    while graph.n_nodes > n_clusters and len(graph.heads):
        update_costs(costs, graph, clusters, stale, linkage)
        links = Links.of_graph(graph, costs)
        if graph.n_nodes == p:
            require_finite(X, links.unpriced())
            if links.costs.min() < TIED:
                flat = links.costs < TIED
                flat[graph.heads[costs > TIED]] = flat[graph.tails[costs > TIED]] = False
        patience -= len(costs)
        chosen = _choose(links, graph.n_nodes - n_clusters, in_pairs=patience > 0)
        groups = links.groups(chosen)
        grouping = grouping.then(groups)

        if patience > 0:
            slots = np.empty(groups.count, np.int32)
            used = _assign_rows(chosen, links.nearest, groups.labels, clusters.slots, used, slots)
            spread(_average, len(chosen), chosen, links.nearest, groups.labels, clusters, slots)
        else:
            clusters = Clusters.of_rows(grouping.reduce(rows.T).T, grouping.sizes)
            slots = clusters.slots
        counts = np.bincount(grouping.labels[flat], minlength=groups.count).astype(np.int32)
        clusters = clusters._replace(slots=slots, sizes=grouping.sizes, flat=counts)
        graph, costs = graph.contract_with(groups, costs)
        stale = groups.sizes > 1
    return grouping, graph, flat


def _choose(links: Links, excess: int, in_pairs: bool) -> Array:
    """Disjoint pairs, under a gate that holds back the merges that Ward would never reach.

    The gate opens to a tenth of the nodes at least, which keeps the number of rounds small.
    """
    rank = max(excess * 9 // 10, len(links.costs) // 10)
    lowest = links.costs.min()
    tier = next(limit for limit in (OVER_MAX_FLAT, OVER_MAX_SIZE, np.inf) if lowest < limit)
    gate = min(np.partition(links.costs, rank)[rank], tier)
    if not in_pairs:
        chosen = links.distinct()
        return links.cheapest(chosen[links.costs[chosen] <= gate], at_most=1 + excess // 4)
    return links.cheapest(links.pairs(gate), at_most=excess)


@kernel
def _assign_rows(
    chosen: Array, nearest: Array, labels: Array, slots: Array, used: int, new_slots: Array
) -> int:
    """A pair takes over the merged row of one of its two, or else the next unused one."""
    for i in range(len(labels)):
        new_slots[labels[i]] = slots[i]
    for i in chosen:
        slot = min(slots[i], slots[nearest[i]])
        new_slots[labels[i]] = slot if slot < 0 else ~used
        used += slot >= 0
    return used


@kernel
def _average(
    start: int,
    stop: int,
    chosen: Array,
    nearest: Array,
    labels: Array,
    clusters: Clusters,
    new_slots: Array,
) -> None:
    features, merged, slots, sizes, _ = clusters
    n = merged.shape[1]
    for c in range(start, stop):
        soon = chosen[min(c + 3, stop - 1)]
        fetch(signal(features, merged, slots[soon]), n)
        fetch(signal(features, merged, slots[nearest[soon]]), n)
        i, j = chosen[c], nearest[chosen[c]]
        a, b = signal(features, merged, slots[i]), signal(features, merged, slots[j])
        share = merged.dtype.type(sizes[j] / (sizes[i] + sizes[j]))
        blend(row(merged, ~new_slots[labels[i]]), a, b, n, share)
