"""Parcel signals from one run: means over the features that have data, then cleaning."""

from dataclasses import replace
from functools import partial
from itertools import groupby
from typing import NamedTuple

import numpy as np

from .._arguments.sentences import Steps
from .._arguments.settings import Settings
from .._cleaning.cleaner import Cleaner
from .._core.grouping import Grouping
from .._kernels.compiling import Array
from .._reading.coverage import Coverage
from .._reading.last_grid import LastGrid
from .._reading.reader import Reader
from .._reading.runs import Run
from .._results.parcels import Parcels
from .averaging import ParcelMeans, ParcelSums, parcel_means
from .quality_check import HomogeneitySample, RunQuality
from .resampling import ResampledParcels


class RunSignals(NamedTuple):
    """What one run gives."""

    signals: Array  # (kept volumes, parcels)
    coverage: Array  # each parcel's share of values that are not missing
    has_gaps: bool  # that deserve a warning
    homogeneity: float = np.nan  # if it was asked for
    steps: Steps = ()

    def quality(self, run: Run, parcels: Parcels) -> RunQuality:
        coverage = float(np.average(self.coverage, weights=parcels.groups.sizes))
        return RunQuality.of(run)._replace(coverage=coverage, homogeneity=self.homogeneity)


class _Averaged(NamedTuple):
    """What one pass over some volumes gives for one atlas."""

    parcels: ParcelMeans
    sample: HomogeneitySample | None


class _AtlasesOnGrid(NamedTuple):
    """Several atlases on the grid of a run."""

    reader: Reader  # of every site that any of them has
    atlases: list[ResampledParcels]
    columns: list[Array | None]  # each one's sites among the reader's; None if it has them all


class Extractor:
    """The task that a worker is sent: the signals of several atlases, from one read of a run."""

    def __init__(self, atlases: list[Parcels], settings: Settings, with_homogeneity: bool) -> None:
        self._readers = [replace(atlas.reader, cleaning=settings.cleaning) for atlas in atlases]
        self._groups = [atlas.groups for atlas in atlases]
        self._scaling = settings.scaling
        self._min_coverage = settings.min_coverage
        self._with_homogeneity = with_homogeneity
        self._last_grid = LastGrid[_AtlasesOnGrid]()

    def __call__(self, run: Run) -> list[RunSignals]:
        pieces = _pieces_on_one_grid(run)
        with_sample = self._with_homogeneity and len(pieces) == 1
        averaged = [self._average(piece, with_sample) for piece in pieces]
        cleaner = self._readers[0].cleaner(run)
        by_atlas = zip(self._readers, self._groups, *averaged, strict=True)
        return [
            self._signals(run, cleaner, groups, parts)._replace(
                steps=self._steps(run, reader) + cleaner.steps + cleaner.standardizing
            )
            for reader, groups, *parts in by_atlas
        ]

    def on_grid_of(self, run: Run) -> _AtlasesOnGrid:
        return self._last_grid.get(run, self._resample)

    def _steps(self, run: Run, reader: Reader) -> Steps:
        """Up to the cleaning."""
        steps = reader.steps(run)
        space = reader.space_of(run.sources[0])
        if space.kind == reader.space.kind and not reader.space.lines_up_with(space):
            steps += ("The parcels were resampled to the data's grid by nearest neighbour.",)
        return steps + averaging_steps(self._min_coverage, self._scaling)

    def _resample(self, run: Run) -> _AtlasesOnGrid:
        pairs = zip(self._readers, self._groups, strict=True)
        atlases = [ResampledParcels.onto(run, reader, groups) for reader, groups in pairs]
        if len(atlases) == 1:
            return _AtlasesOnGrid(atlases[0].reader, atlases, [None])
        sites = np.flatnonzero(np.any([atlas.reader.mask() for atlas in atlases], axis=0))
        columns: list[Array | None] = [
            None
            if np.array_equal(atlas.reader.sites, sites)
            else np.searchsorted(sites, atlas.reader.sites)
            for atlas in atlases
        ]
        return _AtlasesOnGrid(replace(atlases[0].reader, sites=sites), atlases, columns)

    def _average(self, run: Run, with_sample: bool) -> list[_Averaged]:
        reader, atlases, columns = self.on_grid_of(run)
        sums = [ParcelSums(atlas.groups) for atlas in atlases]
        samples = [HomogeneitySample(atlas.groups) if with_sample else None for atlas in atlases]
        blocks, coverage = reader.read(run)
        for block in blocks:
            for its_columns, its_sums, sample in zip(columns, sums, samples, strict=True):
                features = block if its_columns is None else block.take(its_columns, axis=1)
                its_sums.add(features)
                if sample:
                    sample.add(features)

        coverages = [coverage if some is None else coverage.take(some) for some in columns]
        means = map(partial(self._means, run), atlases, sums, coverages)
        return list(map(_Averaged, means, samples))

    def _means(
        self, run: Run, atlas: ResampledParcels, sums: ParcelSums, coverage: Coverage
    ) -> ParcelMeans:
        finite = sums.finite_shares()
        has_spread = atlas.reader.cleaning.mixes_features and coverage.is_zero.any()
        if has_spread and self._min_coverage is not None:
            # Zeros have been smoothed into their neighbours, and are only now known to be gaps.
            sums = ParcelSums(atlas.groups)
            for block in atlas.reader.blocks(run, is_gap=coverage.is_zero):
                sums.add(block)
        kept = run.timeline.kept
        return parcel_means(atlas, sums.sums(), finite, coverage, kept, self._min_coverage)

    def _signals(
        self, run: Run, cleaner: Cleaner, groups: Grouping, parts: list[_Averaged]
    ) -> RunSignals:
        means = np.concatenate([part.parcels.means for part in parts])
        if self._scaling:
            means *= np.sqrt(groups.sizes, dtype=np.float32)
        coverage = sum(part.parcels.coverage for part in parts) / np.float64(run.n_kept)
        sample = parts[0].sample
        return RunSignals(
            signals=np.ascontiguousarray(cleaner.signals(means)),
            coverage=np.round(coverage, 12),
            has_gaps=any(part.parcels.has_gaps for part in parts),
            homogeneity=sample.homogeneity(cleaner, run.n_kept) if sample else np.nan,
        )


def averaging_steps(min_coverage: float | None, scaling: bool) -> Steps:
    mean = "The signal of a parcel was the mean over its elements."
    if min_coverage is not None:
        mean = "The signal of a parcel was the mean over those of its elements that had data"
        mean += f", and a parcel with under {100 * min_coverage:g}% of them was counted as missing."
    if scaling:
        return mean, "Each signal was multiplied by the square root of its parcel's size."
    return (mean,)


def _pieces_on_one_grid(run: Run) -> list[Run]:
    """The run itself, unless it is 3D maps on several grids."""
    if run.held:
        return [run]
    pieces = []
    start = 0
    for _, sources in groupby(run.sources, lambda source: source.space.key):
        pieces.append(run.piece(list(sources), start))
        start += pieces[-1].n_volumes
    return pieces
