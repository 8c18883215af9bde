"""Parcel signals from a list of runs."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._arguments.settings import Settings
from .._arguments.warning_log import collect_warnings, warn
from .._kernels.blas import single_blas_thread
from .._kernels.compiling import Array
from .._kernels.threads import threads
from .._pooling.tasks import SMALL_RESULTS, map_runs
from .._pooling.workers import count_workers
from .._reading.runs import Run, Runs
from .._results.parcels import Parcels
from .extractor import Extractor, RunSignals
from .matching import matched_runs
from .quality_check import QualityCheck


def extract(
    parcels: Parcels,
    settings: Settings,
    runs: Runs,
    with_homogeneity: bool = False,
    left_out: list[tuple[str, str]] | None = None,
) -> Iterator[tuple[Run, RunSignals]]:
    """Each run with its signals, and at the end one warning if data were missing.

    ``left_out`` gets the name and the error of each run that is skipped.
    """
    runs = matched_runs(parcels.provenance, settings, runs)
    extractor = Extractor([parcels], settings, with_homogeneity)
    verbose = settings.resources.verbose
    coverages_with_gaps = []
    with threads(settings.resources.n_jobs), single_blas_thread():
        workers = count_workers(len(runs.usable))
        extracted = map_runs(extractor, runs, workers, SMALL_RESULTS, verbose, left_out)
        for run, (signals,) in extracted:
            if signals.has_gaps:
                coverages_with_gaps.append((run.name, signals.coverage))
            yield run, signals
    if coverages_with_gaps:
        warn(describe_gaps(coverages_with_gaps, parcels, settings.min_coverage, None))


def check_quality(parcels: Parcels, settings: Settings, runs: Runs) -> QualityCheck:
    """A row for each run and their mean connectome, for a report."""
    check = QualityCheck()
    left_out = list(runs.left_out)
    with collect_warnings([*parcels.provenance.warnings, *runs.warnings]) as warnings:
        for run, extracted in extract(parcels, settings, runs, True, left_out):
            row = extracted.quality(run, parcels)
            check = check.with_run(row, extracted.signals, extracted.steps)
    return replace(check.with_left_out(left_out), warnings=tuple(warnings))


def describe_gaps(
    coverages: list[tuple[str, Array]],
    parcels: Parcels,
    min_coverage: float | None,
    label: str | None,
) -> str:
    """A warning on the worst of these named runs. ``label`` is the atlas's, in a study."""
    name, coverage = min(coverages, key=lambda named: named[1].mean())
    overall = np.average(coverage, weights=parcels.groups.sizes)
    outcome = f"Parcels under min_coverage={min_coverage} are NaN."
    if min_coverage is None:
        outcome = (
            "NaN is left out of the means, but voxels that are zero throughout are averaged in; "
            "min_coverage=0.5 (--min-coverage) leaves them out."
        )
    others = f" In all, {len(coverages)} runs have gaps." if len(coverages) > 1 else ""
    worst = np.floor(round(100 * coverage.min(), 9))  # so that it is never shown above a threshold
    atlas = f" of the atlas {label}" if label else ""
    return (
        f"{name} has missing values in {(coverage < 1).sum()} of {len(coverage)} parcels{atlas}: "
        f"coverage is {overall:.1%} overall and {worst:.0f}% at worst. {outcome}{others}"
    )
