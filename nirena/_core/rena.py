"""Algorithm 1 of the paper."""

from .costs import edge_distances
from .finite import require_finite, well_scaled
from .graph import Graph
from .grouping import Grouping
from .kernels import Array
from .links import Links
from .rows import transposed


def rena(X: Array, graph: Graph, n_clusters: int, n_iter: int | None) -> tuple[Grouping, Graph]:
    """Cluster the columns of X; return the clusters and the graph between them.

    Stops above ``n_clusters`` after ``n_iter`` rounds, or if the graph has more pieces than that.
    """
    # The first round always reads C order, so that rounding does not depend on the caller's.
    signals = well_scaled(X if X.flags.c_contiguous else transposed(X.T))
    clusters, groups, n_rounds = Grouping.singletons(graph.n_nodes), None, 0
    while graph.n_nodes > n_clusters and len(graph.heads) and n_rounds != n_iter:
        if groups:
            signals = groups.reduce(signals)
        links = Links.of_graph(graph, edge_distances(signals, graph, clusters.sizes))
        if not groups:
            require_finite(X, links.unpriced())
        groups = links.groups(links.cheapest(links.distinct(), at_most=graph.n_nodes - n_clusters))
        clusters, graph, n_rounds = clusters.then(groups), graph.contract(groups), n_rounds + 1
    return clusters, graph
