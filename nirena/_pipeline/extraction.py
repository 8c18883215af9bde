"""Parcel signals from runs: means over the features that have data, then cleaning."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import groupby
from typing import NamedTuple

import numpy as np

from .._arguments.settings import Settings
from .._arguments.warning_log import collect_warnings, warn
from .._core.blas import single_blas_thread
from .._core.grouping import Grouping
from .._core.kernels import Array
from .._core.threads import threads
from .._pooling.tasks import count_workers, map_runs
from .._reading.reader import Reader
from .._reading.runs import Run, Runs
from .._results.parcels import Parcels
from .averaging import ParcelMeans, ParcelSums, parcel_means
from .matching import matched_runs
from .quality_check import HomogeneitySample, QualityCheck, RunQuality
from .resampling import ResampledParcels


class RunSignals(NamedTuple):
    """What one run gives."""

    signals: Array  # (kept volumes, parcels)
    coverage: Array  # each parcel's share of values that are not missing
    has_gaps: bool  # that deserve a warning
    homogeneity: float = np.nan  # if it was asked for

    def quality(self, run: Run, parcels: Parcels) -> RunQuality:
        return RunQuality(
            name=run.name,
            motion=run.motion,
            n_kept=run.n_kept,
            n_volumes=run.n_volumes,
            coverage=float(np.average(self.coverage, weights=parcels.groups.sizes)),
            homogeneity=self.homogeneity,
            degrees_of_freedom=run.degrees_of_freedom,
        )


def extract(
    parcels: Parcels, settings: Settings, runs: Runs, with_homogeneity: bool = False
) -> Iterator[tuple[Run, RunSignals]]:
    """Each run with its signals, and at the end one warning if data were missing."""
    runs = matched_runs(parcels.provenance, settings, runs)
    extractor = _Extractor(
        replace(parcels.reader, cleaning=settings.cleaning),
        parcels.groups,
        settings.scaling,
        settings.min_coverage,
        with_homogeneity,
    )
    coverages_with_gaps = []
    with threads(settings.resources.n_jobs), single_blas_thread():
        extracted = map_runs(extractor, runs, count_workers(runs), settings.resources.verbose)
        if all(run.held for run in runs.usable):  # nothing is left to share among workers
            extracted = ((run, extractor(run)) for run in runs.usable)
        for run, signals in extracted:
            if signals.has_gaps:
                coverages_with_gaps.append((run.name, signals.coverage))
            yield run, signals
    if coverages_with_gaps:
        warn(describe_gaps(coverages_with_gaps, parcels, settings.min_coverage))


def check_quality(parcels: Parcels, settings: Settings, runs: Runs) -> QualityCheck:
    """A row for each run and their mean connectome, for a report."""
    check = QualityCheck()
    with collect_warnings(parcels.provenance.warnings) as warnings:
        for run, extracted in extract(parcels, settings, runs, with_homogeneity=True):
            check = check.with_run(extracted.quality(run, parcels), extracted.signals)
    return replace(check, warnings=tuple(warnings))


def describe_gaps(
    coverages: list[tuple[str, Array]], parcels: Parcels, min_coverage: float | None
) -> str:
    """A warning on the worst of these named runs."""
    name, coverage = min(coverages, key=lambda named: named[1].mean())
    overall = np.average(coverage, weights=parcels.groups.sizes)
    outcome = f"Parcels under min_coverage={min_coverage} are NaN."
    if min_coverage is None:
        outcome = (
            "NaN is left out of the means, but voxels that are zero throughout are averaged in; "
            "min_coverage=0.5 (--min-coverage) leaves them out."
        )
    others = f" {len(coverages) - 1} more runs have gaps." if len(coverages) > 1 else ""
    return (
        f"{name} has missing values in {(coverage < 1).sum()} of {len(coverage)} parcels: "
        f"coverage is {overall:.1%} overall and {coverage.min():.0%} at worst. {outcome}{others}"
    )


@dataclass(frozen=True)
class _Extractor:
    """The task that a worker is sent. ``groups`` partitions the reader's sites."""

    reader: Reader
    groups: Grouping
    scaling: bool
    min_coverage: float | None
    with_homogeneity: bool

    def __call__(self, run: Run) -> RunSignals:
        pieces = _pieces_on_one_grid(run)
        averaged = []
        sample = None
        for piece in pieces:
            parcels = ResampledParcels.onto(piece, self.reader, self.groups)
            if self.with_homogeneity and len(pieces) == 1:
                sample = HomogeneitySample(parcels.groups)
            averaged.append(self._average(piece, parcels, sample))

        means = np.concatenate([part.means for part in averaged])
        if self.scaling:
            means *= np.sqrt(self.groups.sizes, dtype=np.float32)
        coverage = sum(part.coverage for part in averaged) / np.float64(run.n_kept)
        cleaner = self.reader.cleaner(run)
        return RunSignals(
            signals=np.ascontiguousarray(cleaner.signals(means)),
            coverage=np.round(coverage, 12),
            has_gaps=any(part.has_gaps for part in averaged),
            homogeneity=sample.homogeneity(cleaner, run.n_kept) if sample else np.nan,
        )

    def _average(
        self, run: Run, parcels: ResampledParcels, sample: HomogeneitySample | None
    ) -> ParcelMeans:
        blocks, coverage = parcels.reader.read(run)
        sums = ParcelSums(parcels.groups)
        for block in blocks:
            sums.add(block)
            if sample:
                sample.add(block)
        finite = sums.finite_shares()

        has_spread = self.reader.cleaning.mixes_features and coverage.is_zero.any()
        if has_spread and self.min_coverage is not None:
            # Zeros have been smoothed into their neighbours, and are only now known to be gaps.
            sums = ParcelSums(parcels.groups)
            for block in parcels.reader.blocks(run, is_gap=coverage.is_zero):
                sums.add(block)
        kept = run.timeline.kept
        return parcel_means(parcels, sums.sums(), finite, coverage, kept, self.min_coverage)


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
