"""The refined method: Ward's merges in rounds, then moves at the boundaries."""

import numpy as np

from ..._kernels.compiling import Array
from ..._kernels.finite import well_scaled
from ..._kernels.rows import transposed
from ..graph import Graph
from ..grouping import Grouping
from .borders import TENSION, Rules, Signals, refine
from .capping import drain
from .diffusion import diffused
from .partition import Partition
from .ward import ward

# What compactness=1 stands for; docs/benchmarks.md says how these were chosen.
_DIFFUSION_STEPS = 3
_MAX_DIFFUSION_STEPS = 24


def refined_rena(
    X: Array, graph: Graph, n_clusters: int, max_size: int, compactness: float = 0
) -> tuple[Grouping, Graph]:
    """Cluster the columns of X (n_samples, n_features); return the clusters and a graph of them.

    That graph is from before the moves: its pieces are still right, but its edges may not be.
    With ``compactness``, parcels are first found on signals blurred along the graph, where noise
    cannot lead a merge astray, and each edge that they cut has a price.
    """
    X = well_scaled(X)
    bounds, neighbors = graph.neighbors()
    if compactness:
        steps = min(_DIFFUSION_STEPS * compactness, _MAX_DIFFUSION_STEPS)
        rows = diffused(X, bounds, neighbors, steps)
    else:
        rows = transposed(X)

    clusters, cluster_graph, is_flat = ward(rows, graph, n_clusters, max_size, X)
    partition = Partition.of(clusters.labels, clusters.sizes, bounds, neighbors)
    drain(rows, graph, partition, max_size)

    movable = ~is_flat
    if compactness:
        tension = TENSION * compactness
        blurred = Signals.of(rows, partition)
        rules = Rules.under_tension(blurred, partition, tension / 4, max_size)
        refine(blurred, partition, rules, movable, n_sweeps=12)

        signals = Signals.of(transposed(X, spare=rows), partition)
        rules = Rules.under_tension(signals, partition, tension, max_size)
        refine(signals, partition, rules, movable, n_sweeps=16)
    else:
        rules = Rules(min_sizes=np.ones_like(partition.sizes), max_size=max_size)
        refine(Signals.of(rows, partition), partition, rules, movable, n_sweeps=3)
    return Grouping(partition.labels, partition.sizes), cluster_graph
