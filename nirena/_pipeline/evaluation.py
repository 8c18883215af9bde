"""How well parcels suit a run."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._arguments.settings import Settings
from .._core import quality
from .._core.grouping import Grouping
from .._core.kernels import Array, threads
from .._core.summary import single_blas_thread
from .._pooling.budget import Budget, Demand
from .._pooling.holding import hold
from .._reading.reader import Reader
from .._reading.runs import BAD_FILE, Run, Runs
from .._results.parcels import Parcellated, Provenance
from .fitting import empty_group
from .matching import match_runs
from .resampling import ResampledParcels


class Scores(NamedTuple):
    """The columns of an evaluation."""

    variance_explained: float
    homogeneity: float
    dcbc: float
    sampled: bool  # whether DCBC is from a sample of the pairs


def evaluate(result: Parcellated, settings: Settings, runs: Runs) -> pd.DataFrame:
    match_runs(result.facts, settings, runs)
    rows, parcels = [], result.parcels
    home = replace(parcels.reader, cleaning=settings.cleaning)
    with threads(settings.resources.n_jobs), single_blas_thread():
        for run in runs.good:
            try:
                place = ResampledParcels.of(run.sources[0], home, parcels.groups)
                rows.append({"run": run.name, **_score(run, place, settings)._asdict()})
            except BAD_FILE as error:
                runs.reject(run, error)
    return pd.DataFrame(rows, columns=["run", *Scores._fields])


def _signals(run: Run, reader: Reader, settings: Settings) -> quality.UnitSignals:
    """Cleaned, with the deviations that they had in the run: DCBC weighs pairs by those.

    They are never a summary, whose correlations would be too high.
    """
    if run.n_kept < 3:
        raise ValueError(f"{run.name} has {run.n_kept} volumes, and correlations need 3 or more.")
    p, budget = len(reader.sites), settings.resources.max_memory
    if Budget.plan(budget, Demand(p, [run.n_volumes])).rank:
        raise ValueError(
            f"{run.name} must be held whole to be scored, which max_memory={budget!r} does not "
            f"allow. Raise it (--max-memory) above {4e-9 * p * (run.n_volumes + 100):.2g}GB."
        )
    store = hold(run, reader, budget)

    def cleaned(span: slice) -> Array:
        return store.cleaner.fluctuations(store.chunk(span.start // store.width))

    return quality.UnitSignals.of_chunks(cleaned, run.n_kept, p, store.width)


def explained_on(result: Parcellated, settings: Settings, runs: Runs) -> Provenance:
    """The facts, with the variance explained in these runs."""
    reader = replace(result.parcels.reader, cleaning=settings.cleaning)
    with threads(settings.resources.n_jobs):
        pool = empty_group(settings, reader, runs).add(runs, settings.resources).pool
        explained = result.parcels.groups.explained(pool.matrix)
    names = ", ".join(run.name for run in runs.good)
    return replace(result.facts, explained=explained, explained_on=names)


def _score(run: Run, place: ResampledParcels, settings: Settings) -> Scores:
    """Features that never change have no say."""
    reader, parcels = place.reader, place.parcels
    signals = _signals(run, reader, settings)
    live = np.flatnonzero(signals.deviations > 0)
    sites, first = np.unique(reader.sites[live], return_index=True)
    if len(sites) < 2:
        raise ValueError(f"{run.name} has no signal in the parcels. Bring both into one space.")
    signals = signals.take(live[first])
    parcels = Grouping.of_values(parcels.labels[live[first]])
    space = reader.space
    mask = np.isin(np.arange(space.size), sites).reshape(space.shape)
    points, dcbc = space.coordinates(mask), np.nan
    if np.isfinite(points).all():
        ruler = quality.cortical_ruler(
            points, space.graph(mask, 6), space.on_mesh(mask), quality.MAX_DISTANCE
        )
        dcbc = quality.dcbc(signals, parcels, ruler, quality.MAX_DISTANCE)
    homogeneity = quality.homogeneity(signals, parcels)
    explained = parcels.explained(signals.rows.T)
    return Scores(explained, homogeneity, dcbc, quality.samples_pairs(len(sites)))
