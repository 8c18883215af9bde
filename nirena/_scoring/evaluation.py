"""How well parcels suit a run."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd

from .._arguments.settings import Resources, Settings
from .._core.grouping import Grouping
from .._core.scores import quality
from .._core.scores.dcbc import MAX_DISTANCE, dcbc, is_sampled
from .._core.scores.pairs import cortical_pairs
from .._kernels.blas import single_blas_thread
from .._kernels.compiling import Array
from .._kernels.threads import threads
from .._parcels.fitting import empty_group
from .._pooling.budget import Budget, Demand
from .._pooling.holding import bytes_to_hold, hold_with_gaps
from .._pooling.tasks import SMALL_RESULTS, attempt_runs
from .._pooling.workers import share_memory
from .._reading.reader import Reader
from .._reading.runs import Run, Runs
from .._results.parcels import Parcels
from .._signals.matching import matched_runs
from .._signals.resampling import ResampledParcels

Result = TypeVar("Result")
_COPIES = 2  # the run as it is read, and its unit signals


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
    task = partial(_score_resampled, reader, parcels.groups)
    scored = score_each(task, runs, len(reader.sites), settings.resources)
    rows = [{"run": run.name, **scores._asdict()} for run, scores in scored]
    return pd.DataFrame(rows, columns=["run", *Scores._fields])


def score_each(
    task: Callable[[int, Run], Result], runs: Runs, n_features: int, resources: Resources
) -> list[tuple[Run, Result]]:
    """As many runs at once as fit. ``task`` is given its share of the memory, and a run."""
    with threads(resources.n_jobs), single_blas_thread():
        run_bytes = _COPIES * bytes_to_hold(n_features, runs)
        workers, max_memory = share_memory(len(runs.usable), run_bytes, resources.max_memory)
        task_for_run = partial(task, max_memory)
        attempts = attempt_runs(task_for_run, runs, workers, SMALL_RESULTS, resources.verbose)
        return [(run, result) for run, result in attempts if not isinstance(result, Exception)]


def _score_resampled(reader: Reader, groups: Grouping, max_memory: int, run: Run) -> Scores:
    resampled = ResampledParcels.onto(run, reader, groups)
    return score(resampled.reader, [resampled.groups], max_memory, run)[0]


def with_variance_explained(parcels: Parcels, settings: Settings, runs: Runs) -> Parcels:
    """The parcels, with the variance that they explain in these runs in their provenance."""
    reader = replace(parcels.reader, cleaning=settings.cleaning)
    with threads(settings.resources.n_jobs):
        group, runs = empty_group(settings, reader, runs).add(runs, settings.resources)
        explained = parcels.groups.explained(group.matrix)
    names = ", ".join(run.name for run in runs.usable)
    provenance = replace(parcels.provenance, explained=explained, explained_on=names)
    return replace(parcels, provenance=provenance)


def score(reader: Reader, parcellations: list[Grouping], max_memory: int, run: Run) -> list[Scores]:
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
            dcbc=coefficient,
            sampled=is_sampled(len(sites)),
        )
        for groups, coefficient in zip(parcellations, coefficients, strict=True)
    ]


def _unit_signals(run: Run, reader: Reader, max_memory: int) -> quality.UnitSignals:
    """Cleaned, with the deviations that they had in the run: DCBC weighs pairs by those.

    They are never a summary, whose correlations would be too high.
    """
    if run.n_kept < 3:
        raise ValueError(f"{run.name} has {run.n_kept} volumes, and correlations need 3 or more.")
    n_features = len(reader.sites)
    if Budget.plan(max_memory, Demand(n_features, [run.n_volumes])).rank:
        gigabytes = 4e-9 * n_features * (run.n_volumes + 100)
        raise ValueError(
            f"{run.name} must be held whole to be scored, which max_memory does not "
            f"allow. Raise it (--max-memory) above {gigabytes:.2g}GB."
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
    return dcbc(
        signals, parcellations, cortical_pairs(points, graph, space.on_mesh(mask), MAX_DISTANCE)
    )
