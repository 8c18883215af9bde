"""Smoothing and resampling of volumes as three small matrix products, with nilearn's numbers.

Both are linear and act on each axis by itself, so scipy's 1-D result on an identity matrix is the
whole operation along an axis.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .._core.kernels import Array

_TILE = 24  # outputs to a product: the matrices are banded, and small tiles skip most zeros
Box = tuple[tuple[int, int], ...]


class _Band(NamedTuple):
    """One axis's matrix, as dense tiles."""

    inputs: slice
    outputs: slice
    tiles: list[tuple[slice, slice, Array]]  # rows, columns and weights, within those

    @staticmethod
    def of(matrix: Array, low: int, high: int) -> "_Band":
        # The far tails of a spline would give subnormal numbers, on which Intel's cores crawl.
        matrix = np.where(np.abs(matrix) > 1e-9, matrix, 0)

        def reach(rows: Array) -> slice:
            used = np.flatnonzero(rows.any(axis=0))
            return slice(used[0], used[-1] + 1) if len(used) else slice(0, 1)

        inputs = reach(matrix[low:high])
        matrix, tiles = matrix[low:high, inputs], []
        for top in range(0, len(matrix), _TILE):
            columns = reach(matrix[rows := slice(top, top + _TILE)])
            tiles.append((rows, columns, np.ascontiguousarray(matrix[rows, columns], np.float32)))
        return _Band(inputs, slice(low, high), tiles)


def smooth(block: Array, sigmas: Array, box: Box) -> Array:
    """Gaussian, with reflected edges. Outside ``box`` the result is 0."""
    axes = zip(block.shape, sigmas.tolist(), box, strict=False)
    return _apply(block, [_gaussian(n, sigma, *span) for n, sigma, span in axes], block.shape[:3])


def resample(block: Array, steps: Array, offsets: Array, shape: tuple[int, ...]) -> Array:
    """By cubic splines, at ``offset + step * i`` along each axis."""
    bands = list(map(_spline, block.shape[:3], steps.tolist(), offsets.tolist(), shape))
    return without_overshoot(_apply(block, bands, shape), block)


def without_overshoot(resampled: Array, block: Array) -> Array:
    """Clipped, in place, to each volume's own range, so that blocks of any length agree."""
    for result, volume in zip(resampled.T, block.T, strict=True):
        is_finite = np.isfinite(volume)
        values = volume if is_finite.all() else volume[is_finite]
        np.clip(result, values.min(initial=0), values.max(initial=0), out=result)
    return resampled


@lru_cache(32)
def _gaussian(n: int, sigma: float, low: int, high: int) -> _Band:
    from scipy.ndimage import gaussian_filter1d

    return _Band.of(gaussian_filter1d(np.eye(n), sigma, axis=0) if sigma else np.eye(n), low, high)


@lru_cache(32)
def _spline(n: int, step: float, offset: float, length: int) -> _Band:
    from scipy.ndimage import affine_transform

    return _Band.of(affine_transform(np.eye(n), [step, 1], [offset, 0], (length, n)), 0, length)


def _apply(block: Array, bands: list[_Band], shape: tuple[int, ...]) -> Array:
    """A volume at a time, so that its result does not depend on the block that it is in.

    Each tile of planes goes through all three products while it is in cache.
    """
    out, (x, y, z) = np.zeros((block.shape[3], *shape[::-1]), np.float32), bands
    along_x = [(rows, columns, weights.T.copy()) for rows, columns, weights in x.tiles]
    for volume, result in zip(block.T, out[:, z.outputs, y.outputs, x.outputs], strict=True):
        volume = np.ascontiguousarray(volume, np.float32)[z.inputs, y.inputs]
        for planes, sources, across in z.tiles:
            first = across @ volume[sources].reshape(across.shape[1], -1)
            first = first.reshape(-1, *volume.shape[1:])[..., x.inputs]
            second = np.empty((len(first), result.shape[1], first.shape[2]), np.float32)
            for rows, columns, weights in y.tiles:
                np.matmul(weights, first[:, columns], out=second[:, rows])
            for rows, columns, weights in along_x:
                np.matmul(second[..., columns], weights, out=result[planes, :, rows])
    return out.T
