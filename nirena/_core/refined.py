"""The refined method: Ward's merges in rounds, then moves at the boundaries."""

import numpy as np

from .capping import drain
from .diffusion import diffused
from .finite import well_scaled
from .graph import Graph
from .grouping import Grouping
from .kernels import Array
from .moves import Partition
from .refinement import TENSION, Rules, refine
from .rows import transposed
from .ward import ward

# What compactness=1 stands for; docs/benchmarks.md says how these were chosen.
_DIFFUSION_STEPS, _MOST_STEPS = 3, 24


def refined_rena(
    X: Array, graph: Graph, n_clusters: int, max_size: int, compactness: float = 0
) -> tuple[Grouping, Graph]:
    """Cluster the columns of X; return the clusters and a graph between them with their pieces.

    With ``compactness``, parcels are first found on signals blurred along the graph, where noise
    cannot lead a merge astray, and each edge that they cut has a price.
    """
    X, neighbors = well_scaled(X), graph.neighbors()
    steps = min(_DIFFUSION_STEPS * compactness, _MOST_STEPS)
    rows = diffused(X, *neighbors, steps) if compactness else transposed(X)
    clusters, between, flat = ward(rows, graph, n_clusters, max_size, X)
    parcels = Partition(clusters.labels, clusters.sizes, *neighbors, np.zeros_like(clusters.labels))
    drain(rows, graph, parcels, max_size)
    if compactness:
        tension = TENSION * compactness
        refine(rows, parcels, Rules.taut(rows, parcels, tension / 4, max_size), ~flat, n_sweeps=12)
        del rows  # before their like is made again
        rows = transposed(X)
        refine(rows, parcels, Rules.taut(rows, parcels, tension, max_size), ~flat, n_sweeps=16)
    else:
        refine(rows, parcels, Rules(np.ones_like(parcels.sizes), max_size), ~flat, n_sweeps=3)
    return Grouping(parcels.labels, parcels.sizes), between
