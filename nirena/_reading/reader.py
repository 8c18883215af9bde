"""The one reader: blocks of masked float32 volumes, for fit, transform, decoding and ICA."""

from collections import deque
from collections.abc import Hashable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from contextvars import copy_context
from dataclasses import asdict, dataclass, replace
from functools import cached_property, partial
from typing import TypeVar

import numpy as np
import pandas as pd

from .._arguments.settings import Cleaning
from .._arguments.types import Fwhm, Image, Masker
from .._arguments.warning_log import collect_warnings
from .._core.kernels import Array, Index, current_threads, frozen, spread_chunks
from .._core.rows import gather, transpose_into
from .._core.simd import LANES
from .._core.summary import single_blas_thread
from .._files.space_names import is_native, space_name_of
from .._spaces import Source, Space
from .cleaning import Cleaner
from .coverage import Coverage
from .high_variance import high_variance_confounds
from .runs import Run

_AHEAD_BYTES = 2**24
Tag = TypeVar("Tag")


@dataclass(frozen=True)
class Reader:
    """Reads ``sites``, flat indices into ``space``, however an image of that space is stored.

    A site of -1 lies outside the space, and is missing in every run.
    """

    space: Space
    sites: Array
    cleaning: Cleaning
    any_field: bool = False  # whether a run may show more or less of the grid than ``space`` does

    def blocks(
        self, run: Run, coverage: Coverage | None = None, gaps: Array | None = None
    ) -> Iterator[Array]:
        """C-ordered arrays of shape (some volumes, sites): resampled and smoothed, not cleaned.

        Outside the run's own mask they are 0. ``coverage`` watches them pass, and the sites where
        ``gaps`` is true are read as NaN.
        """
        outside = np.flatnonzero((coverage or self.coverage(run)).outside)
        blocks = self._unmasked(run, coverage, gaps)
        return self._masked(
            _ahead(blocks, run) if self.cleaning.mixes_features else blocks, outside
        )

    def coverage(self, run: Run) -> Coverage:
        return Coverage(run, self.space, self.sites)

    def _masked(self, blocks: Iterator[tuple[Array, "_Picker"]], outside: Array) -> Iterator[Array]:
        """Short blocks are joined, since the kernels take eight volumes at a time."""
        out, filled = np.empty((0, 0)), 0
        for block, pick in blocks:
            if filled + (n := block.shape[-1]) > len(out):
                if filled:
                    yield out[:filled]
                out, filled = np.empty((max(n, LANES), len(self.sites)), np.float32), 0
            pick(block, out[filled : filled + n])
            out[filled : filled + n, outside] = 0
            filled += n
        yield out[:filled]

    def _unmasked(
        self, run: Run, coverage: Coverage | None, gaps: Array | None
    ) -> Iterator[tuple[Array, "_Picker"]]:
        known: dict[Hashable, tuple[_Picker, Array]] = {}
        blocks = ((block, source) for source in run.sources for block in source.read())
        with single_blas_thread() if self.cleaning.mixes_features else nullcontext():
            for block, source in _ahead(blocks, run):
                space = self.space_of(source)
                resampled = space.key != source.space.key
                if source.space.key not in known:
                    sites = self._sites_on(space, source.name)
                    origins = space.locate(source.space, source.name)[sites] if resampled else sites
                    known[source.space.key] = _Picker(sites, space.shape), origins
                pick, origins = known[source.space.key]
                if coverage:
                    coverage.watch(block, source, origins)
                if resampled:
                    block = space.interpolate(block, source.space)
                if gaps is not None:
                    block = block.astype(np.float32)
                    block[tuple(axis[gaps & pick.is_on_grid] for axis in pick.cells)] = np.nan
                if self.cleaning.smoothing_fwhm is not None:
                    block = _smoothed(block, space, self.cleaning.smoothing_fwhm, pick)
                yield block, pick

    def image(self, features: Array) -> Image:
        """(sites,) or (volumes, sites) as an image, 0 elsewhere."""
        return self.space.image(self.scatter(features))

    def scatter(self, features: Array) -> Array:
        values = np.zeros((*features.shape[:-1], self.space.size), features.dtype)
        values[..., self.sites] = features
        return values.T.reshape(self.space.shape + features.shape[:-1])

    def mask(self) -> Array:
        """True at the sites, on the space."""
        return self.scatter(np.ones(len(self.sites), bool))

    def mask_img(self) -> Image:
        return self.space.image(self.mask().astype(np.uint8))

    def masker(self) -> Masker | None:
        return self.space.masker(self.mask(), asdict(self.cleaning))

    @cached_property
    def order(self) -> Array:
        """Indexing features by this gives the column order of nilearn's maskers."""
        return np.argsort(self.sites, kind="stable")

    def in_mask_order(self) -> "Reader":
        return replace(self, sites=self.sites[self.order])

    def space_of(self, source: Source) -> Space:
        """Where the source's blocks are when they are masked."""
        return source.space if self.cleaning.target_affine is None else self.space

    def cleaner(self, run: Run) -> Cleaner:
        """With the confounds that come from the images. As in nilearn, from all their voxels."""
        timeline = run.timeline
        if self.cleaning.high_variance_confounds:
            found = high_variance_confounds(partial(_whole, run), timeline)
            timeline = replace(timeline, confounds=pd.concat([found, timeline.confounds], axis=1))
        with collect_warnings(quiet=True):  # it has warned when the run was opened
            return Cleaner(self.cleaning, timeline, run.name)

    def _sites_on(self, space: Space, name: str) -> Array:
        if space.key == self.space.key:
            return self.sites
        index = self.space.locate(space, name)
        is_same_field = np.array_equal(np.sort(index), np.arange(space.size))
        if self.space.lines_up_with(space) and (is_same_field or self.any_field):
            sites = np.where(self.sites < 0, -1, index[self.sites])
            if (sites < 0).all():
                raise ValueError(f"{name} lies outside the mask. Bring both into one space.")
            return sites
        advice = "Resample it; for volumes, target_affine (--target-affine) does so."
        if is_native(space_name_of(name)):
            advice = (
                "It is in its subject's own space, where brains are not aligned, and resampling "
                "would not align them. Use runs in a template's space (--space)."
            )
        raise ValueError(
            f"{name} is not on the grid of the other images (its shape is {space.shape}, "
            f"theirs {self.space.shape}, or the affines differ). {advice}"
        )


