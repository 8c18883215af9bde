"""The grouping operator: the paper's Φ, as labels and sizes."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from .._kernels.compiling import Array, Index, filled, helper, kernel, read_only
from .._kernels.rows import aligned, fetch, squared_distance, transposed
from .._kernels.simd import LANES, add, columns, load, prefetch, row, scale, store, zeros
from .._kernels.threads import spread, spread_chunks

_VALUES_PER_PAGE = 1024  # of float32, in a page of memory
_BATCH_BYTES = 2**20  # of rows that are read twice, and so must stay in the cache
_GROUPS_AHEAD = 24
_MEMBERS_AHEAD = 3


class Grouping:
    """A partition of features into the non-empty groups ``0 .. count - 1``.

    With ``scaling``, means are multiplied by the square root of the size, which makes the rows of
    the operator orthonormal; its inverse and its adjoint are then the same.
    """

    def __init__(self, labels: Array, sizes: Array | None = None) -> None:
        self.labels = np.require(labels, Index, ["C", "W"])
        self.sizes = np.bincount(labels) if sizes is None else sizes
        self.count = len(self.sizes)

    @staticmethod
    def singletons(count: int) -> "Grouping":
        """Each feature in a group of its own."""
        return Grouping(np.arange(count, dtype=Index), np.ones(count, np.int64))

    @staticmethod
    def of_values(values: ArrayLike) -> "Grouping":
        """One group for each distinct value, in ascending order."""
        _, labels = np.unique(values, return_inverse=True)
        return Grouping(labels)

    @staticmethod
    def of_edges(n_nodes: int, heads: Array, tails: Array) -> "Grouping":
        """The connected components, numbered in order of their first node."""
        labels = np.arange(n_nodes, dtype=Index)
        sizes = np.zeros(n_nodes, np.int64)
        count = _label_components(heads, tails, labels, sizes)
        return Grouping(labels, sizes[:count])

    @cached_property
    def members(self) -> tuple[Array, Array]:
        """``bounds, order``: group g holds ``order[bounds[g] : bounds[g + 1]]``, ascending."""
        # bounds[g + 1] starts where group g begins, and the sort advances it to where g ends.
        bounds = np.zeros(self.count + 1, np.int64)
        np.cumsum(self.sizes[:-1], out=bounds[2:])
        order = np.empty_like(self.labels)
        _sort_by_label(self.labels, bounds[1:], order)
        return bounds, order

    def then(self, outer: "Grouping") -> "Grouping":
        """The partition of the features that results from grouping these groups."""
        labels = np.empty_like(self.labels)
        sizes = np.zeros(outer.count, np.int64)
        _compose(self.labels, self.sizes, outer.labels, labels, sizes)
        return Grouping(labels, sizes)

    def reduce(self, X: Array, scaling: bool = False) -> Array:
        """The group means of float X (n_samples, n_features), as (n_samples, n_groups).

        The result is Fortran-ordered. Sums are taken in float64 and in the order of the features,
        whatever the layout of X.
        """
        out = aligned((self.count, len(X)), X.dtype)
        divisors = np.sqrt(self.sizes) if scaling else self.sizes
        factors = 1 / divisors

        if X.strides[0] == X.itemsize and not X.flags.c_contiguous:
            bounds, order = self.members
            spread(_reduce_rows, self.count, read_only(X.T), bounds, order, factors, out, grain=64)
        else:
            X = read_only(np.ascontiguousarray(X))
            # Every thread writes to every page, and all would stop to clear the same fresh one.
            spread(_touch_pages, out.size, out, grain=2**21)
            n_bands = (len(X) + LANES - 1) // LANES
            grain = 1 + 2**15 // len(self.labels)
            spread(_reduce_columns, n_bands, X, self.labels, factors, out, grain=grain)
        return out.T

    def expand(self, reduced: Array, scaling: bool = False) -> Array:
        """(..., n_groups) to (..., n_features): undoes ``reduce`` where each group is constant."""
        if scaling:
            reduced = reduced / np.sqrt(self.sizes).astype(reduced.dtype)
        return reduced.take(self.labels, axis=-1)

    def inertia(self, X: Array) -> float:
        """The sum of squared differences between X (n_samples, n_features) and its group means."""
        _, inertia = self.means_and_inertia(X)
        return inertia

    def means_and_inertia(self, X: Array) -> tuple[Array, float]:
        """``reduce`` and ``inertia`` from one pass: a few groups' rows are still in the cache."""
        rows = read_only(transposed(X))
        bounds, order = self.members
        factors = 1 / self.sizes
        means = aligned((self.count, len(X)), X.dtype)
        residuals = np.empty(len(rows))

        def work(groups: slice) -> None:
            stop = min(groups.stop, self.count)
            _reduce_rows(groups.start, stop, rows, bounds, order, factors, means)
            members = order[bounds[groups.start] : bounds[stop]]
            _squared_residuals(members, rows, means, self.labels, residuals)

        groups_to_a_batch = max(1, self.count * _BATCH_BYTES // rows.nbytes)
        spread_chunks(work, self.count, groups_to_a_batch, grain=1)
        return means.T, float(residuals.sum())

    def explained(self, X: Array) -> float:
        """The share of the variance across features that the group means keep."""
        means, within = self.means_and_inertia(X)

        means = means.astype(float)
        grand_mean = means @ self.sizes / len(self.labels)
        means -= grand_mean[:, None]
        squared_norms = np.einsum("tg,tg->g", means, means)
        between = float(squared_norms @ self.sizes)
        return between / (between + within) if within else 1.0

    def adjoint(self, weights: Array, scaling: bool = False) -> Array:
        """The feature weights w such that ``X @ w == reduce(X) @ weights``."""
        if not scaling:
            weights = weights / self.sizes
        return self.expand(weights, scaling)


@helper
def unite(parents: Array, node: int, other: int) -> bool:
    """Join the trees of two nodes, in place; return whether they were apart.

    No parent has a higher number than its child, before or after, so a root is its tree's first
    node. This is Rem's algorithm, which shortens the paths as it climbs them.
    """
    while parents[node] != parents[other]:
        if parents[node] < parents[other]:
            node, other = other, node
        old_parent = parents[node]
        parents[node] = parents[other]
        if old_parent == node:
            return True
        node = old_parent
    return False


@kernel
def _label_components(heads: Array, tails: Array, labels: Array, sizes: Array) -> int:
    """Write the labels and sizes of the connected components; return their number.

    ``labels`` comes as ``arange(n_nodes)`` and ``sizes`` as zeros. The labels first serve as the
    parents of a forest. A parent precedes its children, so it has its label when they ask for it.
    """
    for edge in range(len(heads)):
        unite(labels, heads[edge], tails[edge])

    n_components = 0
    for node in range(len(labels)):
        parent = labels[node]
        # With no branch: a root reads back the new label, and any other node reads its parent's.
        labels[node] = n_components
        n_components += parent == node
        labels[node] = labels[parent]
        sizes[labels[node]] += 1
    return n_components


@kernel
def _compose(
    inner_labels: Array, inner_sizes: Array, outer_labels: Array, labels: Array, sizes: Array
) -> None:
    """Write the outer group of each feature to ``labels``, and add up ``sizes`` from zeros."""
    for feature in range(len(inner_labels)):
        labels[feature] = outer_labels[inner_labels[feature]]
    for group in range(len(outer_labels)):
        sizes[outer_labels[group]] += inner_sizes[group]


@kernel
def _squared_residuals(
    features: Array, rows: Array, means: Array, labels: Array, out: Array
) -> None:
    """Write to ``out[features]`` the squared distance of each row from its group's mean."""
    n_samples = rows.shape[1]
    for feature in features:
        mean = row(means, labels[feature])
        out[feature] = squared_distance(row(rows, feature), mean, n_samples)


@kernel
def _sort_by_label(labels: Array, cursors: Array, order: Array) -> None:
    """A stable counting sort into ``order``. A cursor moves from its group's start to its end."""
    for feature in range(len(labels)):
        group = labels[feature]
        order[cursors[group]] = feature
        cursors[group] += 1


def _touch_pages(start: int, stop: int, array: Array) -> None:
    array.ravel()[start:stop:_VALUES_PER_PAGE].fill(0)


@kernel
def _reduce_columns(
    start: int, stop: int, X: Array, labels: Array, factors: Array, out: Array
) -> None:
    """Write group sums of C-ordered X, times ``factors``, to ``out`` (n_groups, n_samples).

    ``start`` and ``stop`` count bands of eight samples, so that each feature costs one vector
    addition. A short last band is read with the samples before it, but writes only its own.
    ``sums`` is zero between bands.
    """
    n_samples, n_features = X.shape
    sums = np.zeros((len(factors), LANES))
    n_tiled = n_features - n_features % LANES if n_samples >= LANES else 0

    for top in range(start * LANES, stop * LANES, LANES):
        first_read = max(0, min(top, n_samples - LANES))
        for left in range(0, n_tiled, LANES):
            tile = columns(X, first_read, left)
            for column in range(LANES):
                total = row(sums, labels[np.uint64(left + column)])
                store(total, 0, add(load(total, 0), tile[column]))
        for feature in range(n_tiled, n_features):
            for lane in range(min(n_samples, LANES)):
                sums[labels[feature], lane] += X[first_read + lane, feature]

        for group in range(len(factors)):
            if top + LANES <= n_samples:
                prefetch(row(out, group + _GROUPS_AHEAD), first_read)
                means = scale(load(row(sums, group), 0), factors[group], out)
                store(row(out, group), first_read, means)
            else:
                for sample in range(top, n_samples):
                    out[group, sample] = sums[group, sample - first_read] * factors[group]
            store(row(sums, group), 0, zeros(sums))


@kernel
def _reduce_rows(
    start: int, stop: int, rows: Array, bounds: Array, order: Array, factors: Array, out: Array
) -> None:
    """Write group sums of ``rows``, times ``factors``, to ``out[start:stop]``.

    Members are added in ascending order, as in ``_reduce_columns``, so both give the same bits.
    ``sums`` is zero between groups.
    """
    sums = filled(np.empty(rows.shape[1]), 0.0)
    n_samples = len(sums)
    for group in range(start, stop):
        for position in range(bounds[group], bounds[group + 1]):
            upcoming = order[min(position + _MEMBERS_AHEAD, len(order) - 1)]
            fetch(row(rows, upcoming), n_samples)
            signal = row(rows, order[position])
            for sample in range(n_samples):
                sums[sample] += signal[sample]

        mean = row(out, group)
        factor = factors[group]
        for sample in range(n_samples):
            mean[sample] = sums[sample] * factor
            sums[sample] = 0
