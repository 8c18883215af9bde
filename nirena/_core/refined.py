"""The refined method: Ward's merges in rounds, then moves at the boundaries."""

from .capping import drain
from .finite import well_scaled
from .graph import Graph
from .grouping import Grouping
from .kernels import Array
from .moves import Parcels
from .refinement import refine
from .rows import transposed
from .ward import ward


def refined_rena(X: Array, graph: Graph, n_clusters: int, max_size: int) -> tuple[Grouping, Graph]:
    """Cluster the columns of X; return the clusters and a graph between them with their pieces."""
    rows = transposed(well_scaled(X))
    clusters, between, flat = ward(rows, graph, n_clusters, max_size)
    parcels = Parcels.of(clusters, graph)
    drain(rows, graph, parcels, max_size)
    refine(rows, parcels, max_size, ~flat)
    return Grouping(parcels.labels, parcels.sizes), between
