"""The one reader: blocks of masked float32 volumes, for fit, transform, decoding and ICA."""

from collections import deque
from collections.abc import Hashable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from contextvars import copy_context
from dataclasses import asdict, dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd

from .._arguments.sentences import Steps
from .._arguments.settings import Cleaning
from .._arguments.types import Fwhm, Image, Masker
from .._arguments.warning_log import collect_warnings
from .._cleaning.cleaner import Cleaner
from .._cleaning.high_variance import high_variance_confounds
from .._files.space_names import is_native, space_name_of
from .._kernels.blas import single_blas_thread
from .._kernels.compiling import Array
from .._kernels.simd import LANES
from .._kernels.threads import current_threads
from .._spaces import Source, Space
from .coverage import Coverage, ZeroFinder
from .runs import Run
from .site_values import GridMask, take_columns

_AHEAD_BYTES = 2**24
_UNMASKED_AHEAD = 8  # blocks, at most
_MASKED_AHEAD = 2
Block = TypeVar("Block", bound=Array | tuple[Array, Source])


class Reading(NamedTuple):
    """One pass over a run."""

    blocks: Iterator[Array]
    coverage: Coverage  # complete once the last block has been taken


@dataclass(frozen=True)
class Reader:
    """Reads ``sites``, flat indices into ``space``, however an image of that space is stored.

    A site of -1 lies outside the space, and is missing in every run.
    """

    space: Space
    sites: Array
    cleaning: Cleaning
    any_field: bool = False  # whether a run may show more or less of the grid than ``space`` does

    def read(self, run: Run) -> Reading:
        """The run's blocks and its coverage, from what it holds if that serves."""
        if run.held and run.held.holds_exactly(self.space, self.sites):
            return Reading(run.held.blocks(), run.held.coverage)
        columns = run.held.columns_of(self.space, self.sites) if run.held else None
        if run.held and columns is not None:
            blocks: Iterator[Array] = (take_columns(block, columns) for block in run.held.blocks())
            return Reading(blocks, run.held.coverage.take(columns))

        zeros = ZeroFinder(len(self.sites), run.timeline.is_kept)
        is_outside = self._outside_own_mask(run)
        blocks = self._masked(self._unmasked(run, zeros, None), is_outside)
        return Reading(_ahead(blocks, run, _MASKED_AHEAD), Coverage(is_outside, zeros.is_zero))

    def blocks(self, run: Run, is_gap: Array | None = None) -> Iterator[Array]:
        """C-ordered (some volumes, sites) from the files: resampled and smoothed, not cleaned.

        Outside the run's own mask they are 0. The sites that ``is_gap`` flags are read as NaN.
        """
        blocks = self._masked(self._unmasked(run, None, is_gap), self._outside_own_mask(run))
        return _ahead(blocks, run, _MASKED_AHEAD)

    def cleaner(self, run: Run) -> Cleaner:
        """With the confounds that come from the images. As in nilearn, from all their voxels."""
        if run.held:
            return run.held.cleaner
        if self.cleaning.high_variance_confounds:
            components = high_variance_confounds(partial(_all_sites, run), run.timeline)
            confounds = pd.concat([components, run.timeline.confounds], axis=1)
            run = replace(run, timeline=replace(run.timeline, confounds=confounds))
        return self.planned_cleaner(run)

    def steps(self, run: Run) -> Steps:
        """What ``blocks`` does to the run."""
        steps = []
        if any(self.space_of(source).key != source.space.key for source in run.sources):
            axes = np.asarray(self.cleaning.target_affine)[:3, :3]
            sizes = _in_millimetres(np.linalg.norm(axes, axis=0))
            grid = " × ".join(map(str, self.space.shape))
            steps.append(f"Images were resampled by cubic splines to {grid} voxels of {sizes}.")
        if self.cleaning.smoothing_fwhm is not None:
            steps.append(describe_smoothing(self.cleaning.smoothing_fwhm))
        if run.mask:
            steps.append("Only what lay in the run's own mask was used.")
        return tuple(steps)

    def planned_cleaner(self, run: Run) -> Cleaner:
        """Without the confounds that come from the images, so it reads nothing. Its steps hold."""
        if run.cleaner and run.cleaner.serves(self.cleaning, run.timeline):
            return run.cleaner.fresh()
        with collect_warnings(quiet=True):  # it has warned when the run was opened
            return Cleaner(self.cleaning, run.timeline, run.name)

    def space_of(self, source: Source) -> Space:
        """Where the source's blocks are when they are masked."""
        return source.space if self.cleaning.target_affine is None else self.space

    def scatter(self, features: Array) -> Array:
        """(sites,) or (volumes, sites) as values on the space, 0 elsewhere."""
        volumes = features.shape[:-1]
        values = np.zeros((*volumes, self.space.size), features.dtype)
        values[..., self.sites] = features
        return values.T.reshape(self.space.shape + volumes)

    def image(self, features: Array) -> Image:
        """The same as an image."""
        return self.space.image(self.scatter(features))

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

    def _outside_own_mask(self, run: Run) -> Array:
        if not run.mask:
            return np.zeros(len(self.sites), bool)
        is_inside = self.space.resampled(run.mask.first_map() != 0, run.mask.space, run.mask.name)
        return np.asarray(~is_inside.ravel()[self.sites] & (self.sites >= 0))

    def _unmasked(
        self, run: Run, zeros: ZeroFinder | None, is_gap: Array | None
    ) -> Iterator[tuple[Array, GridMask]]:
        """Whole volumes, resampled and smoothed, each block with the mask for its grid."""
        known: dict[Hashable, tuple[GridMask, Array]] = {}
        with single_blas_thread() if self.cleaning.mixes_features else nullcontext():
            for block, source in _from_files(run):
                space = self.space_of(source)
                if source.space.key not in known:
                    known[source.space.key] = self._mask_for(source)
                mask, sites_in_file = known[source.space.key]

                if zeros:
                    zeros.watch(block, source, sites_in_file)
                if space.key != source.space.key:
                    block = space.interpolate(block, source.space)
                if is_gap is not None:
                    block = mask.with_gaps(block, is_gap)
                if self.cleaning.smoothing_fwhm is not None:
                    block = mask.smoothed(block, space, self.cleaning.smoothing_fwhm)
                yield block, mask

    def _masked(
        self, blocks: Iterator[tuple[Array, GridMask]], is_outside: Array
    ) -> Iterator[Array]:
        """Short blocks are joined, since the kernels take eight volumes at a time."""
        outside = np.flatnonzero(is_outside)
        joined = np.empty((0, 0))
        n_filled = 0
        for block, mask in blocks:
            n_volumes = block.shape[-1]
            if n_filled + n_volumes > len(joined):
                if n_filled:
                    yield joined[:n_filled]
                joined = np.empty((max(n_volumes, LANES), len(self.sites)), np.float32)
                n_filled = 0
            rows = joined[n_filled : n_filled + n_volumes]
            mask.apply(block, rows)
            rows[:, outside] = 0
            n_filled += n_volumes
        yield joined[:n_filled]

    def _mask_for(self, source: Source) -> tuple[GridMask, Array]:
        """The mask for the source's blocks, and each site's nearest before any resampling."""
        space = self.space_of(source)
        sites = self._sites_on(space, source.name)
        mask = GridMask(sites, space.shape)
        if space.key == source.space.key:
            return mask, sites
        return mask, space.nearest_sites(source.space, source.name)[sites]

    def _sites_on(self, space: Space, name: str) -> Array:
        """The sites on a grid that has the same voxels, perhaps flipped or cropped."""
        if space.key == self.space.key:
            return self.sites
        index = self.space.nearest_sites(space, name)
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


