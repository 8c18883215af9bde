"""When a feature may change parcel without emptying its own or cutting it in two."""

from typing import NamedTuple

import numpy as np

from ..._kernels.compiling import Array, Index, helper
from ..grouping import unite

_DETOUR = 3  # steps that a front may grow


class Partition(NamedTuple):
    """A partition that is changed in place, with the adjacency lists of its features."""

    labels: Array  # (n_features,)
    sizes: Array  # (n_parcels,)
    bounds: Array  # this and the next are those of ``Graph.neighbors``
    neighbors: Array
    marks: Array  # (n_features,), all zero between searches

    @staticmethod
    def of(labels: Array, sizes: Array, bounds: Array, neighbors: Array) -> "Partition":
        """Takes over ``labels`` and ``sizes`` without a copy, so moves will change them."""
        return Partition(labels, sizes, bounds, neighbors, marks=np.zeros_like(labels))


@helper
def may_move(feature: int, target: int, partition: Partition, scratch: Array) -> bool:
    """Whether the feature touches the target, and its neighbours at home stay connected without it.

    A front grows from each such neighbour for a few steps, until all have met. The bound keeps
    large parcels cheap and can only refuse a move. A feature that a front has reached is marked
    with the number of that front, plus one. Only the home parcel's marks are written, and they are
    cleared at the end. ``scratch`` has two entries for each feature.
    """
    labels, _, bounds, neighbors, marks = partition
    queue = scratch[: len(labels)]
    front_parents = scratch[len(labels) :]
    home = labels[feature]

    touches_target = False
    n_queued = 0
    for edge in range(bounds[feature], bounds[feature + 1]):
        neighbor = neighbors[edge]
        touches_target |= labels[neighbor] == target
        if labels[neighbor] == home and not marks[neighbor]:
            queue[n_queued] = neighbor
            front_parents[n_queued] = n_queued
            marks[neighbor] = n_queued + 1
            n_queued += 1

    n_fronts = n_queued if touches_target else 0
    n_visited = 0
    for _ in range(_DETOUR):
        level_end = n_queued
        while n_visited < level_end and n_fronts > 1:
            reached = queue[n_visited]
            n_visited += 1
            for edge in range(bounds[reached], bounds[reached + 1]):
                neighbor = neighbors[edge]
                if labels[neighbor] != home or neighbor == feature:
                    continue
                if marks[neighbor]:
                    front = Index(marks[reached] - 1)
                    other_front = Index(marks[neighbor] - 1)
                    n_fronts -= unite(front_parents, front, other_front)
                else:
                    queue[n_queued] = neighbor
                    marks[neighbor] = marks[reached]
                    n_queued += 1

    for position in range(n_queued):
        marks[queue[position]] = 0
    return n_fronts == 1
