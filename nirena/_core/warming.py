"""Compile the last kernels of a fit. A second process runs this while the first does the others."""

import numpy as np

from .graph import Graph
from .grouping import Grouping
from .moves import Partition
from .refinement import Rules, refine

if __name__ == "__main__":
    rows, halves = (
        np.array([[0, 0], [9, 9], [9, 9], [9, 9]], "f4"),
        Grouping(np.array([0, 0, 1, 1])),
    )
    graph = Graph.of_edges(4, np.arange(3), np.arange(1, 4))
    parcels = Partition(
        halves.labels, halves.sizes, *graph.neighbors(), np.zeros_like(halves.labels)
    )
    refine(rows, parcels, Rules(np.ones_like(halves.sizes), 4), np.ones(4, bool), n_sweeps=1)
