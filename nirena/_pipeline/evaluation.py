"""How well parcels suit a run."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._core import quality
from .._core.grouping import Grouping
from .._core.kernels import Array, threads
from .._pooling.budget import Budget, Demand
from .._reading.reader import Reader
from .._reading.runs import BAD_FILE, Run, Runs
from .._results.parcels import Facts, Parcellated
from .._settings import Settings
from .extraction import check_confounds
from .fitting import empty_pool
from .placement import Placement


class Scores(NamedTuple):
    """The columns of an evaluation."""

    variance_explained: float
    homogeneity: float
    dcbc: float
    sampled: bool  # whether DCBC is from a sample of the pairs


def evaluate(result: Parcellated, settings: Settings, runs: Runs) -> pd.DataFrame:
    check_confounds(result, runs)
    rows, parcels = [], result.parcels
    home = replace(parcels.reader, cleaning=settings.cleaning)
    with threads(settings.resources.n_jobs):
        for run in runs.good:
            try:
                place = Placement.of(run.sources[0], home, parcels.groups)
                rows.append({"run": run.name, **_score(run, place, settings)._asdict()})
            except BAD_FILE as error:
                runs.reject(run, error)
    return pd.DataFrame(rows, columns=["run", *Scores._fields])


def _signals(run: Run, reader: Reader, settings: Settings) -> Array:
    """Never a summary, whose correlations would be too high."""
    if run.n_kept < 3:
        raise ValueError(f"{run.name} has {run.n_kept} volumes, and correlations need 3 or more.")
    p, budget = len(reader.sites), settings.resources.max_memory
    if Budget.plan(budget, Demand(p, [run.n_volumes])).rank:
        raise ValueError(
            f"{run.name} must be held whole to be scored, which max_memory={budget!r} does not "
            f"allow. Raise it (--max-memory) above {4e-9 * p * (run.n_volumes + 100):.2g}GB."
        )
    alone = Runs([replace(run, index=0)], single=True)
    return empty_pool(settings, reader, alone).add(alone, settings.resources).pool.matrix


def explained_on(result: Parcellated, settings: Settings, runs: Runs) -> Facts:
    """The facts, with the variance explained in these runs."""
    reader = replace(result.parcels.reader, cleaning=settings.cleaning)
    with threads(settings.resources.n_jobs):
        pool = empty_pool(settings, reader, runs).add(runs, settings.resources).pool
        explained = result.parcels.groups.explained(pool.matrix)
    names = ", ".join(run.name for run in runs.good)
    return replace(result.facts, explained=explained, explained_on=names)


def _score(run: Run, place: Placement, settings: Settings) -> Scores:
    """Features that never change have no say."""
    reader, parcels, X = place.reader, place.parcels, _signals(run, place.reader, settings)
    live = np.flatnonzero(np.ptp(X, axis=0) > 0)
    sites, first = np.unique(reader.sites[live], return_index=True)
    if len(sites) < 2:
        raise ValueError(f"{run.name} has no signal in the parcels. Bring both into one space.")
    X, parcels = X.T[live[first]].T, Grouping.of_values(parcels.labels[live[first]])
    space, signals = reader.space, quality.UnitSignals.of(X)
    mask = np.isin(np.arange(space.size), sites).reshape(space.shape)
    points, dcbc = space.coordinates(mask), np.nan
    if np.isfinite(points).all():
        ruler = quality.cortical_ruler(
            points, space.graph(mask, 6), space.on_mesh(mask), quality.MAX_DISTANCE
        )
        dcbc = quality.dcbc(signals, parcels, ruler, quality.MAX_DISTANCE)
    homogeneity = quality.homogeneity(signals, parcels)
    return Scores(parcels.explained(X), homogeneity, dcbc, quality.samples_pairs(len(sites)))
