"""What it costs to merge the two ends of each edge."""

from typing import NamedTuple

import numpy as np

from .._kernels.compiling import Array, Index, helper, kernel, read_only
from .._kernels.rows import aligned, fetch, squared_distance
from .._kernels.simd import LANES, Pointer, add, load, row, square, store, subtract
from .._kernels.threads import spread
from .graph import Graph

# Costs above any real one, in tiers: a higher tier is used only once the lower ones are spent.
NOT_FINITE = 1e250
OVER_MAX_FLAT = 1e270
OVER_MAX_SIZE = 1e290
TIED = 1e-280  # a cost below it stands for a distance of zero
_ZERO_DISTANCE = 1e-300
_TIE_BREAK = 1e-12  # the largest share of a real cost that the jitter adds

_HASH_FACTOR = 0x1E3779B97F4A7C15
_NO_CAP = 2**62
_EDGES_AHEAD = 6
_EDGES_PER_BATCH = 2048
_STRIPS_PER_BATCH = 2**15
_HEAD, _TAIL, _EDGE = range(3)  # the columns of a table of strips


class Clusters(NamedTuple):
    """Cluster i has the signal ``features[slots[i]]``, or ``merged[~slots[i]]`` if negative.

    So the features are never written, and a cluster that does not change is never copied.
    """

    features: Array  # (n_features, n_samples)
    merged: Array  # (n_spare, n_samples)
    slots: Array  # (n_clusters,), like the next two
    sizes: Array
    n_flat: Array  # how many of its features lie inside a constant region

    @staticmethod
    def of_rows(rows: Array, sizes: Array, n_spare: int = 0) -> "Clusters":
        """One cluster for each row, and room for ``n_spare`` merged signals."""
        merged = aligned((n_spare, rows.shape[1]), rows.dtype)
        slots = np.arange(len(rows), dtype=np.int32)
        n_flat = np.zeros(len(rows), np.int32)
        return Clusters(read_only(rows), merged, slots, sizes, n_flat)


class Linkage(NamedTuple):
    """Squared distance or Ward's cost. A merge above a cap is priced as a last resort."""

    ward: bool = False
    max_size: int = _NO_CAP
    max_flat: int = _NO_CAP


def edge_distances(X: Array, graph: Graph, sizes: Array) -> Array:
    """Squared distances (n_edges,) between the columns of X, which may be in either order."""
    costs = np.empty(len(graph.heads))
    if X.flags.f_contiguous:
        is_stale = np.ones(graph.n_nodes, bool)
        update_costs(costs, graph, Clusters.of_rows(X.T, sizes), is_stale, Linkage())
    else:
        spread(_price_columns, len(costs), costs, graph, read_only(X), sizes, Linkage())
    return costs


def update_costs(
    costs: Array, graph: Graph, clusters: Clusters, is_stale: Array, linkage: Linkage
) -> None:
    """Price again the edges that have a stale end, in place in ``costs`` (n_edges,)."""
    spread(_price_rows, len(costs), costs, graph, clusters, is_stale, linkage)


@helper
def signal_at(features: Array, merged: Array, slot: int) -> Pointer:
    """A pointer to the signal in a slot of ``Clusters``. Both are taken before the branch."""
    feature_signal = row(features, slot)
    merged_signal = row(merged, ~slot)
    return feature_signal if slot >= 0 else merged_signal


@helper
def _jitter(head: int, tail: int) -> float:
    """A number in [0, 1), from 24 bits of a hash of the edge."""
    key = (np.int64(head) << 32) | tail
    mixed = key * _HASH_FACTOR
    remixed = (mixed ^ (mixed >> 32)) * _HASH_FACTOR
    return ((remixed >> 40) & 0xFFFFFF) / 2**24


@helper
def _price(
    squared: float,
    head: int,
    tail: int,
    head_size: int,
    tail_size: int,
    n_flat: int,
    linkage: Linkage,
) -> float:
    """The cost of an edge whose ends are at this squared distance. It is never zero or NaN.

    Ties go to the smaller pair, then by a hash: index order would chain a flat region.
    """
    jitter = _jitter(head, tail)
    size = head_size + tail_size
    if size > linkage.max_size:
        return OVER_MAX_SIZE * (size + jitter)
    if n_flat > linkage.max_flat:
        return OVER_MAX_FLAT * (size + jitter)
    if squared == 0:
        return _ZERO_DISTANCE * (size + jitter)
    if not squared < NOT_FINITE:  # also true of NaN
        return NOT_FINITE * (1 + jitter)

    weight = head_size * tail_size / size if linkage.ward else 1.0
    return squared * weight * (1 + _TIE_BREAK * jitter)


