"""What it costs to merge the two ends of each edge."""

from typing import NamedTuple

import numpy as np

from .graph import Graph
from .kernels import Array, Index, frozen, helper, kernel, spread
from .rows import aligned, distance, fetch
from .simd import LANES, Pointer, add, load, row, square, store, subtract

# Costs above any real one, in tiers: a higher tier is used only once the lower ones are spent.
NOT_FINITE, OVER_MAX_FLAT, OVER_MAX_SIZE = 1e250, 1e270, 1e290
TIED = 1e-280  # a cost below it stands for a distance of zero
_AHEAD = 6
_NO_CAP = 2**62


class Clusters(NamedTuple):
    """Cluster i has the signal ``features[slots[i]]``, or ``merged[~slots[i]]`` if negative.

    So the features are never written, and a cluster that does not change is never copied.
    """

    features: Array
    merged: Array
    slots: Array
    sizes: Array
    flat: Array  # how many of its features lie inside a constant region

    @staticmethod
    def of_rows(rows: Array, sizes: Array, spare: int = 0) -> "Clusters":
        merged = aligned((spare, rows.shape[1]), rows.dtype)
        slots = np.arange(len(rows), dtype=np.int32)
        return Clusters(frozen(rows), merged, slots, sizes, np.zeros(len(rows), np.int32))


class Linkage(NamedTuple):
    """Squared distance or Ward's cost. A merge above a cap is priced as a last resort."""

    ward: bool = False
    max_size: int = _NO_CAP
    max_flat: int = _NO_CAP


def edge_distances(X: Array, graph: Graph, sizes: Array) -> Array:
    """Squared distances between the columns of X, which may be in either memory order."""
    costs = np.empty(len(graph.heads))
    if X.flags.f_contiguous:
        stale = np.ones(graph.n_nodes, bool)
        update_costs(costs, graph, Clusters.of_rows(X.T, sizes), stale, Linkage())
    else:
        spread(_price_columns, len(costs), costs, graph, frozen(X), sizes, Linkage())
    return costs


def update_costs(
    costs: Array, graph: Graph, clusters: Clusters, stale: Array, linkage: Linkage
) -> None:
    """Price again the edges that have a stale end."""
    spread(_price_rows, len(costs), costs, graph, clusters, stale, linkage)


@helper
def signal(features: Array, merged: Array, slot: int) -> Pointer:
    plain, joined = row(features, slot), row(merged, ~slot)
    return plain if slot >= 0 else joined


@helper
def _price(squared: float, i: int, j: int, s: int, t: int, flat: int, linkage: Linkage) -> float:
    """Ties go to the smaller pair, then by a hash: index order would chain a flat region."""
    mixed = (np.int64(i) << 32 | j) * 0x1E3779B97F4A7C15
    jitter = ((mixed ^ mixed >> 32) * 0x1E3779B97F4A7C15 >> 40 & 0xFFFFFF) / 2**24
    if s + t > linkage.max_size:
        return OVER_MAX_SIZE * (s + t + jitter)
    if flat > linkage.max_flat:
        return OVER_MAX_FLAT * (s + t + jitter)
    if squared == 0:
        return 1e-300 * (s + t + jitter)
    if not squared < NOT_FINITE:
        return NOT_FINITE * (1 + jitter)
    return squared * (s * t / (s + t) if linkage.ward else 1.0) * (1 + 1e-12 * jitter)


@kernel
def _price_rows(
    start: int,
    stop: int,
    costs: Array,
    graph: Graph,
    clusters: Clusters,
    stale: Array,
    linkage: Linkage,
) -> None:
    """Edges are listed in batches, so that rows can be fetched a few edges ahead of their use."""
    _, heads, tails = graph
    features, merged, slots, sizes, flat = clusters
    n = features.shape[1]
    batch = np.empty(2048, np.uint64)
    for low in range(start, stop, len(batch)):
        count = 0
        for e in range(np.uint64(low), np.uint64(min(low + len(batch), stop))):
            batch[np.uint64(count)] = e
            count += stale[heads[e]] | stale[tails[e]]
        for c in range(count):
            if c + _AHEAD < count:
                fetch(signal(features, merged, slots[tails[batch[c + _AHEAD]]]), n)
            i, j = heads[batch[c]], tails[batch[c]]
            a, b = signal(features, merged, slots[i]), signal(features, merged, slots[j])
            costs[batch[c]] = _price(
                distance(a, b, n), i, j, sizes[i], sizes[j], flat[i] + flat[j], linkage
            )


@kernel
def _price_columns(
    start: int, stop: int, costs: Array, graph: Graph, X: Array, sizes: Array, linkage: Linkage
) -> None:
    """Reads C-ordered X in place. On a lattice, eight consecutive edges make one vector."""
    _, heads, tails = graph
    n = len(X)
    room = min(stop - start, 2**15)
    runs, sums = np.empty((room + 1, 3), Index), np.empty((room, LANES), X.dtype)
    e = start
    while e < stop:
        count = 0
        while e < stop and count < room:
            i, j, first = np.int64(heads[e]), np.int64(tails[e]), e
            runs[count, 0], runs[count, 1], runs[count, 2] = i, j, e
            e += 1
            while e < min(stop, first + LANES) and heads[e] - i == tails[e] - j == e - first:
                e += 1
            count += 1
        runs[count, 2] = e
        sums[:count] = 0
        for t in range(0, n, LANES):
            for c in range(count):
                _add_squares(row(sums, c), X, t, min(t + LANES, n), runs[c, 0], runs[c, 1])
        for c in range(count):
            for lane in range(runs[c + 1, 2] - runs[c, 2]):
                a, b = Index(runs[c, 0] + lane), Index(runs[c, 1] + lane)
                cost = _price(sums[c, lane], a, b, sizes[a], sizes[b], 0, linkage)
                costs[np.uint64(runs[c, 2] + lane)] = cost


@helper
def _add_squares(totals: Pointer, X: Array, start: int, stop: int, i: int, j: int) -> None:
    """Both branches add sample by sample, so an edge gets the same bits from either."""
    if j + LANES <= X.shape[1]:
        vector = load(totals, 0)
        for t in range(start, stop):
            vector = add(vector, square(subtract(load(row(X, t), i), load(row(X, t), j))))
        store(totals, 0, vector)
    else:
        for t in range(start, stop):
            for lane in range(X.shape[1] - j):
                difference = row(X, t)[i + lane] - row(X, t)[j + lane]
                totals[lane] += difference * difference
