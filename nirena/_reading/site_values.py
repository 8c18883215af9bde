"""Take the sites of a mask out of blocks of volumes, and smooth around them."""

import numpy as np

from .._arguments.types import Fwhm
from .._kernels.compiling import Array, Index, read_only
from .._kernels.rows import gather, take_rows, transpose_into
from .._kernels.threads import spread_chunks
from .._spaces import Space

_CHUNK = 2048  # sites


class GridMask:
    """Some sites of one grid, in a given order. A site of -1 is off the grid, and is read as 0."""

    def __init__(self, sites: Array, shape: tuple[int, ...]) -> None:
        self._is_on_grid = sites >= 0
        self._off_grid = np.flatnonzero(sites < 0)
        self._sites = np.where(self._is_on_grid, sites, sites.max())
        self._cells = np.unravel_index(self._sites, shape)
        self._box = tuple((int(axis.min()), int(axis.max()) + 1) for axis in self._cells)

        # Files and masks run along opposite axes. One slice of the middle axis fits in cache.
        places_in_file = np.ravel_multi_index(self._cells, shape, order="F").astype(Index)
        slices = self._cells[len(shape) // 2].astype(np.uint16)  # which numpy sorts in linear time
        self._columns = np.argsort(slices, kind="stable").astype(Index)
        self._places_in_file = places_in_file[self._columns]

    def apply(self, block: Array, out: Array) -> None:
        """Write the sites of ``block``, of any layout, to ``out``, which is (volumes, sites)."""
        if block.flags.f_contiguous:
            volumes = np.require(block.T.reshape(len(out), -1), np.float32, ["C", "A"])
            gather(read_only(volumes), self._places_in_file, self._columns, out)
        else:
            self._apply_to_series(block.reshape(-1, len(out)), out)
        out[:, self._off_grid] = 0

    def _apply_to_series(self, series: Array, out: Array) -> None:
        """From (all sites, volumes), as CIFTI and arrays in C order have them."""
        if series.strides[1] != series.itemsize:
            series = np.ascontiguousarray(series)

        def apply_to(span: slice) -> None:
            taken = take_rows(series, self._sites[span])
            transpose_into(out[:, span], taken.astype(np.float32, copy=False))

        spread_chunks(apply_to, out.shape[1], _CHUNK, grain=2)

    def with_gaps(self, block: Array, is_gap: Array) -> Array:
        """A copy of the block with NaN at the flagged sites."""
        block = block.astype(np.float32)
        block[tuple(axis[is_gap & self._is_on_grid] for axis in self._cells)] = np.nan
        return block

    def smoothed(self, block: Array, space: Space, fwhm: Fwhm) -> Array:
        """NaN at a site stays, and drags no neighbour down. Elsewhere it is 0, as in nilearn."""
        is_finite = np.isfinite(block)
        if is_finite.all():
            return space.smooth(block, fwhm, self._box)
        smoothed = space.smooth(np.where(is_finite, block, 0), fwhm, self._box)

        is_gap = np.zeros_like(is_finite)
        is_gap[self._cells] = ~is_finite[self._cells]
        if not is_gap.any():
            return smoothed
        weights = 1 - space.smooth(is_gap, fwhm, self._box)
        return smoothed / np.where(is_gap, np.nan, weights)


def take_columns(block: Array, columns: Array) -> Array:
    """Some columns of (volumes, sites). A column of -1 is 0."""
    taken = block.take(columns, axis=1)
    taken[:, np.flatnonzero(columns < 0)] = 0
    return taken
