"""When a feature may change parcel without emptying its own or cutting it in two."""

from typing import NamedTuple

from .grouping import unite
from .kernels import Array, Index, helper

_DETOUR = 3


class Partition(NamedTuple):
    """A partition that is changed in place, with the adjacency lists of its features."""

    labels: Array
    sizes: Array
    bounds: Array
    neighbors: Array
    marks: Array  # all zero between searches


@helper
def may_move(i: int, target: int, parcels: Partition, scratch: Array) -> bool:
    """Whether i touches the target, and its neighbours at home stay connected without it.

    A front grows from each such neighbour for a few steps, until all have met. The bound keeps
    large parcels cheap and can only refuse a move. Only the home parcel's marks are written.
    ``scratch`` has two entries for each feature.
    """
    labels, _, bounds, neighbors, marks = parcels
    queue, parents = scratch[: len(labels)], scratch[len(labels) :]
    home, touches, head, end = labels[i], False, 0, 0
    for e in range(bounds[i], bounds[i + 1]):
        j = neighbors[e]
        touches |= labels[j] == target
        if labels[j] == home and not marks[j]:
            queue[end], parents[end], marks[j] = j, end, end + 1
            end += 1
    fronts = end if touches else 0
    for _ in range(_DETOUR):
        level = end
        while head < level and fronts > 1:
            u = queue[head]
            head += 1
            for e in range(bounds[u], bounds[u + 1]):
                j = neighbors[e]
                if labels[j] != home or j == i:
                    continue
                if marks[j]:
                    fronts -= unite(parents, Index(marks[u] - 1), Index(marks[j] - 1))
                else:
                    queue[end], marks[j] = j, marks[u]
                    end += 1
    for q in range(end):
        marks[queue[q]] = 0
    return fronts == 1
