"""QC-FC: how much each edge of the connectome follows head motion across subjects."""

from collections.abc import Iterable

import numpy as np

from .._core.kernels import Array
from .connectomes import fisher_z

LEAST_SUBJECTS = 20


def motion_correlations(subjects: Iterable[tuple[Array, float]]) -> Array:
    """For each edge above the diagonal, its correlation with motion (Ciric et al. 2017).

    ``subjects`` gives a connectome and a mean displacement for each, and only sums are kept. An
    edge is NaN unless enough subjects have it.
    """
    sums: Array = np.zeros((6, 1))
    for matrix, motion in subjects:
        z = fisher_z(matrix[np.triu_indices(len(matrix), 1)])
        has_edge = np.isfinite(z)
        z = np.nan_to_num(z)
        moved = motion * has_edge
        sums = sums + np.array([has_edge, z, moved, z**2, moved**2, z * moved])

    count, *others = sums
    z, moved, z_squared, moved_squared, product = others / np.where(count, count, np.nan)
    variances = (z_squared - z**2) * (moved_squared - moved**2)
    is_known = (count >= LEAST_SUBJECTS / 2) & (variances > 1e-20)
    return np.asarray((product - z * moved) / np.sqrt(np.where(is_known, variances, np.nan)))


def edge_lengths(centres: Array) -> Array:
    """The distance between the (parcels, 3) centres, for each edge above the diagonal."""
    first, second = np.triu_indices(len(centres), 1)
    return np.asarray(np.linalg.norm(centres[first] - centres[second], axis=1))
