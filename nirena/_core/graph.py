"""Undirected graphs as lists of edges."""

from itertools import product
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .._kernels.compiling import Array, Index, filled, kernel
from .._kernels.threads import pack, spread
from .grouping import Grouping

if TYPE_CHECKING:
    from scipy.sparse import csr_matrix

NEIGHBORHOODS = {6: 1, 18: 2, 26: 3}  # along how many axes one step may move

_CELLS_PER_BLOCK = 128
_HASH_FACTOR = 0x9E3779B1
# The table of recent edges has one of two sizes, which must be powers of two.
_SMALL_TABLE = 2**12
_LARGE_TABLE = 2**17
_SMALL_TABLE_UP_TO = 2**14  # edges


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
        interior = tuple(slice(length) for length in mask.shape)
        padded[interior] = mask
        cells = np.flatnonzero(padded)
        # A boolean takes one byte, so these strides count cells.
        steps = _forward_offsets(mask.ndim, neighborhood) @ padded.strides

        heads, tails = np.empty((2, len(cells) * len(steps)), Index)
        spans = spread(_list_lattice_edges, len(cells), cells, steps, heads, tails)
        heads, tails = pack(spans, heads, tails)
        return Graph(len(cells), heads, tails)

    @staticmethod
    def of_edges(n_nodes: int, heads: Array, tails: Array) -> "Graph":
        """Edges may come in either direction, repeated, or as loops."""
        lower = np.minimum(heads, tails)
        higher = np.maximum(heads, tails)
        is_edge = lower != higher

        # A key holds the head in its upper 32 bits, and the tail in its lower ones.
        keys = lower[is_edge].astype(np.int64) << 32
        keys |= higher[is_edge].astype(np.int64)
        keys.sort()
        is_new = np.diff(keys, prepend=-1) != 0
        keys = keys[is_new]
        return Graph(int(n_nodes), (keys >> 32).astype(Index), keys.astype(Index))

    @staticmethod
    def side_by_side(graphs: list["Graph"]) -> "Graph":
        """One graph of all, with the nodes of each numbered after those of the one before."""
        starts = np.cumsum([0] + [graph.n_nodes for graph in graphs]).astype(Index)
        renumbered = [
            np.add((graph.heads, graph.tails), start)
            for graph, start in zip(graphs, starts[:-1], strict=True)
        ]
        heads, tails = np.hstack(renumbered)
        return Graph(int(starts[-1]), heads, tails)

    def adjacency(self) -> "csr_matrix":
        """A symmetric boolean matrix (n_nodes, n_nodes)."""
        from scipy.sparse import csr_matrix

        rows = np.concatenate([self.heads, self.tails])
        columns = np.concatenate([self.tails, self.heads])
        entries = np.ones(len(rows), bool)
        return csr_matrix((entries, (rows, columns)), shape=(self.n_nodes, self.n_nodes))

    def neighbors(self) -> tuple[Array, Array]:
        """``bounds, neighbors``: node i touches ``neighbors[bounds[i] : bounds[i + 1]]``."""
        bounds = np.zeros(self.n_nodes + 2, Index)
        neighbors = np.empty(2 * len(self.heads), Index)
        _list_neighbors(self.heads, self.tails, bounds, neighbors)
        return bounds[:-1], neighbors

    def within(self, regions: Array) -> "Graph":
        """Without the edges that join different regions."""
        is_kept = regions[self.heads] == regions[self.tails]
        return Graph(self.n_nodes, self.heads[is_kept], self.tails[is_kept])

    def restrict(self, inside: Array) -> "Graph":
        """The nodes where ``inside`` is true, renumbered."""
        is_kept = inside[self.heads] & inside[self.tails]
        new_numbers = (np.cumsum(inside) - 1).astype(Index)
        heads = new_numbers[self.heads[is_kept]]
        tails = new_numbers[self.tails[is_kept]]
        return Graph(int(inside.sum()), heads, tails)

    def pieces(self) -> Grouping:
        """The connected components."""
        return Grouping.of_edges(self.n_nodes, self.heads, self.tails)

    def contract(self, groups: Grouping) -> "Graph":
        """The graph with one node for each group."""
        graph, _ = self.contract_with(groups, np.empty(0))
        return graph

    def contract_with(self, groups: Grouping, values: Array) -> tuple["Graph", Array]:
        """The contracted graph, and for each edge the value of one that it stands for."""
        out = np.empty_like(self.heads), np.empty_like(self.tails), np.empty_like(values)
        spans = spread(_contract, len(self.heads), self, groups.labels, values, *out, grain=8192)
        heads, tails, new_values = pack(spans, *out)
        return Graph(groups.count, heads, tails), new_values


