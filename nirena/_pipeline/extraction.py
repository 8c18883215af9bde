"""Parcel signals from a run: means over the features that have data, then cleaning."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._arguments.settings import Settings
from .._arguments.warning_log import collect_warnings, warn
from .._core.grouping import Grouping
from .._core.kernels import Array, threads
from .._core.summary import single_blas_thread
from .._pooling.tasks import count_workers, map_runs
from .._reading.coverage import Coverage
from .._reading.masked_run import MaskedRun
from .._reading.reader import Reader
from .._reading.runs import Run, Runs
from .._results.parcels import Parcellated
from .matching import match_runs
from .quality_check import HomogeneitySample, QualityCheck, RunQuality
from .resampling import ResampledParcels

_THIN = 0.9  # an atlas always overhangs a brain a little; a parcel this covered is diluted


class RunSignals(NamedTuple):
    """What one run gives."""

    signals: Array  # (kept volumes, parcels)
    coverage: Array  # each parcel's share of values that are not missing
    suspect: bool  # whether that deserves a warning
    homogeneity: float = np.nan  # if the run was inspected

    def row(self, run: Run, lut: pd.DataFrame) -> RunQuality:
        coverage = float(np.average(self.coverage, weights=lut["size"]))
        return RunQuality(
            run.name,
            run.motion,
            run.n_kept,
            run.n_volumes,
            coverage,
            self.homogeneity,
            run.degrees_of_freedom,
        )


def extract(
    result: Parcellated,
    settings: Settings,
    runs: Runs,
    stores: Sequence[MaskedRun] = (),
    inspect: bool = False,
) -> Iterator[tuple[Run, RunSignals]]:
    """One run after another, then one warning if data were missing."""
    match_runs(result.facts, settings, runs)
    parcels, gaps = result.parcels, []
    reader = replace(parcels.reader, cleaning=settings.cleaning)
    task = _Extraction(reader, parcels.groups, settings.scaling, settings.min_coverage, inspect)
    with threads(settings.resources.n_jobs), single_blas_thread():
        held = ((run, task(run, store)) for run, store in zip(runs.good, stores, strict=True))
        read = map_runs(task, runs, count_workers(runs), settings.resources.verbose)
        for run, found in held if stores else read:
            gaps += [(run.name, found.coverage)] if found.suspect else []
            yield run, found
    if gaps:
        name, coverage = min(gaps, key=lambda gap: gap[1].mean())
        outcome = (
            "NaN is left out of the means, but voxels that are zero throughout are averaged in; "
            "min_coverage=0.5 (--min-coverage) leaves them out."
            if settings.min_coverage is None
            else f"Parcels under min_coverage={settings.min_coverage} are NaN."
        )
        warn(
            f"{name} has missing values in {(coverage < 1).sum()} of {len(coverage)} parcels: "
            f"coverage is {np.average(coverage, weights=parcels.groups.sizes):.1%} overall and "
            f"{coverage.min():.0%} at worst. {outcome}"
            + f" {len(gaps) - 1} more runs have gaps."
            * (len(gaps) > 1)
        )


def inspect_runs(
    result: Parcellated, settings: Settings, runs: Runs, stores: Sequence[MaskedRun] = ()
) -> QualityCheck:
    inspection = QualityCheck()
    with collect_warnings(result.facts.notes):
        for run, found in extract(result, settings, runs, stores, inspect=True):
            inspection.add(found.row(run, result.parcels.lut), found.signals)
    return inspection


def describe_confounds(runs: list[Run]) -> str:
    """For a methods paragraph."""
    tables = [run.timeline.confounds for run in runs if run.timeline.confounds is not None]
    columns = [name for table in tables for name in table.dropna(axis=1, how="all")]
    columns = [name for name in columns if isinstance(name, str)]
    # How many cosines or components there are differs from run to run.
    names = dict.fromkeys(re.sub(r"\d\d+$", "*", name) for name in columns if not name.isdigit())
    listed = f" ({', '.join(names)})" if names else ""
    told = [f"Confounds were regressed out{listed}."] if tables else []
    if options := dict(runs[0].files.denoise) if runs and runs[0].files else {}:
        strategy = options.pop("denoise_strategy")
        further = "".join(f", {key}={value}" for key, value in options.items())
        told.append(f"They were chosen by nilearn's load_confounds_strategy ({strategy}{further}).")
    censored = any(run.n_kept < run.n_volumes for run in runs)
    return " ".join([*told, *["Censored volumes were dropped."] * censored])


@dataclass(frozen=True)
class _Extraction:
    """The task that a worker is sent. ``parcels`` groups the reader's sites."""

    reader: Reader
    parcels: Grouping
    scaling: bool
    min_coverage: float | None
    inspect: bool

    def __call__(self, run: Run, store: MaskedRun | None = None) -> RunSignals:
        """``store`` stands in for the files, if the run has been read already."""
        parts, start, probe = [], 0, None
        grids = [list(same) for _, same in groupby(run.sources, lambda source: source.space.key)]
        for sources in [run.sources] if store else grids:
            piece = run.piece(sources, start)
            start += piece.n_volumes
            if store:
                place, coverage = (
                    ResampledParcels.at_home(self.reader, self.parcels),
                    store.coverage,
                )
            else:
                place = ResampledParcels.of(sources[0], self.reader, self.parcels)
                coverage = place.reader.coverage(piece)
            blocks = store.blocks() if store else place.reader.blocks(piece, coverage)
            if self.inspect and piece.n_volumes == run.n_volumes:
                blocks = (probe := HomogeneitySample(place.parcels)).watching(blocks)
            parts.append(self._average(place, piece, blocks, coverage))
        means = np.concatenate([part.signals for part in parts])
        covered = (sum(part.coverage for part in parts) / np.float64(run.n_kept)).round(12)
        suspect = any(part.suspect for part in parts)
        if self.scaling:
            means *= np.sqrt(self.parcels.sizes, dtype=np.float32)
        cleaner = store.cleaner if store else self.reader.cleaner(run)
        cleaned = np.ascontiguousarray(cleaner.signals(means))
        homogeneity = probe.homogeneity(cleaner, run.n_kept) if probe else np.nan
        return RunSignals(cleaned, np.asarray(covered), suspect, homogeneity)

    def _average(
        self, place: ResampledParcels, run: Run, blocks: Iterable[Array], coverage: Coverage
    ) -> RunSignals:
        """Signals that are not yet cleaned, and coverage that is summed over the kept volumes."""
        totals, finite = _totals(blocks, place.parcels)
        outside, blank = place.parcels.reduce(np.array([coverage.outside, coverage.blank], float))
        covered = (finite - outside - blank).round(12)
        counted = (finite - outside).round(12) if self.min_coverage is None else covered
        has_spread = self.reader.cleaning.mixes_features and coverage.zero.any()
        if self.min_coverage is not None and has_spread:
            # Their zeros have spread to their neighbours, and are only now known to be gaps.
            totals = _totals(place.reader.blocks(run, gaps=coverage.zero), place.parcels)[0]
        totals /= np.where(counted > 0, counted, np.nan).astype(totals.dtype)
        values = place.widen(totals.astype(np.float32, copy=False), np.nan)
        covered = (place.widen(covered, 0) * place.reach).round(12)
        kept = run.timeline.kept
        rows = kept if len(finite) > 1 else kept[:1] * 0
        if self.min_coverage is None:
            gaps = (finite[rows].round(12) < 1).any() or (place.reach < 1).any()
            suspect = gaps or (covered[rows] <= _THIN).any()
        else:
            np.copyto(values, np.nan, where=covered < self.min_coverage)
            suspect = np.isnan(values[kept]).any()
        total = covered[rows].sum(axis=0) * (len(kept) / max(1, len(rows)))
        return RunSignals(values, total, bool(suspect))


def _totals(blocks: Iterable[Array], parcels: Grouping) -> tuple[Array, Array]:
    """Each parcel's sum of finite values and their number, both divided by its size.

    If all are finite, one row of shares stands for every volume.
    """
    totals, shares = list[Array](), {}
    for block in blocks:
        means = parcels.reduce(block)
        if not np.isfinite(means).all():
            valid = np.isfinite(block)
            shares[len(totals)] = parcels.reduce(valid.astype(float))
            means = parcels.reduce(np.where(valid, block, 0).astype(float))
        totals.append(means)
    each = (shares.get(i, np.ones(means.shape)) for i, means in enumerate(totals))
    return np.concatenate(totals), np.vstack(list(each)) if shares else np.ones((1, parcels.count))
