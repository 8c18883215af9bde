"""Move boundary features to a touching parcel when that lowers the inertia (Hartigan's rule)."""

from itertools import pairwise

import numpy as np

from .grouping import Grouping
from .kernels import Array, Index, frozen, kernel, spread
from .moves import Parcels, may_move
from .rows import blend, distance, fetch
from .simd import row

_SWEEPS = 3  # each moves about a quarter as many features as the one before


def refine(rows: Array, parcels: Parcels, max_size: int, movable: Array) -> None:
    """Moves are made in order of their promised gain, so the order of features does not matter."""
    means = Grouping(parcels.labels, parcels.sizes).reduce(rows.T).T
    state = frozen(rows), means, parcels, max_size
    nodes = np.flatnonzero(movable)
    for _ in range(_SWEEPS):
        targets, gains = np.empty(len(rows), Index), np.zeros(len(nodes))
        spread(_propose, len(nodes), nodes, *state, targets, gains, grain=512)
        nodes = nodes[gains > 0][np.argsort(-gains[gains > 0])]
        stirred = np.zeros(len(rows), bool)
        bounds, order = Grouping(_schedule(nodes, targets, parcels)).members
        nodes = nodes[order]
        for low, high in pairwise(bounds):
            wave = np.sort(nodes[low:high])
            spread(_move, len(wave), wave, targets, *state, stirred, grain=128)
        nodes = np.flatnonzero(stirred & movable)


@kernel
def _propose(
    start: int,
    stop: int,
    nodes: Array,
    rows: Array,
    means: Array,
    parcels: Parcels,
    max_size: int,
    targets: Array,
    gains: Array,
) -> None:
    labels, sizes, bounds, neighbors, _ = parcels
    n = rows.shape[1]
    seen_by, others = np.full(len(sizes), -1), np.empty(len(sizes) + 1, Index)
    for c in range(start, stop):
        i = nodes[c]
        fetch(row(rows, nodes[min(c + 2, stop - 1)]), n)
        home, count, lowest = labels[i], 0, np.inf
        seen_by[home] = i
        for e in range(bounds[i], bounds[i + 1]):
            other = labels[neighbors[e]]
            others[count] = other
            count += (seen_by[other] != i) & (sizes[other] < max_size)
            seen_by[other] = i
        for o in range(count):
            t = sizes[others[o]]
            cost = distance(row(rows, i), row(means, others[o]), n) * t / (t + 1)
            if cost < lowest:
                lowest, targets[i] = cost, others[o]
        s = sizes[home]
        if count > 0 and s > 1:
            gains[c] = distance(row(rows, i), row(means, home), n) * s / (s - 1) - lowest


@kernel
def _schedule(nodes: Array, targets: Array, parcels: Parcels) -> Array:
    """The first wave in which each move follows all earlier ones that share a parcel with it.

    Moves of one wave share no parcel, so threads make them with the result of the serial order.
    """
    waves, free_from = np.empty(len(nodes), np.int64), np.zeros(len(parcels.sizes), np.int64)
    for c in range(len(nodes)):
        home, target = parcels.labels[nodes[c]], targets[nodes[c]]
        waves[c] = max(free_from[home], free_from[target])
        free_from[home] = free_from[target] = waves[c] + 1
    return waves


@kernel
def _move(
    start: int,
    stop: int,
    nodes: Array,
    targets: Array,
    rows: Array,
    means: Array,
    parcels: Parcels,
    max_size: int,
    stirred: Array,
) -> None:
    labels, sizes, bounds, neighbors, _ = parcels
    n = rows.shape[1]
    scratch = np.empty(2 * len(labels), Index)
    for c in range(start, stop):
        soon = nodes[min(c + 2, stop - 1)]
        for ahead in row(rows, soon), row(means, labels[soon]), row(means, targets[soon]):
            fetch(ahead, n)
        i = nodes[c]
        home, target = labels[i], targets[i]
        s, t = sizes[home], sizes[target]
        x, old, new = row(rows, i), row(means, home), row(means, target)
        if (
            s > 1
            and t < max_size
            and distance(x, new, n) * t / (t + 1) < distance(x, old, n) * s / (s - 1)
            and may_move(i, target, parcels, scratch)
        ):
            blend(old, old, x, n, rows.dtype.type(-1 / (s - 1)))
            blend(new, new, x, n, rows.dtype.type(1 / (t + 1)))
            labels[i], sizes[home], sizes[target] = target, s - 1, t + 1
            for e in range(bounds[i], bounds[i + 1]):
                stirred[neighbors[e]] = True
