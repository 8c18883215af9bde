"""How good parcels are: homogeneity, the distance-controlled boundary coefficient, and tips."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .graph import Graph
from .grouping import Grouping
from .kernels import Array, frozen, kernel, spread_chunks
from .rows import aligned, distance, transpose_into
from .simd import row
from .zscore import zscore

MAX_DISTANCE = 35
_ALL_PAIRS_UP_TO, _N_ANCHORS = 25_000, 4096  # features
_BLOCK = 32  # anchors whose distances to all features are held at once

Ruler = Callable[[Array], Array]  # from some features to their distances from all


class UnitSignals(NamedTuple):
    """Centred signals of norm 1, a row for each feature, and the deviations that they had."""

    rows: Array
    deviations: Array  # 0 for a constant feature, which correlates with nothing

    @staticmethod
    def of(X: Array) -> "UnitSignals":
        return UnitSignals.of_chunks(lambda span: X[:, span], *X.shape)

    @staticmethod
    def of_chunks(
        chunk: Callable[[slice], Array], n: int, p: int, width: int = 1024
    ) -> "UnitSignals":
        """``chunk`` gives the n samples of ``width`` of the p features."""
        unit = UnitSignals(aligned((p, n), np.float32), np.empty(p))

        def fill(span: slice) -> None:
            scores, _, deviations = zscore(chunk(span))
            transpose_into(unit.rows[span], scores / np.float32(np.sqrt(n - 1)))
            unit.deviations[span] = deviations * scores.any(axis=0)

        spread_chunks(fill, p, width, grain=4)
        return unit

    def take(self, features: Array) -> "UnitSignals":
        if np.array_equal(features, np.arange(len(self.rows))):
            return self
        return UnitSignals(self.rows[features], self.deviations[features])


def homogeneity(signals: UnitSignals, parcels: Grouping) -> float:
    """The mean correlation within a parcel, weighted by size; NaN if no parcel has a pair."""
    sizes = np.bincount(parcels.labels, signals.deviations > 0, parcels.count)
    sums = parcels.reduce(signals.rows.T).astype(float) * parcels.sizes
    squares, n = np.einsum("tg,tg->g", sums, sums)[sizes > 1], sizes[sizes > 1]
    return float(np.average((squares - n) / (n * (n - 1)), weights=n)) if len(n) else np.nan


def samples_pairs(n_features: int) -> bool:
    return n_features > _ALL_PAIRS_UP_TO


def dcbc(signals: UnitSignals, parcels: Grouping, ruler: Ruler, max_distance: float) -> float:
    """Zhi et al.'s coefficient; NaN if no distance has pairs both within and across parcels."""
    p = len(signals.rows)
    anchors, sampled = np.arange(p), samples_pairs(p)
    if sampled:
        anchors = np.sort(np.random.default_rng(0).choice(p, _N_ANCHORS, replace=False))
    blocks = {}

    def add_block(span: slice) -> None:
        distances = ruler(anchors[span])
        reach = min(max_distance, distances.max(where=distances < np.inf, initial=0))
        sums = blocks[span.start] = np.zeros((int(np.ceil(reach)) + 1, 2, 3))
        rows = frozen(signals.rows), signals.deviations, parcels.labels
        _sum_pairs(anchors[span], distances, float(max_distance), not sampled, *rows, sums)

    spread_chunks(add_block, len(anchors), _BLOCK, grain=1)
    total = np.zeros((max(map(len, blocks.values())), 2, 3))
    for start in sorted(blocks):  # in one order, for any number of threads
        total[: len(blocks[start])] += blocks[start]
    counts, covariances, products = total[(total[..., 0] > 0).all(axis=1)].T
    if not counts.size:
        return np.nan
    across, within = covariances / products
    return float(np.average(within - across, weights=counts.prod(axis=0) / counts.sum(axis=0)))


def straight_ruler(points: Array) -> Ruler:
    from scipy.spatial.distance import cdist

    return lambda anchors: cdist(points[anchors], points)


def cortical_ruler(points: Array, graph: Graph, on_mesh: Array, reach: float) -> Ruler:
    """Along the edges between vertices, straight between voxels, and infinite between the two."""
    if not on_mesh.any():
        return straight_ruler(points)
    from scipy import sparse
    from scipy.sparse.csgraph import dijkstra

    lengths = np.linalg.norm(points[graph.heads] - points[graph.tails], axis=1)
    ends = np.r_[graph.heads, graph.tails], np.r_[graph.tails, graph.heads]
    edges = sparse.csr_matrix((np.r_[lengths, lengths], ends), shape=(len(points),) * 2)

    def measure(anchors: Array) -> Array:
        distances: Array = dijkstra(edges, indices=anchors, limit=reach)
        deep = ~on_mesh[anchors]
        distances[np.ix_(deep, ~on_mesh)] = straight_ruler(points)(anchors[deep])[:, ~on_mesh]
        return distances

    return measure


def tips(parcels: Grouping, graph: Graph) -> float:
    """The share of features with at most one neighbour in their parcel, of those that have more."""

    def degrees(graph: Graph) -> Array:
        return np.bincount(np.r_[graph.heads, graph.tails], minlength=graph.n_nodes)

    return float(np.mean((degrees(graph.within(parcels.labels)) <= 1) & (degrees(graph) > 2)))


@kernel
def _sum_pairs(
    anchors: Array,
    distances: Array,
    max_distance: float,
    once: bool,
    rows: Array,
    deviations: Array,
    labels: Array,
    sums: Array,
) -> None:
    """Add a count, a covariance and a product of deviations to ``sums[bin, same parcel]``."""
    for j in range(anchors[0] if once else 0, len(rows)):
        for a in range(len(anchors)):
            i, apart = anchors[a], distances[a, j]
            if 0 < apart <= max_distance and (i < j or not once):
                product = deviations[i] * deviations[j]
                if product > 0:
                    correlation = 1 - distance(row(rows, i), row(rows, j), rows.shape[1]) / 2
                    # On a grid many pairs lie on a bin's edge, where rounding must not decide.
                    ring, same = int(np.ceil(apart - 1e-9)), int(labels[i] == labels[j])
                    sums[ring, same, 0] += 1
                    sums[ring, same, 1] += correlation * product
                    sums[ring, same, 2] += product