@kernel
def _price_rows(
    start: int,
    stop: int,
    costs: Array,
    graph: Graph,
    clusters: Clusters,
    is_stale: Array,
    linkage: Linkage,
) -> None:
    """Write ``costs[start:stop]`` where an edge has a stale end, and leave the others.

    Edges are listed in batches, so that rows can be fetched a few edges ahead of their use.
    """
    _, heads, tails = graph
    features, merged, slots, sizes, n_flat = clusters
    n_samples = features.shape[1]
    batch = np.empty(_EDGES_PER_BATCH, np.uint64)

    for batch_start in range(start, stop, len(batch)):
        batch_stop = min(batch_start + len(batch), stop)
        n_listed = 0
        for edge in range(np.uint64(batch_start), np.uint64(batch_stop)):
            # Write always and advance sometimes: a branch here cannot be predicted.
            batch[np.uint64(n_listed)] = edge
            n_listed += is_stale[heads[edge]] | is_stale[tails[edge]]

        for position in range(n_listed):
            if position + _EDGES_AHEAD < n_listed:
                upcoming = tails[batch[position + _EDGES_AHEAD]]
                fetch(signal_at(features, merged, slots[upcoming]), n_samples)

            edge = batch[position]
            head = heads[edge]
            tail = tails[edge]
            head_signal = signal_at(features, merged, slots[head])
            tail_signal = signal_at(features, merged, slots[tail])
            squared = squared_distance(head_signal, tail_signal, n_samples)
            pair_flat = n_flat[head] + n_flat[tail]
            costs[edge] = _price(squared, head, tail, sizes[head], sizes[tail], pair_flat, linkage)


@kernel
def _price_columns(
    start: int, stop: int, costs: Array, graph: Graph, X: Array, sizes: Array, linkage: Linkage
) -> None:
    """Write ``costs[start:stop]``, from C-ordered X (n_samples, n_nodes) without copying it.

    A strip is up to eight consecutive edges whose heads and tails both count up by one, as on a
    lattice, so that it makes one vector. A row of ``strips`` holds the head, the tail and the
    number of its first edge. One more row holds the edge at which the last strip ends.
    """
    _, heads, tails = graph
    n_samples = len(X)
    max_strips = min(stop - start, _STRIPS_PER_BATCH)
    strips = np.empty((max_strips + 1, 3), Index)
    sums = np.empty((max_strips, LANES), X.dtype)

    edge = start
    while edge < stop:
        n_strips = 0
        while edge < stop and n_strips < max_strips:
            first_edge = edge
            first_head = np.int64(heads[edge])
            first_tail = np.int64(tails[edge])
            strips[n_strips, _HEAD] = first_head
            strips[n_strips, _TAIL] = first_tail
            strips[n_strips, _EDGE] = first_edge
            n_strips += 1

            edge += 1
            limit = min(stop, first_edge + LANES)
            while (
                edge < limit
                and heads[edge] - first_head == tails[edge] - first_tail == edge - first_edge
            ):
                edge += 1
        strips[n_strips, _EDGE] = edge

        sums[:n_strips] = 0
        for top in range(0, n_samples, LANES):
            bottom = min(top + LANES, n_samples)
            for strip in range(n_strips):
                totals = row(sums, strip)
                _add_squares(totals, X, top, bottom, strips[strip, _HEAD], strips[strip, _TAIL])

        for strip in range(n_strips):
            for lane in range(strips[strip + 1, _EDGE] - strips[strip, _EDGE]):
                head = Index(strips[strip, _HEAD] + lane)
                tail = Index(strips[strip, _TAIL] + lane)
                cost = _price(sums[strip, lane], head, tail, sizes[head], sizes[tail], 0, linkage)
                costs[np.uint64(strips[strip, _EDGE] + lane)] = cost


@helper
def _add_squares(totals: Pointer, X: Array, start: int, stop: int, head: int, tail: int) -> None:
    """Add to eight ``totals`` the squared differences of a strip, over samples start to stop.

    Both branches add sample by sample, so an edge gets the same bits from either.
    """
    if tail + LANES <= X.shape[1]:
        vector = load(totals, 0)
        for sample in range(start, stop):
            values = row(X, sample)
            differences = subtract(load(values, head), load(values, tail))
            vector = add(vector, square(differences))
        store(totals, 0, vector)
    else:
        for sample in range(start, stop):
            values = row(X, sample)
            for lane in range(X.shape[1] - tail):
                difference = values[head + lane] - values[tail + lane]
                totals[lane] += difference * difference
