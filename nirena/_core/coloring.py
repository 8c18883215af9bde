"""Colour a graph so that neighbours differ plainly."""

from functools import cache
from itertools import product

import numpy as np

from .graph import Graph
from .kernels import Array, kernel

_PLAINLY_DIFFERENT = 0.42  # Euclidean distance in the RGB unit cube


def distinct_colors(graph: Graph) -> list[str]:
    """One ``#rrggbb`` for each node."""
    palette = _palette()
    gaps = np.linalg.norm(palette[:, None] - palette, axis=-1) / 255
    names = [f"#{bytes(color.tolist()).hex()}" for color in palette]
    return [names[choice] for choice in _choose(*graph.neighbors(), gaps)]


@cache
def _palette() -> Array:
    """No greys, which would vanish into an anatomical background."""
    colors = np.array(list(product((25, 100, 175, 250), repeat=3)))
    return colors[np.ptp(colors, axis=1) > 0]


@kernel
def _choose(bounds: Array, neighbors: Array, gaps: Array) -> Array:
    """The first colour far enough from all earlier neighbours, or else the farthest."""
    choices = np.zeros(len(bounds) - 1, np.int64)
    for i in range(len(choices)):
        widest = -1.0
        for attempt in range(len(gaps)):
            color, gap = (37 * i + 23 * attempt) % len(gaps), _PLAINLY_DIFFERENT
            for e in range(bounds[i], bounds[i + 1]):
                if neighbors[e] < i:
                    gap = min(gap, gaps[color, choices[neighbors[e]]])
            if gap > widest:
                choices[i], widest = color, gap
            if gap == _PLAINLY_DIFFERENT:
                break
    return choices
