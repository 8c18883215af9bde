"""The one reader: blocks of masked float32 volumes, for fit, transform, decoding and ICA."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from nilearn.signal import high_variance_confounds

from .._core.kernels import Array, Index, current_threads, frozen
from .._core.rows import gather, transposed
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
        pickers: dict[object, _Picker] = {}
        for source in run.sources:
            space = self.space_of(source)
            if space.key not in pickers:
                pickers[space.key] = _Picker(self._sites_on(space, source.name), space.shape)
            for block in _ahead(source.blocks()) if source.n_volumes > 1 else source.blocks():
                if space.key != source.space.key:
                    block = space.interpolate(block, source.space)
                pick, fwhm = pickers[space.key], self.cleaning.smoothing_fwhm
                yield pick(block) if fwhm is None else _smoothed(block, space, fwhm, pick)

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
        # Read in the order of the file: the scattered side is then the smaller, masked one.
        sources = np.ravel_multi_index(self.cells, shape, order="F").astype(Index)
        self.targets = np.argsort(sources).astype(Index)
        self.sources = sources[self.targets]

    def __call__(self, block: Array) -> Array:
        if not block.flags.f_contiguous:
            return transposed(block[self.cells].astype(np.float32, order="C", copy=False))
        volumes = np.require(block.T.reshape(block.shape[-1], -1), np.float32, ["C", "A"])
        out = np.empty((len(volumes), len(self.sources)), np.float32)
        gather(frozen(volumes), self.sources, self.targets, out)
        return out


def _smoothed(block: Array, space: Space, fwhm: Any, pick: _Picker) -> Array:
    """A gap at a site stays one, and drags no neighbour down. Elsewhere it is 0, as in nilearn."""
    valid = np.isfinite(block)
    if valid.all():
        return pick(space.smooth(block, fwhm))
    signals, gaps = pick(space.smooth(np.where(valid, block, 0), fwhm)), np.zeros_like(valid)
    gaps[pick.cells] = ~valid[pick.cells]
    if not gaps.any():
        return signals
    return signals / np.where(pick(gaps), np.nan, 1 - pick(space.smooth(gaps, fwhm)))


def _ahead(blocks: Iterator[Array]) -> Iterator[Array]:
    """Decompress the next block while the caller works on this one, if a core is to spare."""
    if current_threads() == 1:
        yield from blocks
        return
    with ThreadPoolExecutor(1) as pool:
        coming = pool.submit(next, blocks, None)
        while (block := coming.result()) is not None:
            coming = pool.submit(next, blocks, None)
            yield block