class _Picker:
    """Takes some sites out of blocks of any layout. A site of -1 is off the grid, and 0."""

    def __init__(self, sites: Array, shape: tuple[int, ...]) -> None:
        self.is_on_grid = sites >= 0
        self._off_grid = np.flatnonzero(sites < 0)
        self.cells = np.unravel_index(np.where(self.is_on_grid, sites, sites.max()), shape)
        self.box = tuple((int(axis.min()), int(axis.max()) + 1) for axis in self.cells)
        # Files and masks run along opposite axes. One slice of the middle axis fits in cache.
        sources = np.ravel_multi_index(self.cells, shape, order="F").astype(Index)
        slices = self.cells[len(shape) // 2].astype(np.uint16)  # which numpy sorts in linear time
        self.targets = np.argsort(slices, kind="stable").astype(Index)
        self.sources = sources[self.targets]

    def __call__(self, block: Array, out: Array) -> None:
        self._pick(block, out)
        out[:, self._off_grid] = 0

    def _pick(self, block: Array, out: Array) -> None:
        if block.flags.f_contiguous:
            volumes = np.require(block.T.reshape(len(out), -1), np.float32, ["C", "A"])
            gather(frozen(volumes), self.sources, self.targets, out)
            return

        def pick(span: slice) -> None:
            series = block[tuple(axis[span] for axis in self.cells)]
            transpose_into(out[:, span], series.astype(np.float32, copy=False))

        spread_chunks(pick, out.shape[1], 2048, grain=2)


def _smoothed(block: Array, space: Space, fwhm: Fwhm, pick: _Picker) -> Array:
    """A gap in the sites stays, and drags no neighbour down. Others are 0, as in nilearn."""
    valid = np.isfinite(block)
    if valid.all():
        return space.smooth(block, fwhm, pick.box)
    smooth, gaps = space.smooth(np.where(valid, block, 0), fwhm, pick.box), np.zeros_like(valid)
    gaps[pick.cells] = ~valid[pick.cells]
    if not gaps.any():
        return smooth
    return smooth / np.where(gaps, np.nan, 1 - space.smooth(gaps, fwhm, pick.box))


def _ahead(blocks: Iterator[tuple[Array, Tag]], run: Run) -> Iterator[tuple[Array, Tag]]:
    """Make the next blocks on a thread of their own. Decompressing is the slowest step."""
    if run.n_volumes <= LANES or current_threads() == 1:
        yield from blocks
        return
    advance = partial(copy_context().run, next, blocks, None)
    with ThreadPoolExecutor(1) as pool:
        coming = deque([pool.submit(advance)])
        while (pair := coming.popleft().result()) is not None:
            while len(coming) < max(1, min(8, _AHEAD_BYTES // pair[0].nbytes)):
                coming.append(pool.submit(advance))
            yield pair


def _whole(run: Run) -> Iterator[Array]:
    """(some volumes, all sites), in the file's own order if all sources share one."""
    space = run.sources[0].space
    if any(source.space.key != space.key for source in run.sources):
        yield from Reader(space, np.arange(space.size), Cleaning()).blocks(Run.plain(run.sources))
        return
    for block, _ in _ahead(((block, None) for each in run.sources for block in each.read()), run):
        yield np.require(block.T.reshape(block.shape[-1], -1), np.float32, ["C", "A"])
