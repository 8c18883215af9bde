"""Link each node to its nearest neighbour, and choose among the links."""

from typing import NamedTuple

import numpy as np

from .._kernels.compiling import Array, Index, filled, kernel
from .._kernels.threads import spread
from .costs import NOT_FINITE
from .graph import Graph
from .grouping import Grouping


class Links(NamedTuple):
    """The nearest neighbour of each node and the cost of joining it; itself and inf if none.

    Edges have one strict order (cost, then index), so the links form a forest but for the pairs
    that point at each other. A link is named by the node that it leaves.
    """

    nearest: Array  # (n_nodes,)
    costs: Array  # (n_nodes,)

    @staticmethod
    def of_graph(graph: Graph, edge_costs: Array) -> "Links":
        n_nodes = graph.n_nodes
        links = Links(np.arange(n_nodes, dtype=Index), np.full(n_nodes, np.inf))
        spread(_find_nearest, n_nodes, graph, edge_costs, links, grain=_scan_grain(n_nodes))
        return links

    def unpriced(self) -> Array:
        """Nodes with no ordinary link. A node that holds NaN or infinity is always among them."""
        return np.flatnonzero(self.costs >= NOT_FINITE)

    def distinct(self) -> Array:
        """The edges of the forest, each once."""
        return _distinct_links(self.nearest)

    def pairs(self, gate: float) -> Array:
        """The links that are taken, cheapest first and up to ``gate``, if no node is used twice.

        Needs no sort, since costs fall towards the root of each tree. A node can only be taken by
        its suitor, the node with the cheapest link to it, so those links form chains.
        """
        n_nodes = len(self.nearest)
        suitors = np.concatenate(spread(_suitors, n_nodes, self, gate, grain=_scan_grain(n_nodes)))
        return np.concatenate(spread(_alternate_links, n_nodes, self.nearest, suitors, grain=8192))

    def cheapest(self, chosen: Array, at_most: int) -> Array:
        """The cheapest of the chosen links. Among equals, the first ones are kept."""
        if len(chosen) <= at_most:
            return chosen

        costs = self.costs[chosen]
        limit = np.partition(costs, at_most - 1)[at_most - 1]
        below_limit = chosen[costs < limit]
        at_limit = chosen[costs == limit]
        return np.concatenate([below_limit, at_limit[: at_most - len(below_limit)]])

    def groups(self, chosen: Array) -> Grouping:
        """The groups of nodes that the chosen links connect."""
        return Grouping.of_edges(len(self.nearest), chosen, self.nearest.take(chosen))


def _scan_grain(n_nodes: int) -> int:
    """The grain for kernels in which every range scans the whole input."""
    return max(4096, n_nodes // 4)


@kernel
def _find_nearest(start: int, stop: int, graph: Graph, edge_costs: Array, links: Links) -> None:
    """Write the links of nodes start to stop, which come as links to themselves at cost inf.

    Equal costs go to the neighbour with the lower number, so the order of edges does not matter.
    """
    _, heads, tails = graph
    nearest, link_costs = links
    for edge in range(len(edge_costs)):
        head = heads[edge]
        tail = tails[edge]
        if tail < start or head >= stop:
            continue

        cost = edge_costs[edge]
        for node, neighbor in (head, tail), (tail, head):
            if start <= node < stop:
                best_cost = link_costs[node]
                best = nearest[node]
                is_better = (cost < best_cost) | ((cost == best_cost) & (neighbor < best))
                # ``neighbor if is_better else best``, with no branch to mispredict.
                nearest[node] = best ^ ((best ^ neighbor) * is_better)
                link_costs[node] = min(best_cost, cost)


@kernel
def _distinct_links(nearest: Array) -> Array:
    """The nodes that have a link. Of two that point at each other, only the later one."""
    chosen = np.empty_like(nearest)
    n_chosen = 0
    for node in range(len(nearest)):
        neighbor = nearest[node]
        # Write always and advance sometimes: a branch here cannot be predicted.
        chosen[n_chosen] = node
        n_chosen += (nearest[neighbor] != node) | (neighbor < node)
    return chosen[:n_chosen]


@kernel
def _suitors(start: int, stop: int, links: Links, gate: float) -> Array:
    """For each node of the range, whose link to it is the cheapest; the node count if none.

    Only distinct links that cost at most ``gate`` count. Among equals, the first one wins.
    """
    nearest, costs = links
    suitors = filled(np.empty(stop - start, Index), len(nearest))
    best_costs = filled(np.empty(stop - start), np.inf)
    for node in range(len(nearest)):
        neighbor = nearest[node]
        if start <= neighbor < stop:
            position = np.uint64(neighbor - start)
            is_distinct = (nearest[neighbor] != node) | (neighbor < node)
            cost = costs[node] if (costs[node] <= gate) & is_distinct else np.inf
            is_better = cost < best_costs[position]
            # ``node`` if it is better, with no branch to mispredict.
            suitors[position] += is_better * (node - suitors[position])
            best_costs[position] = min(best_costs[position], cost)
    return suitors


@kernel
def _alternate_links(start: int, stop: int, nearest: Array, suitors: Array) -> Array:
    """Every other link of the chains that have their cheap end in this range.

    A chain goes from a node to its suitor, to the suitor of that one, and so on. Chains share no
    node, so neither do the links that are returned.
    """
    nobody = len(nearest)
    chosen = np.empty_like(nearest)
    n_chosen = 0
    for node in range(start, stop):
        starts_chain = (suitors[nearest[node]] != node) & (suitors[node] != nobody)
        if starts_chain:
            unpaired = Index(node)
            while unpaired != nobody and suitors[unpaired] != nobody:
                suitor = suitors[unpaired]
                chosen[n_chosen] = suitor
                n_chosen += 1
                unpaired = suitors[suitor]
    return chosen[:n_chosen]