def describe_smoothing(fwhm: Fwhm) -> str:
    if isinstance(fwhm, str):
        return f"Images were smoothed with nilearn's {fwhm!r} filter."
    return f"Images were smoothed (FWHM {_in_millimetres(np.array(fwhm, float, ndmin=1))})."


def _in_millimetres(lengths: Array) -> str:
    """One number if all are alike."""
    texts = [f"{length:.4g}" for length in np.nan_to_num(lengths)]
    return f"{' × '.join(texts if len(set(texts)) > 1 else texts[:1])} mm"


def _from_files(run: Run) -> Iterator[tuple[Array, Source]]:
    blocks = ((block, source) for source in run.sources for block in source.read())
    return _ahead(blocks, run, _UNMASKED_AHEAD)


def _ahead(blocks: Iterator[Block], run: Run, most: int) -> Iterator[Block]:
    """The same blocks, made on a thread of their own.

    Decompressing, masking, and filling fresh memory with the result each take about as long.
    """
    if run.n_volumes <= LANES or current_threads() == 1:
        yield from blocks
        return
    make_next = partial(copy_context().run, next, blocks, None)
    with ThreadPoolExecutor(1) as thread:
        coming = deque([thread.submit(make_next)])
        while (block := coming.popleft().result()) is not None:
            values = block[0] if isinstance(block, tuple) else block
            n_ahead = np.clip(_AHEAD_BYTES // max(1, values.nbytes), 1, most)
            while len(coming) < n_ahead:
                coming.append(thread.submit(make_next))
            yield block


def _all_sites(run: Run) -> Iterator[Array]:
    """(some volumes, all sites), in the file's own order if all sources share one."""
    space = run.sources[0].space
    if any(source.space.key != space.key for source in run.sources):
        yield from Reader(space, np.arange(space.size), Cleaning()).blocks(Run.plain(run.sources))
        return
    for block, _ in _from_files(run):
        yield np.require(block.T.reshape(block.shape[-1], -1), np.float32, ["C", "A"])
