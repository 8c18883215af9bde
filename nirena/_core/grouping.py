"""The grouping operator: the paper's Φ, as labels and sizes."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from .kernels import Array, Index, filled, frozen, helper, kernel, spread
from .rows import aligned, distance, fetch, transposed
from .simd import LANES, add, columns, load, prefetch, row, scale, store, zeros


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
        return Grouping(np.arange(count, dtype=Index), np.ones(count, np.int64))

    @staticmethod
    def of_values(values: ArrayLike) -> "Grouping":
        """One group for each distinct value, in ascending order."""
        return Grouping(np.unique(values, return_inverse=True)[1])

    @staticmethod
    def of_edges(n_nodes: int, heads: Array, tails: Array) -> "Grouping":
        """The connected components, numbered in order of their first node."""
        labels, sizes = np.arange(n_nodes, dtype=Index), np.zeros(n_nodes, np.int64)
        count = _connect(heads, tails, labels, sizes)
        return Grouping(labels, sizes[:count])

    @cached_property
    def members(self) -> tuple[Array, Array]:
        """``bounds, order``: group g holds ``order[bounds[g] : bounds[g + 1]]``, ascending."""
        bounds, order = np.zeros(self.count + 1, np.int64), np.empty_like(self.labels)
        np.cumsum(self.sizes[:-1], out=bounds[2:])
        _sort(self.labels, bounds[1:], order)
        return bounds, order

    def then(self, outer: "Grouping") -> "Grouping":
        """The partition of the features that results from grouping these groups."""
        composed = Grouping(np.empty_like(self.labels), np.zeros(outer.count, np.int64))
        _compose(self.labels, self.sizes, outer.labels, composed.labels, composed.sizes)
        return composed

    def reduce(self, X: Array, scaling: bool = False) -> Array:
        """Float (samples, features) to Fortran-ordered (samples, groups).

        Sums are taken in float64 and in the order of the features, whatever the layout of X.
        """
        out = aligned((self.count, len(X)), X.dtype)
        factors = 1 / (np.sqrt(self.sizes) if scaling else self.sizes)
        if X.flags.f_contiguous and not X.flags.c_contiguous:
            spread(_reduce_rows, self.count, frozen(X.T), *self.members, factors, out, grain=64)
        else:
            X = frozen(np.ascontiguousarray(X))
            # Every thread writes to every page, and all would stop to clear the same fresh one.
            spread(lambda start, stop: out.ravel()[start:stop:1024].fill(0), out.size, grain=2**21)
            grain = 1 + 2**15 // len(self.labels)
            spread(_reduce, -(-len(X) // LANES), X, self.labels, factors, out, grain=grain)
        return out.T

    def expand(self, reduced: Array, scaling: bool = False) -> Array:
        """The inverse of ``reduce`` on signals that are constant in each group."""
        if scaling:
            reduced = reduced / np.sqrt(self.sizes).astype(reduced.dtype)
        return reduced.take(self.labels, axis=-1)

    def inertia(self, X: Array) -> float:
        """The sum of squared differences between X and its group means."""
        return self._inertia(X, self.reduce(X))

    def _inertia(self, X: Array, means: Array) -> float:
        rows, residuals = frozen(transposed(X)), np.empty(X.shape[1])
        spread(_residuals, len(rows), rows, means.T, self.labels, residuals)
        return float(residuals.sum())

    def explained(self, X: Array) -> float:
        """The share of the variance across features that the group means keep."""
        within = self._inertia(X, means := self.reduce(X))
        means = means.astype(float)
        means -= (means @ self.sizes / len(self.labels))[:, None]
        between = float(np.einsum("tg,tg->g", means, means) @ self.sizes)
        return between / (between + within) if within else 1.0

    def adjoint(self, weights: Array, scaling: bool = False) -> Array:
        """The feature weights w such that ``X @ w == reduce(X) @ weights``."""
        return self.expand(weights if scaling else weights / self.sizes, scaling)


@helper
def unite(parents: Array, a: int, b: int) -> bool:
    """Join two trees of a forest in which parents precede their children; false if one already."""
    while parents[a] != parents[b]:
        if parents[a] < parents[b]:
            a, b = b, a
        above = parents[a]
        parents[a] = parents[b]
        if above == a:
            return True
        a = above
    return False


@kernel
def _connect(heads: Array, tails: Array, parents: Array, sizes: Array) -> int:
    for e in range(len(heads)):
        unite(parents, heads[e], tails[e])
    count = 0
    for i in range(len(parents)):
        parent = parents[i]
        parents[i] = count
        count += parent == i
        parents[i] = parents[parent]
        sizes[parents[i]] += 1
    return count


@kernel
def _compose(inner: Array, sizes: Array, outer: Array, labels: Array, new_sizes: Array) -> None:
    for i in range(len(inner)):
        labels[i] = outer[inner[i]]
    for g in range(len(outer)):
        new_sizes[outer[g]] += sizes[g]


@kernel
def _residuals(start: int, stop: int, rows: Array, means: Array, labels: Array, out: Array) -> None:
    for i in range(start, stop):
        out[i] = distance(row(rows, i), row(means, labels[i]), rows.shape[1])


@kernel
def _sort(labels: Array, cursors: Array, order: Array) -> None:
    for i in range(len(labels)):
        order[cursors[labels[i]]] = i
        cursors[labels[i]] += 1


@kernel
def _reduce(start: int, stop: int, X: Array, labels: Array, factors: Array, out: Array) -> None:
    """Eight samples at a time, so that each feature costs one vector addition."""
    n, p = X.shape
    sums = np.zeros((len(factors), LANES))
    for top in range(start * LANES, stop * LANES, LANES):
        t = max(0, min(top, n - LANES))
        tiled = p - p % LANES if n >= LANES else 0
        for j in range(0, tiled, LANES):
            tile = columns(X, t, j)
            for c in range(LANES):
                total = row(sums, labels[np.uint64(j + c)])
                store(total, 0, add(load(total, 0), tile[c]))
        for j in range(tiled, p):
            for r in range(min(n, LANES)):
                sums[labels[j], r] += X[t + r, j]
        for g in range(len(factors)):
            if top + LANES <= n:
                prefetch(row(out, g + 24), t)
                store(row(out, g), t, scale(load(row(sums, g), 0), factors[g], out))
            else:
                for r in range(top, n):
                    out[g, r] = sums[g, r - t] * factors[g]
            store(row(sums, g), 0, zeros(sums))


@kernel
def _reduce_rows(
    start: int, stop: int, rows: Array, bounds: Array, order: Array, factors: Array, out: Array
) -> None:
    sums = filled(np.empty(rows.shape[1]), 0.0)
    for g in range(start, stop):
        for m in range(bounds[g], bounds[g + 1]):
            fetch(row(rows, order[min(m + 3, len(order) - 1)]), len(sums))
            member = row(rows, order[m])
            for t in range(len(sums)):
                sums[t] += member[t]
        mean, factor = row(out, g), factors[g]
        for t in range(len(sums)):
            mean[t] = sums[t] * factor
            sums[t] = 0
