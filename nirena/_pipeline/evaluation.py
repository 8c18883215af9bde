"""How well parcels suit a run."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._arguments.settings import Settings
from .._core import quality
from .._core.blas import single_blas_thread
from .._core.grouping import Grouping
from .._core.kernels import Array
from .._core.threads import threads
from .._pooling.budget import Budget, Demand
from .._pooling.holding import hold_with_gaps
from .._reading.reader import Reader
from .._reading.runs import BAD_FILE, Run, Runs, skip_or_raise
from .._results.parcels import Parcels
from .fitting import empty_group
from .matching import matched_runs
from .resampling import ResampledParcels


class Scores(NamedTuple):
    """The columns of an evaluation."""

    variance_explained: float
    homogeneity: float
    dcbc: float
    sampled: bool  # whether DCBC is from a sample of the pairs


def evaluate(parcels: Parcels, settings: Settings, runs: Runs) -> pd.DataFrame:
    """A row of ``Scores`` for each run that is not skipped."""
    runs = matched_runs(parcels.provenance, settings, runs)
    reader = replace(parcels.reader, cleaning=settings.cleaning)
    max_memory = settings.resources.max_memory
    rows = []
    with threads(settings.resources.n_jobs), single_blas_thread():
        for run in runs.usable:
            try:
                resampled = ResampledParcels.onto(run, reader, parcels.groups)
                (scores,) = score(run, resampled.reader, [resampled.groups], max_memory)
                rows.append({"run": run.name, **scores._asdict()})
            except BAD_FILE as error:
                skip_or_raise(error, runs.skips_errors)
    return pd.DataFrame(rows, columns=["run", *Scores._fields])


def with_variance_explained(parcels: Parcels, settings: Settings, runs: Runs) -> Parcels:
    """The parcels, with the variance that they explain in these runs in their provenance."""
    reader = replace(parcels.reader, cleaning=settings.cleaning)
    with threads(settings.resources.n_jobs):
        group, runs = empty_group(settings, reader, runs).add(runs, settings.resources)
        explained = parcels.groups.explained(group.matrix)
    names = ", ".join(run.name for run in runs.usable)
    provenance = replace(parcels.provenance, explained=explained, explained_on=names)
    return replace(parcels, provenance=provenance)


def score(
    run: Run, reader: Reader, parcellations: list[Grouping], max_memory: int | str
) -> list[Scores]:
    """Of several partitions of the reader's sites. Features that never change have no say."""
    signals = _unit_signals(run, reader, max_memory)
    varying = np.flatnonzero(signals.deviations > 0)
    sites, first = np.unique(reader.sites[varying], return_index=True)
    if len(sites) < 2:
        raise ValueError(f"{run.name} has no signal in the parcels. Bring both into one space.")
    features = varying[first]  # in the order of the mask, and each site once
    signals = signals.take(features)
    parcellations = [Grouping.of_values(groups.labels[features]) for groups in parcellations]
    coefficients = _dcbc(signals, parcellations, replace(reader, sites=sites))
    return [
        Scores(
            variance_explained=groups.explained(signals.rows.T),
            homogeneity=quality.homogeneity(signals, groups),
            dcbc=dcbc,
            sampled=quality.dcbc_is_sampled(len(sites)),
        )
        for groups, dcbc in zip(parcellations, coefficients, strict=True)
    ]


def _unit_signals(run: Run, reader: Reader, max_memory: int | str) -> quality.UnitSignals:
    """Cleaned, with the deviations that they had in the run: DCBC weighs pairs by those.

    They are never a summary, whose correlations would be too high.
    """
    if run.n_kept < 3:
        raise ValueError(f"{run.name} has {run.n_kept} volumes, and correlations need 3 or more.")
    n_features = len(reader.sites)
    if Budget.plan(max_memory, Demand(n_features, [run.n_volumes])).rank:
        gigabytes = 4e-9 * n_features * (run.n_volumes + 100)
        raise ValueError(
            f"{run.name} must be held whole to be scored, which max_memory={max_memory!r} does "
            f"not allow. Raise it (--max-memory) above {gigabytes:.2g}GB."
        )
    held = hold_with_gaps(run, reader, Budget.plan(max_memory, Demand(n_features, [])))

    def cleaned(span: slice) -> Array:
        return held.cleaner.fluctuations(held.chunk(span.start // held.width))

    return quality.UnitSignals.of_chunks(cleaned, run.n_kept, n_features, held.width)


def _dcbc(
    signals: quality.UnitSignals, parcellations: list[Grouping], reader: Reader
) -> list[float]:
    """NaN where a mesh is not known."""
    space = reader.space
    mask = reader.mask()
    points = space.coordinates(mask)
    if not np.isfinite(points).all():
        return [np.nan] * len(parcellations)
    graph = space.graph(mask, 6)
    distances = quality.cortical_distances(points, graph, space.on_mesh(mask), quality.MAX_DISTANCE)
    return quality.dcbc_of_each(signals, parcellations, distances, quality.MAX_DISTANCE)
