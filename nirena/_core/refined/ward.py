"""Agglomeration under Ward's criterion, with many merges in each round."""

import numpy as np

from ..._kernels.compiling import Array, kernel
from ..._kernels.finite import require_finite
from ..._kernels.rows import blend, fetch
from ..._kernels.simd import row
from ..._kernels.threads import spread
from ..costs import OVER_MAX_FLAT, OVER_MAX_SIZE, TIED, Clusters, Linkage, signal_at, update_costs
from ..graph import Graph
from ..grouping import Grouping
from ..links import Links

# Ward would make one giant parcel of a constant region. It is cut at this many mean sizes.
_FLAT_SIZES = 4
# A hub joins one neighbour in a round, which takes quadratic time. Brains and images are done
# after pricing each edge about five times; past this many, a node may join several at once.
_PATIENCE = 100
_LEAST_PATIENCE = 5_000_000  # pricings in all
_PAIRS_AHEAD = 3


def ward(
    rows: Array, graph: Graph, n_clusters: int, max_size: int, X: Array
) -> tuple[Grouping, Graph, Array]:
    """Cluster the rows; return the clusters, the graph between them, and which rows are flat.

    ``rows`` is (n_features, n_samples). They come from X, which is blamed for any NaN.
    ``max_size`` is exceeded only when no other merge is left. Stops above ``n_clusters`` if the
    graph has more pieces than that.
    """
    n_features = len(rows)
    max_flat = _FLAT_SIZES * n_features // n_clusters
    linkage = Linkage(ward=True, max_size=max_size, max_flat=max_flat)

    grouping = Grouping.singletons(n_features)
    # Only a pair of lone features asks for a new row, and untouched pages cost nothing.
    clusters = Clusters.of_rows(rows, grouping.sizes, n_spare=n_features // 2)
    n_rows_used = 0
    costs = np.empty(len(graph.heads))
    is_stale = np.ones(n_features, bool)
    is_flat = np.zeros(n_features, bool)
    patience = max(_PATIENCE * len(costs), _LEAST_PATIENCE)

    while graph.n_nodes > n_clusters and len(graph.heads):
        update_costs(costs, graph, clusters, is_stale, linkage)
        links = Links.of_graph(graph, costs)
        is_first_round = graph.n_nodes == n_features
        if is_first_round:
            require_finite(X, links.unpriced())
            is_flat = _flat_features(graph, costs, links)

        patience -= len(costs)
        in_pairs = patience > 0
        chosen = _choose_links(links, graph.n_nodes - n_clusters, in_pairs)
        merges = links.groups(chosen)
        grouping = grouping.then(merges)

        if in_pairs:
            slots, n_rows_used = _merge_signals(chosen, links, merges, clusters, n_rows_used)
        else:
            clusters = Clusters.of_rows(grouping.reduce(rows.T).T, grouping.sizes)
            slots = clusters.slots
        n_flat = np.bincount(grouping.labels[is_flat], minlength=merges.count).astype(np.int32)
        clusters = clusters._replace(slots=slots, sizes=grouping.sizes, n_flat=n_flat)

        graph, costs = graph.contract_with(merges, costs)
        is_stale = merges.sizes > 1
    return grouping, graph, is_flat


def _flat_features(graph: Graph, costs: Array, links: Links) -> Array:
    """Which features have the same signal as all of their neighbours, of shape (n_features,)."""
    is_flat = links.costs < TIED
    if is_flat.any():
        ends_differ = costs > TIED
        is_flat[graph.heads[ends_differ]] = False
        is_flat[graph.tails[ends_differ]] = False
    return is_flat


def _choose_links(links: Links, excess: int, in_pairs: bool) -> Array:
    """The links to merge in this round, when there are ``excess`` clusters too many."""
    gate = _gate(links, excess)
    if in_pairs:
        return links.cheapest(links.pairs(gate), at_most=excess)

    distinct = links.distinct()
    under_gate = distinct[links.costs[distinct] <= gate]
    return links.cheapest(under_gate, at_most=1 + excess // 4)


def _gate(links: Links, excess: int) -> float:
    """The highest cost to accept, which holds back the merges that Ward would never reach.

    The gate opens to a tenth of the nodes at least, which keeps the number of rounds small. It
    stays shut to merges over a cap while a lower tier of costs is left.
    """
    rank = max(excess * 9 // 10, len(links.costs) // 10)
    cost_at_rank = np.partition(links.costs, rank)[rank]

    lowest_cost = links.costs.min()
    for tier in OVER_MAX_FLAT, OVER_MAX_SIZE:
        if lowest_cost < tier:
            return min(cost_at_rank, tier)
    return cost_at_rank


def _merge_signals(
    chosen: Array, links: Links, merges: Grouping, clusters: Clusters, n_rows_used: int
) -> tuple[Array, int]:
    """Write the mean of each pair into ``clusters.merged``, in place.

    Returns the slots of the clusters after the merges, and how many merged rows are now used.
    """
    new_slots = np.empty(merges.count, np.int32)
    n_rows_used = _assign_slots(
        chosen, links.nearest, merges.labels, clusters.slots, n_rows_used, new_slots
    )
    spread(_average_pairs, len(chosen), chosen, links.nearest, merges.labels, clusters, new_slots)
    return new_slots, n_rows_used


@kernel
def _assign_slots(
    chosen: Array, nearest: Array, labels: Array, slots: Array, n_rows_used: int, new_slots: Array
) -> int:
    """Write ``new_slots``; return how many merged rows are now used.

    A cluster that is not merged keeps its slot. A pair takes over the merged row of one of its
    two, or else the next unused one, so its slot is always negative.
    """
    for cluster in range(len(labels)):
        new_slots[labels[cluster]] = slots[cluster]
    for cluster in chosen:
        slot = min(slots[cluster], slots[nearest[cluster]])
        new_slots[labels[cluster]] = slot if slot < 0 else ~n_rows_used
        n_rows_used += slot >= 0
    return n_rows_used


@kernel
def _average_pairs(
    start: int,
    stop: int,
    chosen: Array,
    nearest: Array,
    labels: Array,
    clusters: Clusters,
    new_slots: Array,
) -> None:
    """Write the mean of each pair, weighted by size, to its new slot in ``clusters.merged``.

    Pairs share no cluster, so none writes a row that another one reads.
    """
    features, merged, slots, sizes, _ = clusters
    n_samples = merged.shape[1]
    for position in range(start, stop):
        upcoming = chosen[min(position + _PAIRS_AHEAD, stop - 1)]
        fetch(signal_at(features, merged, slots[upcoming]), n_samples)
        fetch(signal_at(features, merged, slots[nearest[upcoming]]), n_samples)

        cluster = chosen[position]
        partner = nearest[cluster]
        signal = signal_at(features, merged, slots[cluster])
        partner_signal = signal_at(features, merged, slots[partner])
        partner_share = merged.dtype.type(sizes[partner] / (sizes[cluster] + sizes[partner]))
        mean = row(merged, ~new_slots[labels[cluster]])
        blend(mean, signal, partner_signal, n_samples, partner_share)
