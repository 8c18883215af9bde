"""How good parcels are: homogeneity, the distance-controlled boundary coefficient, and tips."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .graph import Graph
from .grouping import Grouping
from .kernels import Array, kernel, read_only
from .rows import aligned, fetch, squared_distance, transpose_into
from .simd import row
from .threads import spread_chunks
from .zscore import zscore

MAX_DISTANCE = 35
_ALL_PAIRS_UP_TO = 25_000  # features
_N_ANCHORS = 4096  # features that are paired with all others, beyond that
_BLOCK = 32  # anchors whose distances are held at once
_COUNT, _COVARIANCE, _PRODUCT = range(3)  # what is summed over pairs
_BIN_TOLERANCE = 1e-9  # on a grid many pairs lie on a bin's edge, where rounding must not decide


class Distances(NamedTuple):
    """``near`` gives, for some anchors, the features within reach of any, and their distances."""

    points: Array  # (n_features, n_axes)
    reach: float
    near: Callable[[Array], tuple[Array, Array]]  # (n_near,), and (n_near, n_anchors)


class UnitSignals(NamedTuple):
    """Centred signals of norm 1, a row for each feature, and the deviations that they had."""

    rows: Array  # (n_features, n_samples)
    deviations: Array  # 0 for a constant feature, which correlates with nothing

    @staticmethod
    def of(X: Array) -> "UnitSignals":
        """From X (n_samples, n_features)."""
        return UnitSignals.of_chunks(lambda span: X[:, span], *X.shape)

    @staticmethod
    def of_chunks(
        chunk: Callable[[slice], Array], n: int, p: int, width: int = 1024
    ) -> "UnitSignals":
        """From n samples of p features. ``chunk`` gives a slice of the features, as (n, width)."""
        signals = UnitSignals(aligned((p, n), np.float32), np.empty(p))

        def fill(span: slice) -> None:
            scores, _, deviations = zscore(chunk(span))
            norm = np.float32(np.sqrt(n - 1))
            transpose_into(signals.rows[span], scores / norm)
            is_varying = scores.any(axis=0)
            signals.deviations[span] = deviations * is_varying

        spread_chunks(fill, p, width, grain=4)
        return signals

    def take(self, features: Array) -> "UnitSignals":
        """The signals of these features; no copy if they are all, in order."""
        if np.array_equal(features, np.arange(len(self.rows))):
            return self
        return UnitSignals(self.rows[features], self.deviations[features])


def homogeneity(signals: UnitSignals, parcels: Grouping) -> float:
    """The mean correlation within a parcel, weighted by size; NaN if no parcel has a pair."""
    n_varying = np.bincount(parcels.labels, signals.deviations > 0, parcels.count)
    sums = parcels.reduce(signals.rows.T).astype(float) * parcels.sizes
    has_pairs = n_varying > 1
    if not has_pairs.any():
        return np.nan

    # The squared norm of a sum of unit signals is their number, plus all their correlations.
    squared_norms = np.einsum("tg,tg->g", sums, sums)[has_pairs]
    sizes = n_varying[has_pairs]
    mean_correlations = (squared_norms - sizes) / (sizes * (sizes - 1))
    return float(np.average(mean_correlations, weights=sizes))


def dcbc_is_sampled(n_features: int) -> bool:
    """Whether ``dcbc`` takes a sample of the pairs, in place of all."""
    return n_features > _ALL_PAIRS_UP_TO


def dcbc(signals: UnitSignals, parcels: Grouping, distances: Distances) -> float:
    """Zhi et al.'s coefficient; NaN if no distance has pairs both within and across parcels."""
    return dcbc_of_each(signals, [parcels], distances)[0]


def dcbc_of_each(
    signals: UnitSignals, parcellations: list[Grouping], distances: Distances
) -> list[float]:
    """They share the distances and the correlations, which are nearly all of the work."""
    labels = np.column_stack([parcels.labels for parcels in parcellations])
    sums = _sums_by_distance(signals, labels, distances)
    return [_coefficient(own_sums) for own_sums in sums.swapaxes(0, 1)]


def _coefficient(sums: Array) -> float:
    has_both_kinds = (sums[..., _COUNT] > 0).all(axis=1)
    if not has_both_kinds.any():
        return np.nan

    counts, covariances, products = sums[has_both_kinds].T
    across, within = covariances / products
    weights = counts.prod(axis=0) / counts.sum(axis=0)
    return float(np.average(within - across, weights=weights))


