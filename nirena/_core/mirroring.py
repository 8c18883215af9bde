"""Parcels in pairs: learn them on both hemispheres folded into one, and unfold them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._kernels.compiling import Array
from .._kernels.rows import aligned, transposed
from .._kernels.threads import spread_chunks
from .adaptation import adapt
from .graph import Graph
from .grouping import Grouping
from .refined.capping import drain
from .refined.partition import Partition

_CHUNK = 1024  # features
_NUDGE = 0.0011, 0.0017, 0.0023  # millimetres; on a grid, two voxels can be equally near


@dataclass(frozen=True)
class Mirror:
    """The features of two hemispheres, which do not touch in ``graph``."""

    graph: Graph
    is_left: Array
    images: Array  # for each feature, the one on the other side that is nearest its mirror image

    @staticmethod
    def of(graph: Graph, is_left: Array, folded: Array) -> "Mirror":
        """``folded`` has positions in which mirror images coincide."""
        from scipy.spatial import KDTree

        folded = folded.copy()
        folded[is_left, :3] += _NUDGE
        images = np.empty(len(is_left), int)
        for is_here in is_left, ~is_left:
            there = np.flatnonzero(~is_here)
            images[is_here] = there[KDTree(folded[there]).query(folded[is_here])[1]]
        return Mirror(graph, is_left, images)

    def has_counterpart(self) -> Array:
        """For each feature, whether its piece has one that is the image of its own image."""
        is_mutual = self.images[self.images] == np.arange(len(self.images))
        return np.asarray(self._pieces.expand(np.bincount(self._pieces.labels, is_mutual) > 0))

    def folded_graph(self) -> Graph:
        """Of the left features. It is also cut where their images lie in separate pieces."""
        return self.graph.within(self._pieces.labels[self.images]).restrict(self.is_left)

    def fold(self, X: Array) -> Array:
        """The left features of X (n_samples, n_features), each followed in time by its image."""
        rows = transposed(X)
        left = np.flatnonzero(self.is_left)
        pairs = np.column_stack([left, self.images[left]])
        folded = aligned((len(left), 2, len(X)), X.dtype)

        def fill(span: slice) -> None:
            folded[span] = rows[pairs[span]]

        spread_chunks(fill, len(left), _CHUNK, grain=4)
        return folded.reshape(len(left), -1).T

    def unfold(self, left: Grouping) -> Grouping:
        """These parcels, and after them their partners, each in one piece."""
        labels = np.full(len(self.images), -1)
        labels[self.is_left] = left.labels
        images_of_left = self.images[self.is_left]
        home_pieces = np.empty(left.count, int)
        home_pieces[left.labels] = self._pieces.labels[images_of_left]

        right = np.flatnonzero(~self.is_left)
        proposed = labels[self.images[right]]
        is_at_home = home_pieces[proposed] == self._pieces.labels[right]
        labels[right[is_at_home]] = left.count + proposed[is_at_home]

        for parcel in np.setdiff1d(np.arange(left.count), proposed[is_at_home]):
            nearest_first = np.concatenate([images_of_left[left.labels == parcel], right])
            sizes = np.bincount(labels[labels >= 0], minlength=2 * left.count)
            owners = labels[nearest_first]
            can_be_spared = (owners < 0) | (sizes[owners] > 1)
            labels[nearest_first[can_be_spared.argmax()]] = left.count + parcel
        return Grouping(_flooded(_largest_parts(labels, self.graph), self.graph))

    def settle(self, X: Array, parcels: Grouping, max_size: int) -> Grouping:
        """Each hemisphere's borders, moved to fit its own signals."""
        parcels = adapt(X, self.graph, parcels, np.ones(X.shape[1], bool), prior=1)
        if parcels.sizes.max() <= max_size:
            return parcels
        partition = Partition.of(parcels.labels, parcels.sizes, *self.graph.neighbors())
        drain(transposed(X), self.graph, partition, max_size)
        return Grouping(partition.labels, partition.sizes)

    @cached_property
    def _pieces(self) -> Grouping:
        return self.graph.pieces()


def _largest_parts(labels: Array, graph: Graph) -> Array:
    """The labels, with -1 outside the largest connected part of each."""
    parts = graph.within(labels).pieces()
    part_labels = np.empty(parts.count, int)
    part_labels[parts.labels] = labels
    largest_first = np.argsort(-parts.sizes, kind="stable")
    _, first = np.unique(part_labels[largest_first], return_index=True)
    return np.where(np.isin(parts.labels, largest_first[first]), labels, -1)


def _flooded(labels: Array, graph: Graph) -> Array:
    """Each feature with -1 takes the label of the nearest that has one, along the graph."""
    from scipy.sparse.csgraph import dijkstra

    labelled = np.flatnonzero(labels >= 0)
    _, _, nearest = dijkstra(
        graph.adjacency(), indices=labelled, min_only=True, return_predecessors=True
    )
    assert nearest.min() >= 0, "every piece has a counterpart, and so a parcel"
    return np.asarray(labels[nearest])
