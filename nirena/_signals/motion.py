"""QC-FC: how much each edge of the connectome follows head motion across subjects."""

from collections.abc import Iterable

import numpy as np

from .._kernels.compiling import Array
from .._results.parcels import Parcels
from .._spaces.vertices.placement import MNI_CORTEX_CENTRE
from .connectomes import fisher_z

LEAST_SUBJECTS = 20
_WHOLE_CORTEX = 0.8  # of the vertices; the centre of a part could be anywhere
_MAX_OFFSET = 10  # millimetres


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


def edge_lengths(parcels: Parcels) -> Array:
    """The distance between centres, for each edge above the diagonal.

    It is NaN if a centre is unknown, or if the two are in different frames.
    """
    centres = parcels.lut[["x", "y", "z"]].to_numpy(float)
    is_astray = _is_astray(parcels, centres)
    first, second = np.triu_indices(len(centres), 1)
    lengths = np.linalg.norm(centres[first] - centres[second], axis=1)
    return np.where(is_astray[first] == is_astray[second], lengths, np.nan)


def _is_astray(parcels: Parcels, centres: Array) -> Array:
    """For each parcel, whether it is of a cortex that a table puts outside MNI space.

    A table that was made with a subject's meshes may have their coordinates beside MNI's.
    """
    space = parcels.space
    on_mesh = space.on_mesh(np.ones(space.shape, bool))
    n_vertices = np.bincount(parcels.groups.labels, on_mesh[parcels.reader.sites])
    is_cortical = n_vertices > 0
    if space.alignment() != "MNI" or n_vertices.sum() <= _WHOLE_CORTEX * on_mesh.sum():
        return np.zeros_like(is_cortical)
    centre = np.average(centres[is_cortical], axis=0, weights=n_vertices[is_cortical])
    return np.asarray(is_cortical & (np.linalg.norm(centre - MNI_CORTEX_CENTRE) > _MAX_OFFSET))
