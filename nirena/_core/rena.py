"""Algorithm 1 of the paper."""

from .._kernels.compiling import Array
from .._kernels.finite import require_finite, well_scaled
from .._kernels.rows import transposed
from .costs import edge_distances
from .graph import Graph
from .grouping import Grouping
from .links import Links


def rena(X: Array, graph: Graph, n_clusters: int, n_iter: int | None) -> tuple[Grouping, Graph]:
    """Cluster the columns of X (n_samples, n_features); return the clusters and their graph.

    Stops above ``n_clusters`` after ``n_iter`` rounds, or if the graph has more pieces than that.
    """
    # The first round always reads C order, so that rounding does not depend on the caller's.
    signals = X if X.flags.c_contiguous else transposed(X.T)
    signals = well_scaled(signals)

    clusters = Grouping.singletons(graph.n_nodes)
    merges: Grouping | None = None  # those of the round before
    n_rounds = 0
    while graph.n_nodes > n_clusters and len(graph.heads) and n_rounds != n_iter:
        if merges is not None:
            signals = merges.reduce(signals)
        links = Links.of_graph(graph, edge_distances(signals, graph, clusters.sizes))
        if n_rounds == 0:
            require_finite(X, links.unpriced())

        chosen = links.cheapest(links.distinct(), at_most=graph.n_nodes - n_clusters)
        merges = links.groups(chosen)
        clusters = clusters.then(merges)
        graph = graph.contract(merges)
        n_rounds += 1
    return clusters, graph
