"""Ward's rule on whole parcels, one merge at a time, so that any two counts are nested."""

import heapq

import numpy as np

from .._kernels.compiling import Array
from .graph import Graph
from .grouping import Grouping


def merge_parcels(rows: Array, sizes: Array, graph: Graph, within: Array, count: int) -> Grouping:
    """``count`` groups of the parcels whose mean signals are ``rows`` (n_parcels, n_samples).

    ``within`` gives each parcel a region. Regions are joined only when no other merge is left.
    """
    tree = _MergeTree(rows, sizes, within)
    edges = set(zip(graph.heads.tolist(), graph.tails.tolist(), strict=True))
    for head, tail in sorted(edges):
        tree.offer(head, tail)
    for _ in range(graph.n_nodes - count):
        tree.merge_cheapest()

    nodes = np.arange(len(tree.parents), dtype=graph.heads.dtype)
    branches = Grouping.of_edges(len(nodes), nodes, nodes[tree.parents])
    return Grouping(branches.labels[: graph.n_nodes])


class _MergeTree:
    """The parcels, and after them a new node for each merge. A root is its own parent."""

    def __init__(self, rows: Array, sizes: Array, regions: Array) -> None:
        self.means = list(rows.astype(float))
        self.sizes = sizes.astype(float).tolist()
        self.regions = regions.tolist()
        self.parents = list(range(len(rows)))
        self.neighbors: list[set[int]] = [set() for _ in self.parents]
        self.offers: list[tuple[bool, float, int, int]] = []  # a heap

    def offer(self, left: int, right: int) -> None:
        """Note that two nodes touch, and what it costs to merge them."""
        self.neighbors[left].add(right)
        self.neighbors[right].add(left)

        squared = float(np.square(self.means[left] - self.means[right]).sum())
        size = self.sizes[left] + self.sizes[right]
        cost = squared * self.sizes[left] * self.sizes[right] / size
        crosses_regions = self.regions[left] != self.regions[right]
        heapq.heappush(self.offers, (crosses_regions, cost, left, right))

    def merge_cheapest(self) -> None:
        """Add the node that merges the best pair, and offer it to the roots that it touches."""
        left, right = self._pop_cheapest_pair()
        merged = len(self.parents)
        self.parents[left] = merged
        self.parents[right] = merged
        self.parents.append(merged)

        size = self.sizes[left] + self.sizes[right]
        total = self.sizes[left] * self.means[left] + self.sizes[right] * self.means[right]
        larger = left if self.sizes[left] >= self.sizes[right] else right
        self.sizes.append(size)
        self.means.append(total / size)
        self.regions.append(self.regions[larger])

        self.neighbors.append(set())
        for neighbor in self.neighbors[left] | self.neighbors[right]:
            if self._is_root(neighbor):
                self.offer(neighbor, merged)

    def _pop_cheapest_pair(self) -> tuple[int, int]:
        """Offers go stale when one of their nodes is merged, and are skipped here."""
        while True:
            _, _, left, right = heapq.heappop(self.offers)
            if self._is_root(left) and self._is_root(right):
                return left, right

    def _is_root(self, node: int) -> bool:
        return self.parents[node] == node
