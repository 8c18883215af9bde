"""Ward's rule on whole parcels, one merge at a time, so that any two counts are nested."""

import heapq

import numpy as np

from .graph import Graph
from .grouping import Grouping
from .kernels import Array


def merge_parcels(rows: Array, sizes: Array, graph: Graph, within: Array, count: int) -> Grouping:
    """Group the rows. Regions of ``within`` are joined only when no other merge is left."""
    means, weights = list(rows.astype(float)), sizes.astype(float).tolist()
    regions, touching = within.tolist(), [set[int]() for _ in means]
    heap: list[tuple[bool, float, int, int]] = []

    def offer(a: int, b: int) -> None:
        gap = means[a] - means[b]
        cost = float(np.square(gap).sum()) * weights[a] * weights[b] / (weights[a] + weights[b])
        touching[a].add(b)
        touching[b].add(a)
        heapq.heappush(heap, (regions[a] != regions[b], cost, a, b))

    for a, b in sorted(set(zip(graph.heads.tolist(), graph.tails.tolist(), strict=True))):
        offer(a, b)
    parents = list(range(len(means)))  # a merge makes a new node, so old offers go stale
    while len(parents) < 2 * graph.n_nodes - count:
        *_, a, b = heapq.heappop(heap)
        if parents[a] == a and parents[b] == b:
            parents[a] = parents[b] = new = len(parents)
            parents.append(new)
            weights.append(weights[a] + weights[b])
            means.append((weights[a] * means[a] + weights[b] * means[b]) / weights[new])
            regions.append(regions[a] if weights[a] >= weights[b] else regions[b])
            touching.append(set())
            for other in touching[a] | touching[b]:
                if parents[other] == other:
                    offer(other, new)
    nodes = np.arange(len(parents), dtype=graph.heads.dtype)
    merged = Grouping.of_edges(len(nodes), nodes, nodes[parents])
    return Grouping(merged.labels[: graph.n_nodes])
