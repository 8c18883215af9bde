"""Colour a graph so that neighbours differ plainly."""

from functools import cache
from itertools import product

import numpy as np

from .._kernels.compiling import Array, kernel
from .graph import Graph

_PLAINLY_DIFFERENT = 0.42  # Euclidean distance in the RGB unit cube
_CHANNEL_LEVELS = (25, 100, 175, 250)
# Steps through the palette. They share no factor with its 60 colours, so all get their turn.
_STEP_PER_NODE = 37
_STEP_PER_ATTEMPT = 23


def distinct_colors(graph: Graph) -> list[str]:
    """One ``#rrggbb`` for each node."""
    palette = _palette()
    contrasts = np.linalg.norm(palette[:, None] - palette, axis=-1) / 255
    codes = [f"#{red:02x}{green:02x}{blue:02x}" for red, green, blue in palette.tolist()]

    bounds, neighbors = graph.neighbors()
    return [codes[color] for color in _choose_colors(bounds, neighbors, contrasts)]


@cache
def _palette() -> Array:
    """RGB of shape (n_colors, 3). No greys, which would vanish into an anatomical background."""
    colors = np.array(list(product(_CHANNEL_LEVELS, repeat=3)))
    return colors[np.ptp(colors, axis=1) > 0]


@kernel
def _choose_colors(bounds: Array, neighbors: Array, contrasts: Array) -> Array:
    """For each node, the first colour far enough from all earlier neighbours, or else the farthest.

    ``contrasts`` is (n_colors, n_colors). A node keeps its colour once the next is looked at.
    """
    n_colors = len(contrasts)
    colors = np.zeros(len(bounds) - 1, np.int64)
    for node in range(len(colors)):
        best_contrast = -1.0
        for attempt in range(n_colors):
            color = (_STEP_PER_NODE * node + _STEP_PER_ATTEMPT * attempt) % n_colors
            contrast = _PLAINLY_DIFFERENT
            for edge in range(bounds[node], bounds[node + 1]):
                neighbor = neighbors[edge]
                if neighbor < node:
                    contrast = min(contrast, contrasts[color, colors[neighbor]])

            if contrast > best_contrast:
                colors[node] = color
                best_contrast = contrast
            if contrast == _PLAINLY_DIFFERENT:
                break
    return colors
