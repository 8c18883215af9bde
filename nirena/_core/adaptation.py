"""Move the borders of an atlas to fit one person's signals."""

import numpy as np

from .._kernels.blas import single_blas_thread
from .._kernels.compiling import Array, kernel
from .._kernels.finite import well_scaled
from .graph import Graph
from .grouping import Grouping
from .refined.borders import TENSION, Rules, Signals, refine
from .refined.diffusion import diffused
from .refined.partition import Partition

# What prior=1 stands for; docs/benchmarks.md says how these were chosen.
_PULL = 2.1
_STAGES = (2, TENSION / 10), (0.5, TENSION)  # the steps of diffusion, and the tension
_SAMPLE_SIZE = 2000  # features


def adapt(X: Array, graph: Graph, atlas: Grouping, movable: Array, prior: float) -> Grouping:
    """The parcels of the atlas, with their borders moved to fit X (n_samples, n_features).

    A feature that leaves its parcel in the atlas pays a toll, which grows with how deep it lay
    inside. The toll falls as the data hold more independent samples, as a prior's weight should.
    Sixty volumes of filtered rest hold about six, and sixty of white noise hold sixty.
    """
    X = well_scaled(X)
    bounds, neighbors = graph.neighbors()
    partition = Partition.of(atlas.labels.copy(), atlas.sizes.copy(), bounds, neighbors)

    pull_per_step = prior * _PULL / _count_independent_samples(X, atlas)
    pulls = pull_per_step * _depths(atlas.labels, bounds, neighbors)
    quarter_sizes = (atlas.sizes + 3) // 4  # rounded up

    rows = None
    for steps, tension in _STAGES:
        rows = diffused(X, bounds, neighbors, steps, out=rows)
        signals = Signals.of(rows, partition)
        rules = Rules.under_tension(signals, partition, tension, max_size=len(rows), pulls=pulls)
        rules = rules._replace(min_sizes=quarter_sizes, homes=atlas.labels)
        refine(signals, partition, rules, movable, n_sweeps=12)
    return Grouping(partition.labels, partition.sizes)


def _count_independent_samples(X: Array, atlas: Grouping) -> float:
    """The participation ratio of the residuals' spectrum along time."""
    step = 1 + X.shape[1] // _SAMPLE_SIZE
    parcel_means = atlas.reduce(X)[:, atlas.labels[::step]]
    residuals = (X[:, ::step] - parcel_means).astype(float)

    # Both Gram matrices have the same spectrum, so take the smaller one.
    if len(residuals) >= residuals.shape[1]:
        residuals = residuals.T
    with single_blas_thread():
        gram = residuals @ residuals.T

    if not gram.any():
        return 1.0
    return float(np.trace(gram) ** 2 / np.sum(gram**2))


@kernel
def _depths(labels: Array, bounds: Array, neighbors: Array) -> Array:
    """1 on a border between parcels, 2 behind that, and so on; 0 where no border can be reached.

    A breadth-first search from all borders. A feature enters the queue once, as it gets its depth.
    """
    depths = np.zeros(len(labels))
    queue = np.empty(len(labels), np.int64)
    n_queued = 0
    for feature in range(len(labels)):
        for edge in range(bounds[feature], bounds[feature + 1]):
            if labels[neighbors[edge]] != labels[feature] and not depths[feature]:
                depths[feature] = 1
                queue[n_queued] = feature
                n_queued += 1

    n_visited = 0
    while n_visited < n_queued:
        feature = queue[n_visited]
        n_visited += 1
        for edge in range(bounds[feature], bounds[feature + 1]):
            neighbor = neighbors[edge]
            if not depths[neighbor]:
                depths[neighbor] = depths[feature] + 1
                queue[n_queued] = neighbor
                n_queued += 1
    return depths
