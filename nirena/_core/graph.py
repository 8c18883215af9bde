"""Undirected graphs as lists of edges."""

from itertools import product
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .grouping import Grouping
from .kernels import Array, Index, filled, kernel, pack, spread

if TYPE_CHECKING:
    from scipy.sparse import csr_matrix

NEIGHBORHOODS = {6: 1, 18: 2, 26: 3}  # along how many axes one step may move


class Graph(NamedTuple):
    """Edge e joins ``heads[e] < tails[e]``. An edge may be repeated: no result depends on that."""

    n_nodes: int
    heads: Array
    tails: Array

    @staticmethod
    def of_lattice(mask: Array, neighborhood: int = 6) -> "Graph":
        """The true cells of a 1-, 2- or 3-D mask, in C order."""
        # With a border, no step wraps from the end of one row to the start of the next.
        padded = np.zeros(np.add(mask.shape, 1), bool)
        padded[tuple(map(slice, mask.shape))] = mask
        moves = np.array(list(product((-1, 0, 1), repeat=mask.ndim)), np.int64)
        forward = moves[len(moves) // 2 + 1 :]
        steps = forward[np.abs(forward).sum(axis=1) <= NEIGHBORHOODS[neighborhood]] @ padded.strides
        cells = np.flatnonzero(padded)
        ends = np.empty((2, len(cells) * len(steps)), Index)
        return Graph(len(cells), *pack(spread(_step, len(cells), cells, steps, *ends), *ends))

    @staticmethod
    def of_edges(n_nodes: int, heads: Array, tails: Array) -> "Graph":
        """Edges may come in either direction, repeated, or as loops."""
        low, high = np.minimum(heads, tails), np.maximum(heads, tails)
        keys = np.sort(low[low != high].astype(np.int64) << 32 | high[low != high].astype(np.int64))
        keys = keys[np.diff(keys, prepend=-1) != 0]
        return Graph(int(n_nodes), (keys >> 32).astype(Index), keys.astype(Index))

    @staticmethod
    def side_by_side(graphs: list["Graph"]) -> "Graph":
        starts = np.cumsum([0] + [graph.n_nodes for graph in graphs]).astype(Index)
        ends = [np.add(graph[1:], start) for graph, start in zip(graphs, starts, strict=False)]
        return Graph(int(starts[-1]), *np.hstack(ends))

    def adjacency(self) -> "csr_matrix":
        from scipy.sparse import csr_matrix

        ends = np.concatenate([self.heads, self.tails]), np.concatenate([self.tails, self.heads])
        return csr_matrix((np.ones(len(ends[0]), bool), ends), shape=(self.n_nodes,) * 2)

    def neighbors(self) -> tuple[Array, Array]:
        """``bounds, nodes``: node i touches ``nodes[bounds[i] : bounds[i + 1]]``."""
        bounds, nodes = np.zeros(self.n_nodes + 2, Index), np.empty(2 * len(self.heads), Index)
        _list_neighbors(self.heads, self.tails, bounds, nodes)
        return bounds[:-1], nodes

    def within(self, regions: Array) -> "Graph":
        """Without the edges that join different regions."""
        kept = regions[self.heads] == regions[self.tails]
        return Graph(self.n_nodes, self.heads[kept], self.tails[kept])

    def restrict(self, inside: Array) -> "Graph":
        """The nodes where ``inside`` is true, renumbered."""
        kept = inside[self.heads] & inside[self.tails]
        index = (np.cumsum(inside) - 1).astype(Index)
        return Graph(int(inside.sum()), index[self.heads[kept]], index[self.tails[kept]])

    def pieces(self) -> Grouping:
        return Grouping.of_edges(*self)

    def contract(self, groups: Grouping) -> "Graph":
        """One node for each group."""
        return self.contract_with(groups, np.empty(0))[0]

    def contract_with(self, groups: Grouping, values: Array) -> tuple["Graph", Array]:
        """The contracted graph, and for each edge the value of one that it stands for."""
        out = np.empty_like(self.heads), np.empty_like(self.tails), np.empty_like(values)
        spans = spread(_contract, len(self.heads), self, groups.labels, values, *out, grain=8192)
        heads, tails, values = pack(spans, *out)
        return Graph(groups.count, heads, tails), values


@kernel
def _step(
    start: int, stop: int, cells: Array, steps: Array, heads: Array, tails: Array
) -> tuple[int, int]:
    """Cells are sorted, so one cursor for each step finds the neighbours with no index of the box.

    Edges come in short runs of one direction: consecutive for vectors, yet near for the cache.
    """
    end = first = start * len(steps)
    cursors = filled(np.empty(len(steps), np.int64), start)
    for low in range(start, stop, 128):
        for s in range(len(steps)):
            j = cursors[s]
            for i in range(low, min(low + 128, stop)):
                wanted = cells[np.uint64(i)] + steps[s]
                while j < len(cells) - 1 and cells[np.uint64(j)] < wanted:
                    j += 1
                if cells[np.uint64(j)] == wanted:
                    heads[np.uint64(end)], tails[np.uint64(end)] = i, j
                    end += 1
            cursors[s] = j
    return first, end


@kernel
def _list_neighbors(heads: Array, tails: Array, bounds: Array, nodes: Array) -> None:
    counts, cursors = bounds[2:], bounds[1:]
    for e in range(len(heads)):
        counts[heads[e]] += 1
        counts[tails[e]] += 1
    for i in range(1, len(bounds)):
        bounds[i] += bounds[i - 1]
    for e in range(len(heads)):
        for a, b in (heads[e], tails[e]), (tails[e], heads[e]):
            nodes[cursors[a]] = b
            cursors[a] += 1


@kernel
def _contract(
    start: int,
    stop: int,
    graph: Graph,
    labels: Array,
    values: Array,
    new_heads: Array,
    new_tails: Array,
    new_values: Array,
) -> tuple[int, int]:
    """A small table of recent edges drops nearly all repeats, at a fraction of a sort's cost."""
    _, heads, tails = graph
    size = 2**17 if stop - start > 2**14 else 2**12
    recent = filled(np.empty(size, np.int64), 0)
    end = np.uint64(start)
    for e in range(np.uint64(start), np.uint64(stop)):
        a, b = labels[heads[e]], labels[tails[e]]
        a, b = np.int64(min(a, b)), np.int64(max(a, b))
        key, place = a << 32 | b, np.uint64((a * 16 + (b * 0x9E3779B1 >> 20 & 31)) & (size - 1))
        # Write always and advance sometimes: a branch here cannot be predicted.
        new_heads[end], new_tails[end] = a, b
        if len(values):
            new_values[end] = values[e]
        end += np.uint64((a != b) & (recent[place] != key))
        recent[place] = key
    return start, int(np.int64(end))
