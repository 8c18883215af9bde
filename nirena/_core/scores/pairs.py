"""Pairs of an anchor and a feature that lie within reach of each other, a block at a time."""

from collections.abc import Callable
from functools import partial
from math import ceil
from typing import NamedTuple

import numpy as np

from ..._kernels.compiling import Array
from ..graph import Graph

TOLERANCE = 1e-9  # on a grid many distances are whole numbers, where rounding must not decide
_FEATURES_TO_A_BLOCK = 256
_ANCHORS_TO_A_BLOCK = 32


class PairBlock(NamedTuple):
    """Each of some anchors with each of some features. Some pairs are out of reach."""

    anchors: Array
    features: Array
    distances: Array  # (n_anchors, n_features)


LazyBlock = Callable[[], PairBlock]


class Pairs(NamedTuple):
    """For some anchors, ``blocks`` covers each pair within reach exactly once."""

    reach: float
    blocks: Callable[[Array], list[LazyBlock]]


def straight_pairs(points: Array, reach: float) -> Pairs:
    """By straight lines between ``points`` (n_features, n_axes)."""
    from scipy.spatial.distance import cdist

    points = np.asarray(points, float)

    def around(features: Array, anchors: Array, anchor_points: Array) -> PairBlock:
        own = points[features]
        centre = own.mean(axis=0, keepdims=True)
        radius = cdist(centre, own).max()
        is_near = cdist(centre, anchor_points)[0] <= reach + radius + TOLERANCE
        return PairBlock(anchors[is_near], features, cdist(anchor_points[is_near], own))

    def blocks(anchors: Array) -> list[LazyBlock]:
        anchor_points = points[anchors]
        patches = _patches(points, _FEATURES_TO_A_BLOCK)
        return [partial(around, patch, anchors, anchor_points) for patch in patches]

    return Pairs(reach, blocks)


def cortical_pairs(points: Array, graph: Graph, on_mesh: Array, reach: float) -> Pairs:
    """Along the mesh between vertices, straight between voxels, and never between the two."""
    if not on_mesh.any():
        return straight_pairs(points, reach)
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

    def around(anchors: Array) -> PairBlock:
        distances: Array = dijkstra(edge_lengths, indices=anchors, limit=reach)
        anchor_is_voxel = is_voxel[anchors]
        straight = cdist(points[anchors[anchor_is_voxel]], points[is_voxel])
        distances[np.ix_(anchor_is_voxel, is_voxel)] = straight
        features = np.flatnonzero(distances.min(axis=0) <= reach)
        return PairBlock(anchors, features, distances.take(features, axis=1))

    def blocks(anchors: Array) -> list[LazyBlock]:
        # Paths are searched from the anchors, which are the fewer.
        patches = _patches(points[anchors], _ANCHORS_TO_A_BLOCK)
        return [partial(around, anchors[patch]) for patch in patches]

    return Pairs(reach, blocks)


def _patches(points: Array, size: int) -> list[Array]:
    """The points in groups of at most ``size`` that lie together, and so have little in reach."""

    def split(members: Array, axes: Array) -> list[Array]:
        n_patches = ceil(len(members) / size)
        if n_patches <= 1:
            return [members]
        middle = len(members) * (n_patches // 2) // n_patches
        longest_axis = axes[np.ptp(axes, axis=1).argmax()]
        halves = np.split(np.argpartition(longest_axis, middle), [middle])
        return [patch for half in halves for patch in split(members[half], axes.take(half, axis=1))]

    return split(np.arange(len(points)), np.ascontiguousarray(points.T))
