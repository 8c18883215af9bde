"""The parcels' own voxels in a box around the brain, and anatomy in the same box."""

from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd
from nibabel.affines import apply_affine, from_matvec, voxel_sizes
from scipy import ndimage

from ..._drawing.slices import UprightVolume, grey_range
from ..._kernels.compiling import Array

_GREYS_ALONG = 110  # the longest side of the box
_MARGIN = 0.03  # of that
_MOST_VOXELS = 30_000_000  # that a box may grow to for the anatomy's sake
_GREY_STEP = 6  # fewer levels compress better


class Voxels(NamedTuple):
    """Upright, and never resampled."""

    codes: Array
    affine: Array
    greys: Array

    @staticmethod
    def of(volume: UprightVolume, background: UprightVolume | None) -> "Voxels":
        first, stop = _box(volume, background)
        shape = np.array(volume.values.shape)
        inside = tuple(map(slice, first.clip(0), np.minimum(stop, shape)))
        rims = np.column_stack([(-first).clip(0), (stop - shape).clip(0)])
        codes = np.pad(volume.values[inside], rims)
        affine = volume.affine @ from_matvec(np.eye(3), first)
        if background is None:
            return Voxels(codes, affine, 110 * (codes > 0))
        return Voxels(codes, affine, _greys(background, codes.shape, affine))

    def anchors(self, count: int) -> list[list[int] | None]:
        """For each parcel, that voxel of its own which is nearest to its centre."""
        voxels = np.argwhere(self.codes)
        rows = self.codes[self.codes > 0].astype(int) - 1
        sizes = np.bincount(rows).clip(1)
        squares = sum((axis - (np.bincount(rows, axis) / sizes)[rows]) ** 2 for axis in voxels.T)
        nearest = pd.Series(squares).groupby(rows).idxmin()
        by_row = dict(zip(nearest.index, voxels[nearest].tolist(), strict=True))
        return [by_row.get(row) for row in range(count)]


def _box(volume: UprightVolume, background: UprightVolume | None) -> tuple[Array, Array]:
    """Its first voxel and the one after its last, which may lie beyond the grid."""
    own = volume.box()
    box = own
    if background is not None:
        is_bright = background.values > 0.3 * grey_range(background.values)[1]
        corners = list(product(*UprightVolume(is_bright, background.affine).box()))
        voxels = apply_affine(np.linalg.solve(volume.affine, background.affine), corners)
        points = np.vstack([np.rint(voxels).astype(int), own.T])
        box = np.column_stack([points.min(axis=0), points.max(axis=0)])
    if np.prod(np.ptp(box, axis=1) + 1.0) > _MOST_VOXELS:
        box = own

    sizes = voxel_sizes(volume.affine)
    margins = np.ceil(_MARGIN * (np.ptp(box, axis=1) * sizes).max() / sizes).astype(int)
    is_thick = np.array(volume.values.shape) > 1
    return (box[:, 0] - margins) * is_thick, (box[:, 1] + margins) * is_thick + 1


def _greys(background: UprightVolume, shape: tuple[int, ...], affine: Array) -> Array:
    extents = np.array(shape) * voxel_sizes(affine)
    own_shape = np.ceil(_GREYS_ALONG * extents / extents.max()).astype(int)
    own_shape[np.array(shape) == 1] = 1
    steps = np.array(shape) / own_shape
    own_affine = affine @ from_matvec(np.diag(steps), (steps - 1) / 2)

    matrix = np.linalg.solve(background.affine, own_affine)
    values = background.values.astype(np.float32, copy=False)
    anatomy = ndimage.affine_transform(
        values, matrix, 0, tuple(own_shape), order=1, mode="grid-constant"
    )
    black, white = grey_range(background.values)
    shares = np.clip((anatomy - black) / (white - black), 0, 1)
    return np.asarray(_GREY_STEP * np.rint(shares * (255 // _GREY_STEP)))
