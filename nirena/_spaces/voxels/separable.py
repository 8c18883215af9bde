"""Smoothing and resampling of volumes as three small matrix products, with nilearn's numbers.

Both are linear and act on each axis by itself, so scipy's 1-D result on an identity matrix is the
whole operation along an axis. A block has the shape (x, y, z, n_volumes).
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..._kernels.compiling import Array

_TILE = 24  # outputs to a product: the matrices are banded, and small tiles skip most zeros
# The far tails of a spline would give subnormal numbers, on which Intel's cores crawl.
_SMALLEST_WEIGHT = 1e-9

Box = tuple[tuple[int, int], ...]  # the start and stop along each axis
_Tile = tuple[slice, slice, Array]  # rows, columns, and their weights of (n_rows, n_columns)


class _Band(NamedTuple):
    """One axis's matrix, as dense tiles. Their rows count within outputs, columns within inputs."""

    inputs: slice
    outputs: slice
    tiles: list[_Tile]

    @staticmethod
    def of(matrix: Array, start: int, stop: int) -> "_Band":
        """The rows from ``start`` to ``stop`` of a matrix of (n_outputs, n_inputs)."""
        outputs = slice(start, stop)
        matrix = np.where(np.abs(matrix) > _SMALLEST_WEIGHT, matrix, 0)
        inputs = _used_columns(matrix[outputs])
        matrix = matrix[outputs, inputs]

        tiles = []
        for first_row in range(0, len(matrix), _TILE):
            rows = slice(first_row, first_row + _TILE)
            columns = _used_columns(matrix[rows])
            weights = np.ascontiguousarray(matrix[rows, columns], np.float32)
            tiles.append((rows, columns, weights))
        return _Band(inputs, outputs, tiles)


def smooth(block: Array, sigmas: Array, box: Box) -> Array:
    """The block under a Gaussian of ``sigmas`` voxels, with reflected edges; 0 outside ``box``."""
    shape = block.shape[:3]
    bands = []
    for length, sigma, (start, stop) in zip(shape, sigmas.tolist(), box, strict=False):
        bands.append(_gaussian_band(length, sigma, start, stop))
    return _apply_bands(block, bands, shape)


def resample(block: Array, steps: Array, offsets: Array, shape: tuple[int, ...]) -> Array:
    """The block on a grid of ``shape``, by cubic splines at ``offset + step * i`` on each axis."""
    bands = []
    for axis in range(3):
        step = float(steps[axis])
        offset = float(offsets[axis])
        bands.append(_spline_band(block.shape[axis], step, offset, shape[axis]))

    resampled = _apply_bands(block, bands, shape)
    clip_overshoot(resampled, block)
    return resampled


def clip_overshoot(resampled: Array, block: Array) -> None:
    """Clip ``resampled``, in place, to each volume's own range, so blocks of any length agree."""
    for result, volume in zip(resampled.T, block.T, strict=True):
        is_finite = np.isfinite(volume)
        values = volume if is_finite.all() else volume[is_finite]
        np.clip(result, values.min(initial=0), values.max(initial=0), out=result)


def _used_columns(matrix: Array) -> slice:
    """The range of columns outside which all weights are 0. It is never empty."""
    used = np.flatnonzero(matrix.any(axis=0))
    if not len(used):
        return slice(0, 1)
    return slice(used[0], used[-1] + 1)


@lru_cache(32)
def _gaussian_band(length: int, sigma: float, start: int, stop: int) -> _Band:
    from scipy.ndimage import gaussian_filter1d

    matrix = np.eye(length)
    if sigma:
        matrix = gaussian_filter1d(matrix, sigma, axis=0)
    return _Band.of(matrix, start, stop)


@lru_cache(32)
def _spline_band(n_inputs: int, step: float, offset: float, n_outputs: int) -> _Band:
    from scipy.ndimage import affine_transform

    matrix = affine_transform(np.eye(n_inputs), [step, 1], [offset, 0], (n_outputs, n_inputs))
    return _Band.of(matrix, 0, n_outputs)


def _apply_bands(block: Array, bands: list[_Band], shape: tuple[int, ...]) -> Array:
    """The block times the matrix of each axis, as (*shape, n_volumes).

    It goes a volume at a time, so that a volume's result does not depend on the block that it is
    in. Each tile of planes goes through all three products while it is in cache.
    """
    x, y, z = bands
    x_tiles = [(rows, columns, weights.T.copy()) for rows, columns, weights in x.tiles]

    # From here on, the axes are reversed: (n_volumes, z, y, x).
    n_volumes = block.shape[3]
    output = np.zeros((n_volumes, *shape[::-1]), np.float32)
    results = output[:, z.outputs, y.outputs, x.outputs]

    for volume, result in zip(block.T, results, strict=True):
        volume = np.ascontiguousarray(volume, np.float32)[z.inputs, y.inputs]
        for planes, input_planes, z_weights in z.tiles:
            flat_planes = volume[input_planes].reshape(z_weights.shape[1], -1)
            after_z = z_weights @ flat_planes
            after_z = after_z.reshape(-1, *volume.shape[1:])[..., x.inputs]

            after_y = np.empty((len(after_z), result.shape[1], after_z.shape[2]), np.float32)
            for rows, columns, weights in y.tiles:
                np.matmul(weights, after_z[:, columns], out=after_y[:, rows])

            for rows, columns, weights in x_tiles:
                np.matmul(after_y[..., columns], weights, out=result[planes, :, rows])
    return output.T
