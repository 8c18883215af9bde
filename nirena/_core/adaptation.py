"""Move the borders of an atlas to fit one person's signals."""

import numpy as np

from .diffusion import diffused
from .finite import well_scaled
from .graph import Graph
from .grouping import Grouping
from .kernels import Array, kernel
from .moves import Partition
from .refinement import TENSION, Rules, refine
from .summary import single_blas_thread

# What prior=1 stands for; docs/benchmarks.md says how these were chosen.
_PULL = 2.1
_STAGES = (2, TENSION / 10), (0.5, TENSION)  # the steps of diffusion, and the tension
_SAMPLE_SIZE = 2000


def adapt(X: Array, graph: Graph, atlas: Grouping, movable: Array, prior: float) -> Grouping:
    """A feature that leaves its parcel in the atlas pays for each step that it lay inside it.

    The price falls as the data hold more independent samples, as a prior's weight should. Sixty
    volumes of filtered rest hold about six, and sixty of white noise hold sixty.
    """
    X, neighbors = well_scaled(X), graph.neighbors()
    parcels = Partition(
        atlas.labels.copy(), atlas.sizes.copy(), *neighbors, np.zeros_like(atlas.labels)
    )
    pulls = prior * _PULL / _independent_samples(X, atlas) * _depths(atlas.labels, *neighbors)
    for steps, tension in _STAGES:
        rows = diffused(X, *neighbors, steps)
        rules = Rules.taut(rows, parcels, tension, len(rows), pulls)
        rules = rules._replace(min_sizes=(atlas.sizes + 3) // 4, homes=atlas.labels)
        refine(rows, parcels, rules, movable, n_sweeps=12)
        del rows
    return Grouping(parcels.labels, parcels.sizes)


def _independent_samples(X: Array, atlas: Grouping) -> float:
    """The participation ratio of the residuals' spectrum along time."""
    some = slice(None, None, 1 + X.shape[1] // _SAMPLE_SIZE)
    residuals = (X[:, some] - atlas.reduce(X)[:, atlas.labels[some]]).astype(float)
    residuals = residuals if len(residuals) < residuals.shape[1] else residuals.T
    with single_blas_thread():
        gram = residuals @ residuals.T
    return float(np.trace(gram) ** 2 / np.sum(gram**2)) if gram.any() else 1.0


@kernel
def _depths(labels: Array, bounds: Array, neighbors: Array) -> Array:
    """1 on a border between parcels, 2 behind that, and so on; 0 where no border can be reached."""
    depths, queue, end = np.zeros(len(labels)), np.empty(len(labels), np.int64), 0
    for i in range(len(labels)):
        for e in range(bounds[i], bounds[i + 1]):
            if labels[neighbors[e]] != labels[i] and not depths[i]:
                depths[i], queue[end] = 1, i
                end += 1
    head = 0
    while head < end:
        i = queue[head]
        head += 1
        for e in range(bounds[i], bounds[i + 1]):
            if not depths[neighbors[e]]:
                depths[neighbors[e]], queue[end] = depths[i] + 1, neighbors[e]
                end += 1
    return depths
