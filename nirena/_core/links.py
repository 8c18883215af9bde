"""Link each node to its nearest neighbour, and choose among the links."""

from typing import NamedTuple

import numpy as np

from .costs import NOT_FINITE
from .graph import Graph
from .grouping import Grouping
from .kernels import Array, Index, filled, kernel, spread


class Links(NamedTuple):
    """The nearest neighbour of each node and the cost of joining it; itself and inf if none.

    Edges have one strict order (cost, then index), so the links form a forest but for the pairs
    that point at each other. A link is named by the node that it leaves.
    """

    nearest: Array
    costs: Array

    @staticmethod
    def of_graph(graph: Graph, costs: Array) -> "Links":
        links = Links(np.arange(graph.n_nodes, dtype=Index), np.full(graph.n_nodes, np.inf))
        spread(_link, graph.n_nodes, graph, costs, links, grain=_wide(graph.n_nodes))
        return links

    def unpriced(self) -> Array:
        """Nodes with no ordinary link. A node that holds NaN or infinity is always among them."""
        return np.flatnonzero(self.costs >= NOT_FINITE)

    def distinct(self) -> Array:
        """The edges of the forest, each once."""
        return _distinct(self.nearest)

    def pairs(self, gate: float) -> Array:
        """What taking links cheapest first, up to ``gate``, gives if no node is used twice.

        Needs no sort, since costs fall towards the root of each tree. A node can only be taken by
        its cheapest suitor, so those links form chains.
        """
        q = len(self.nearest)
        suitors = np.concatenate(spread(_suitors, q, self, gate, grain=_wide(q)))
        return np.concatenate(spread(_alternate, q, self.nearest, suitors, grain=8192))

    def cheapest(self, chosen: Array, at_most: int) -> Array:
        if len(chosen) <= at_most:
            return chosen
        costs = self.costs[chosen]
        limit = np.partition(costs, at_most - 1)[at_most - 1]
        under = chosen[costs < limit]
        return np.concatenate([under, chosen[costs == limit][: at_most - len(under)]])

    def groups(self, chosen: Array) -> Grouping:
        return Grouping.of_edges(len(self.nearest), chosen, self.nearest.take(chosen))


def _wide(n_nodes: int) -> int:
    """The grain for kernels in which every range scans the whole input."""
    return max(4096, n_nodes // 4)


@kernel
def _link(start: int, stop: int, graph: Graph, costs: Array, links: Links) -> None:
    _, heads, tails = graph
    nearest, lowest = links
    for e in range(len(costs)):
        if tails[e] < start or heads[e] >= stop:
            continue
        cost = costs[e]
        for i, j in (heads[e], tails[e]), (tails[e], heads[e]):
            if start <= i < stop:
                low, best = lowest[i], nearest[i]
                nearest[i] = best ^ (best ^ j) * ((cost < low) | ((cost == low) & (j < best)))
                lowest[i] = min(low, cost)


@kernel
def _distinct(nearest: Array) -> Array:
    chosen, count = np.empty_like(nearest), 0
    for i in range(len(nearest)):
        chosen[count] = i
        count += (nearest[nearest[i]] != i) | (nearest[i] < i)
    return chosen[:count]


@kernel
def _suitors(start: int, stop: int, links: Links, gate: float) -> Array:
    """For each node of the range, whose link to it is the cheapest; the node count if none."""
    nearest, costs = links
    suitors = filled(np.empty(stop - start, Index), len(nearest))
    offers = filled(np.empty(stop - start), np.inf)
    for i in range(len(nearest)):
        j = nearest[i]
        if start <= j < stop:
            k = np.uint64(j - start)
            cost = costs[i] if (costs[i] <= gate) & ((nearest[j] != i) | (j < i)) else np.inf
            suitors[k] += (cost < offers[k]) * (i - suitors[k])
            offers[k] = min(offers[k], cost)
    return suitors


@kernel
def _alternate(start: int, stop: int, nearest: Array, suitors: Array) -> Array:
    """Every other link of the chains that have their cheap end in this range."""
    q, chosen, count = len(nearest), np.empty_like(nearest), 0
    for i in range(start, stop):
        if (suitors[nearest[i]] != i) & (suitors[i] != q):
            j = Index(i)
            while j != q and suitors[j] != q:
                chosen[count] = suitors[j]
                count += 1
                j = suitors[suitors[j]]
    return chosen[:count]
