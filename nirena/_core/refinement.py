"""Move boundary features to a touching parcel when that lowers the energy (Hartigan's rule).

The energy is the inertia, plus a price for each edge between two parcels, plus any tolls.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .grouping import Grouping
from .kernels import Array, Index, filled, frozen, helper, kernel, spread
from .moves import Partition, may_move
from .rows import blend, distance, fetch
from .simd import row

TENSION = 0.125  # what compactness=1 stands for


class Rules(NamedTuple):
    """What a move must respect, and what it pays beside the inertia."""

    min_sizes: Array
    max_size: int
    edge_price: float = 0.0
    tolls: Array = np.empty(0)  # if there are any, what each feature pays while away from home
    homes: Array = np.empty(0, Index)

    @staticmethod
    def taut(
        rows: Array, parcels: Partition, tension: float, max_size: int, pulls: Array | None = None
    ) -> "Rules":
        """An edge costs ``tension`` times a feature's mean squared residual, if it has six.

        So the price has no unit, and fades on clean data. ``pulls`` are tolls in that unit.
        Like a drop of water, a parcel under tension would vanish, so it keeps half its size.
        """
        residuals = Grouping(parcels.labels, parcels.sizes).inertia(rows.T)
        price = 6 * tension * residuals / max(1, len(parcels.neighbors))
        tolls = np.empty(0) if pulls is None else pulls * (residuals / len(rows))
        return Rules((parcels.sizes + 1) // 2, max_size, price, tolls)


def refine(rows: Array, parcels: Partition, rules: Rules, movable: Array, n_sweeps: int) -> None:
    """Moves are made in order of their promised gain, so the order of features does not matter.

    A sweep looks only around the moves of the last, and makes a fraction as many. Every fourth
    looks everywhere again, since the means have drifted.
    """
    means = Grouping(parcels.labels, parcels.sizes).reduce(rows.T).T
    state = frozen(rows), means, parcels, rules
    nodes = np.flatnonzero(movable)
    for sweep in range(n_sweeps):
        targets, gains = np.empty(len(rows), Index), np.zeros(len(nodes))
        spread(_propose, len(nodes), nodes, *state, targets, gains, grain=512)
        nodes = nodes[gains > 0][np.argsort(-gains[gains > 0])]
        if not len(nodes) and sweep % 4 == 0:
            return
        stirred = np.full(len(rows), sweep % 4 == 3)
        bounds, order = Grouping(_schedule(nodes, targets, parcels)).members
        nodes = nodes[order]
        for low, high in pairwise(bounds):
            wave = np.sort(nodes[low:high])
            spread(_move, len(wave), wave, targets, *state, stirred, grain=128)
        nodes = np.flatnonzero(stirred & movable)


@helper
def _toll(i: int, parcel: int, rules: Rules) -> float:
    tolls, homes = row(rules.tolls, 0), row(rules.homes, 0)
    return tolls[i] if len(rules.tolls) and homes[i] != parcel else 0.0


@kernel
def _propose(
    start: int,
    stop: int,
    nodes: Array,
    rows: Array,
    means: Array,
    parcels: Partition,
    rules: Rules,
    targets: Array,
    gains: Array,
) -> None:
    labels, sizes, bounds, neighbors, _ = parcels
    n = rows.shape[1]
    contacts, others = filled(np.empty(len(sizes), Index), 0), np.empty(len(sizes) + 1, Index)
    for c in range(start, stop):
        i = nodes[c]
        fetch(row(rows, nodes[min(c + 2, stop - 1)]), n)
        home, count, lowest = labels[i], 0, np.inf
        for e in range(bounds[i], bounds[i + 1]):
            other = labels[neighbors[e]]
            others[count] = other
            count += (contacts[other] == 0) & (other != home)
            contacts[other] += 1
        for o in range(count):
            other = others[o]
            t = sizes[other]
            if t < rules.max_size:
                cost = distance(row(rows, i), row(means, other), n) * t / (t + 1)
                cost += _toll(i, other, rules) - rules.edge_price * contacts[other]
                if cost < lowest:
                    lowest, targets[i] = cost, other
            contacts[other] = 0
        s = sizes[home]
        if lowest < np.inf and s > rules.min_sizes[home]:
            cost = distance(row(rows, i), row(means, home), n) * s / (s - 1)
            gains[c] = cost + _toll(i, home, rules) - rules.edge_price * contacts[home] - lowest
        contacts[home] = 0


@kernel
def _schedule(nodes: Array, targets: Array, parcels: Partition) -> Array:
    """The first wave in which each move follows all earlier ones that share a parcel with it.

    Moves of one wave share no parcel, so threads make them with the result of the serial order.
    """
    waves, free_from = (
        np.empty(len(nodes), np.int64),
        filled(np.empty(len(parcels.sizes), np.int64), 0),
    )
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
    parcels: Partition,
    rules: Rules,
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
        newly_cut = 0
        for e in range(bounds[i], bounds[i + 1]):
            newly_cut += int(labels[neighbors[e]] == home) - int(labels[neighbors[e]] == target)
        toll = rules.edge_price * newly_cut + _toll(i, target, rules) - _toll(i, home, rules)
        if (
            s > rules.min_sizes[home]
            and t < rules.max_size
            and distance(x, new, n) * t / (t + 1) + toll < distance(x, old, n) * s / (s - 1)
            and may_move(i, target, parcels, scratch)
        ):
            blend(old, old, x, n, rows.dtype.type(-1 / (s - 1)))
            blend(new, new, x, n, rows.dtype.type(1 / (t + 1)))
            labels[i], sizes[home], sizes[target] = target, s - 1, t + 1
            for e in range(bounds[i], bounds[i + 1]):
                stirred[neighbors[e]] = True
