"""The one reader: blocks of masked float32 volumes, for fit, transform, decoding and ICA."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from nilearn.signal import high_variance_confounds

from .._core.kernels import Array, Index, current_threads, frozen
from .._core.rows import gather, transpose_into
from .._core.simd import LANES
from .._spaces import Source, Space
from .cleaning import Cleaning
from .runs import Run


@dataclass
class Reader:
    """Reads ``sites``, flat indices into ``space``, however an image of that space is stored."""

    space: Space
    sites: Array
    cleaning: Cleaning

    def blocks(self, run: Run) -> Iterator[Array]:
        """C-ordered arrays of shape (some volumes, sites): resampled and smoothed, not cleaned."""
        blocks = self._masked(run)
        return _ahead(blocks) if run.n_volumes > LANES and current_threads() > 1 else blocks

    def _masked(self, run: Run) -> Iterator[Array]:
        """Short blocks are joined, since the kernels take eight volumes at a time."""
        out, filled = np.empty((0, 0)), 0
        for block, pick in self._unmasked(run):
            if filled + (n := block.shape[-1]) > len(out):
                if filled:
                    yield out[:filled]
                out, filled = np.empty((max(n, LANES), len(self.sites)), np.float32), 0
            pick(block, out[filled : filled + n])
            filled += n
        yield out[:filled]

    def _unmasked(self, run: Run) -> Iterator[tuple[Array, "_Picker"]]:
        pickers: dict[object, _Picker] = {}
        for source in run.sources:
            space = self.space_of(source)
            if space.key not in pickers:
                pickers[space.key] = _Picker(self._sites_on(space, source.name), space.shape)
            pick = pickers[space.key]
            for block in source.blocks():
                if space.key != source.space.key:
                    block = space.interpolate(block, source.space)
                if self.cleaning.smoothing_fwhm is not None:
                    block = _smoothed(block, space, self.cleaning.smoothing_fwhm, pick.cells)
                yield block, pick

    def image(self, features: Array) -> Any:
        """(sites,) or (volumes, sites) as an image, 0 elsewhere."""
        return self.space.image(self.scatter(features))

    def scatter(self, features: Array) -> Array:
        values = np.zeros((*features.shape[:-1], self.space.size), features.dtype)
        values[..., self.sites] = features
        return values.T.reshape(self.space.shape + features.shape[:-1])

    def masker(self) -> Any:
        return self.space.masker(
            self.scatter(np.ones(len(self.sites), bool)), self.cleaning.settings()
        )

    def space_of(self, source: Source) -> Space:
        """Where the source's blocks are when they are masked."""
        return source.space if self.cleaning.target_affine is None else self.space

    def complete(self, run: Run) -> Run:
        """With the confounds that come from the images. As in nilearn, from all their voxels."""
        if not self.cleaning.high_variance_confounds:
            return run
        space = run.sources[0].space
        whole = np.concatenate(list(Reader(space, np.arange(space.size), Cleaning()).blocks(run)))
        found = high_variance_confounds(np.nan_to_num(whole, copy=False))
        return replace(
            run, confounds=found if run.confounds is None else np.c_[found, run.confounds]
        )

    def _sites_on(self, space: Space, name: str) -> Array:
        if space.key == self.space.key:
            return self.sites
        index = self.space.locate(space, name)
        if not np.array_equal(np.sort(index), np.arange(space.size)):
            raise ValueError(
                f"{name} is not on the grid of the other images (its shape is {space.shape}, "
                f"theirs {self.space.shape}, or the affines differ). Resample it; for volumes, "
                "target_affine (--target-affine) does so."
            )
        return index[self.sites]


class _Picker:
    """Takes some sites out of blocks of any layout."""

    def __init__(self, sites: Array, shape: tuple[int, ...]) -> None:
        self.cells = np.unravel_index(sites, shape)
        # Files and masks run along opposite axes. One slice of the middle axis fits in cache.
        sources = np.ravel_multi_index(self.cells, shape, order="F").astype(Index)
        slices = self.cells[len(shape) // 2].astype(np.uint16)  # which numpy sorts in linear time
        self.targets = np.argsort(slices, kind="stable").astype(Index)
        self.sources = sources[self.targets]

    def __call__(self, block: Array, out: Array) -> None:
        if block.flags.f_contiguous:
            volumes = np.require(block.T.reshape(len(out), -1), np.float32, ["C", "A"])
            gather(frozen(volumes), self.sources, self.targets, out)
        else:
            transpose_into(out, block[self.cells].astype(np.float32, copy=False))


def _smoothed(block: Array, space: Space, fwhm: Any, cells: Any) -> Array:
    """A gap in the cells stays, and drags no neighbour down. Others are 0, as in nilearn."""
    valid = np.isfinite(block)
    if valid.all():
        return space.smooth(block, fwhm)
    smooth, gaps = space.smooth(np.where(valid, block, 0), fwhm), np.zeros_like(valid)
    gaps[cells] = ~valid[cells]
    return smooth / np.where(gaps, np.nan, 1 - space.smooth(gaps, fwhm)) if gaps.any() else smooth


def _ahead(blocks: Iterator[Array]) -> Iterator[Array]:
    """Read the next block while the caller works on this one."""
    with ThreadPoolExecutor(1) as pool:
        coming = pool.submit(next, blocks, None)
        while (block := coming.result()) is not None:
            coming = pool.submit(next, blocks, None)
            yield block