def _forward_offsets(n_axes: int, neighborhood: int) -> Array:
    """The offsets (n_steps, n_axes) from a cell to those neighbours that follow it in C order."""
    offsets = np.array(list(product((-1, 0, 1), repeat=n_axes)), np.int64)
    centre = len(offsets) // 2
    forward = offsets[centre + 1 :]
    n_axes_moved = np.abs(forward).sum(axis=1)
    return forward[n_axes_moved <= NEIGHBORHOODS[neighborhood]]


@kernel
def _list_lattice_edges(
    start: int, stop: int, cells: Array, steps: Array, heads: Array, tails: Array
) -> tuple[int, int]:
    """Write the edges that leave ``cells[start:stop]``; return the span of those written.

    Cells are sorted, so one cursor for each step finds the neighbours with no index of the box.
    Edges come in short runs of one direction: consecutive for vectors, yet near for the cache.
    """
    first_edge = start * len(steps)
    next_edge = first_edge
    cursors = filled(np.empty(len(steps), np.int64), start)
    for block_start in range(start, stop, _CELLS_PER_BLOCK):
        block_stop = min(block_start + _CELLS_PER_BLOCK, stop)
        for direction in range(len(steps)):
            tail = cursors[direction]
            for head in range(block_start, block_stop):
                next_cell = cells[np.uint64(head)] + steps[direction]
                while tail < len(cells) - 1 and cells[np.uint64(tail)] < next_cell:
                    tail += 1
                if cells[np.uint64(tail)] == next_cell:
                    heads[np.uint64(next_edge)] = head
                    tails[np.uint64(next_edge)] = tail
                    next_edge += 1
            cursors[direction] = tail
    return first_edge, next_edge


@kernel
def _list_neighbors(heads: Array, tails: Array, bounds: Array, neighbors: Array) -> None:
    """Fill ``neighbors`` (2 * n_edges,) and ``bounds``, which comes as n_nodes + 2 zeros.

    A counting sort. ``bounds[i + 1]`` is the cursor of node i: it begins where the node's list
    begins, and so it ends where the next list begins.
    """
    degrees = bounds[2:]
    for edge in range(len(heads)):
        degrees[heads[edge]] += 1
        degrees[tails[edge]] += 1
    for position in range(1, len(bounds)):
        bounds[position] += bounds[position - 1]

    cursors = bounds[1:]
    for edge in range(len(heads)):
        head = heads[edge]
        tail = tails[edge]
        for node, neighbor in (head, tail), (tail, head):
            neighbors[cursors[node]] = neighbor
            cursors[node] += 1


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
    """Write edges start to stop as edges between groups; return the span of those written.

    Edges inside a group are dropped. A small table of recent edges drops nearly all repeats, at a
    fraction of a sort's cost. ``values`` is (n_edges,), or empty.
    """
    _, heads, tails = graph
    table_size = _LARGE_TABLE if stop - start > _SMALL_TABLE_UP_TO else _SMALL_TABLE
    recent_keys = filled(np.empty(table_size, np.int64), 0)

    next_edge = np.uint64(start)
    for edge in range(np.uint64(start), np.uint64(stop)):
        head_group = labels[heads[edge]]
        tail_group = labels[tails[edge]]
        new_head = np.int64(min(head_group, tail_group))
        new_tail = np.int64(max(head_group, tail_group))
        key = (new_head << 32) | new_tail
        # Edges of nearby heads get nearby slots, which keeps the table in the cache.
        tail_hash = ((new_tail * _HASH_FACTOR) >> 20) & 31
        slot = np.uint64((new_head * 16 + tail_hash) & (table_size - 1))

        # Write always and advance sometimes: a branch here cannot be predicted.
        new_heads[next_edge] = new_head
        new_tails[next_edge] = new_tail
        if len(values):
            new_values[next_edge] = values[edge]
        is_kept = (new_head != new_tail) & (recent_keys[slot] != key)
        next_edge += np.uint64(is_kept)
        recent_keys[slot] = key
    return start, int(np.int64(next_edge))