def _sums_by_distance(signals: UnitSignals, labels: Array, distances: Distances) -> Array:
    """The sums of ``_sum_pairs`` over all anchors, of shape (n_bins, n_parcellations, 2, 3)."""
    from scipy.spatial import KDTree

    n_features = len(signals.rows)
    all_pairs = not dcbc_is_sampled(n_features)
    anchors = np.arange(n_features)
    if not all_pairs:
        anchors = np.random.default_rng(0).choice(n_features, _N_ANCHORS, replace=False)
    # In the tree's order, the anchors of a block lie together, and have few features in reach.
    anchors = anchors[KDTree(distances.points[anchors]).indices]
    block_sums = {}

    def sum_block(span: slice) -> None:
        features, lengths = distances.near(anchors[span])
        n_bins = int(np.ceil(_farthest(lengths, distances.reach))) + 1
        sums = np.zeros((n_bins, labels.shape[1], 2, 3))
        rows = read_only(signals.rows)
        pairs = anchors[span], features, lengths, float(distances.reach), all_pairs
        _sum_pairs(*pairs, rows, signals.deviations, labels, sums)
        block_sums[span.start] = sums

    spread_chunks(sum_block, len(anchors), _BLOCK, grain=1)

    most_bins = max(len(sums) for sums in block_sums.values())
    total = np.zeros((most_bins, labels.shape[1], 2, 3))
    for start in sorted(block_sums):  # in one order, for any number of threads
        sums = block_sums[start]
        total[: len(sums)] += sums
    return total


def _farthest(lengths: Array, reach: float) -> float:
    """A bound on the distances that count. The usual reach is small enough to serve."""
    if reach <= MAX_DISTANCE:
        return reach
    return float(lengths.max(where=lengths <= reach, initial=0))


def straight_distances(points: Array, reach: float) -> Distances:
    from scipy.spatial.distance import cdist

    axes = np.array(points.T, float)

    def near(anchors: Array) -> tuple[Array, Array]:
        # How far each feature lies outside the box around the anchors.
        squared_gaps = np.zeros(len(points))
        for positions in axes:
            own = positions[anchors]
            squared_gaps += np.square(positions - positions.clip(own.min(), own.max()))
        features = np.flatnonzero(np.sqrt(squared_gaps) <= reach + _BIN_TOLERANCE)
        return features, cdist(points[features], points[anchors])

    return Distances(points, reach, near)


def cortical_distances(points: Array, graph: Graph, on_mesh: Array, reach: float) -> Distances:
    """Along the mesh between vertices, straight between voxels, and infinite between the two."""
    if not on_mesh.any():
        return straight_distances(points, reach)
    from scipy import sparse
    from scipy.sparse.csgraph import dijkstra
    from scipy.spatial.distance import cdist

    lengths = np.linalg.norm(points[graph.heads] - points[graph.tails], axis=1)
    sources = np.concatenate([graph.heads, graph.tails])
    targets = np.concatenate([graph.tails, graph.heads])
    edge_lengths = sparse.csr_matrix(
        (np.tile(lengths, 2), (sources, targets)), shape=(len(points), len(points))
    )
    is_voxel = ~on_mesh

    def near(anchors: Array) -> tuple[Array, Array]:
        distances: Array = dijkstra(edge_lengths, indices=anchors, limit=reach)
        anchor_is_voxel = is_voxel[anchors]
        straight = cdist(points[anchors[anchor_is_voxel]], points[is_voxel])
        distances[np.ix_(anchor_is_voxel, is_voxel)] = straight
        features = np.flatnonzero(distances.min(axis=0) <= reach)
        return features, np.ascontiguousarray(distances[:, features].T)

    return Distances(points, reach, near)


def tip_share(parcels: Grouping, graph: Graph) -> float:
    """The share of features that have over two neighbours, but at most one in their parcel."""
    degrees_in_parcel = _degrees(graph.within(parcels.labels))
    is_tip = (degrees_in_parcel <= 1) & (_degrees(graph) > 2)
    return float(np.mean(is_tip))


def _degrees(graph: Graph) -> Array:
    ends = np.concatenate([graph.heads, graph.tails])
    return np.bincount(ends, minlength=graph.n_nodes)


@kernel
def _sum_pairs(
    anchors: Array,
    features: Array,
    distances: Array,
    max_distance: float,
    all_pairs: bool,
    rows: Array,
    deviations: Array,
    labels: Array,
    sums: Array,
) -> None:
    """Add a count, a covariance and a product of deviations to ``sums[bin, i, same parcel]``.

    ``labels`` has a column i for each parcellation.
    ``distances`` is (features, anchors).
    Bin b holds the distances in
    (b - 1, b]. With ``all_pairs`` every feature is an anchor at some time, so a pair counts only
    from its first feature. Pairs with a constant feature are left out.
    """
    n_samples = rows.shape[1]
    for place in range(len(features)):
        feature = features[place]
        fetch(row(rows, features[min(place + 1, len(features) - 1)]), n_samples)
        for position in range(len(anchors)):
            anchor = anchors[position]
            distance = distances[place, position]
            if 0 < distance <= max_distance and (anchor < feature or not all_pairs):
                product = deviations[anchor] * deviations[feature]
                if product > 0:
                    squared = squared_distance(row(rows, anchor), row(rows, feature), n_samples)
                    correlation = 1 - squared / 2
                    distance_bin = int(np.ceil(distance - _BIN_TOLERANCE))
                    for i in range(labels.shape[1]):
                        same_parcel = int(labels[anchor, i] == labels[feature, i])
                        sums[distance_bin, i, same_parcel, _COUNT] += 1
                        sums[distance_bin, i, same_parcel, _COVARIANCE] += correlation * product
                        sums[distance_bin, i, same_parcel, _PRODUCT] += product
