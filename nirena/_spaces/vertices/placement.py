"""Bring a person's cortex to where it lies in MNI space, as far as a rigid move can.

fMRIPrep's fsLR meshes keep the coordinates of the T1w image, while the voxels of its CIFTI files
are in MNI space.
"""

import numpy as np

from ..._kernels.compiling import Array

# The mean vertex, and the direction of greatest length, of HCP's mean midthickness surfaces.
MNI_CORTEX_CENTRE = 0, -20, 19
_MNI_LONG_AXIS = 0, 1, -0.19
_LEAST_GAP = 20  # millimetres between the hemispheres' centres. Spheres and flat maps have none.
_LEAST_MOVE = 6  # millimetres. Cortices that are in MNI space differ by less.


def placed_in_mni(left: Array, right: Array) -> tuple[Array, Array, float] | None:
    """Both (n_vertices, 3), and their mean move. None if they are in place, or are no brain."""
    across = right.mean(axis=0) - left.mean(axis=0)
    if not np.linalg.norm(across) > _LEAST_GAP:
        return None

    vertices = np.concatenate([left, right]).astype(float)
    centred = vertices - vertices.mean(axis=0)
    own_axes = _axes(across, _long_axis(centred, across))
    mni_axes = _axes(np.array([1, 0, 0]), np.array(_MNI_LONG_AXIS))
    placed = centred @ own_axes.T @ mni_axes + MNI_CORTEX_CENTRE

    move = float(np.linalg.norm(placed - vertices, axis=1).mean())
    if move < _LEAST_MOVE:
        return None
    return placed[: len(left)], placed[len(left) :], move


def _long_axis(centred: Array, across: Array) -> Array:
    """The direction of greatest spread at right angles to ``across``, pointing forwards."""
    sagittal = centred - np.outer(centred @ across, across) / (across @ across)
    axis = np.linalg.eigh(sagittal.T @ sagittal).eigenvectors[:, -1]
    return np.asarray(axis if axis[1] > 0 else -axis)


def _axes(rightwards: Array, forwards: Array) -> Array:
    """Unit vectors to the right, the front and the top, as rows."""
    axes = np.array([rightwards, forwards, np.cross(rightwards, forwards)], float)
    return np.asarray(axes / np.linalg.norm(axes, axis=1, keepdims=True))
