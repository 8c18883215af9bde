"""The work that goes to the workers: read some runs once, and give their signals."""

from dataclasses import dataclass, replace
from functools import partial
from math import prod
from typing import NamedTuple

import numpy as np

from ..._arguments.settings import Settings
from ..._kernels.threads import current_threads
from ..._parcels import adapting
from ..._pooling.budget import Budget, Demand
from ..._pooling.holding import hold
from ..._pooling.workers import Attempt, attempt, attempt_each, count_workers
from ..._reading.runs import Run, Runs
from ..._results.parcels import Parcels
from ..._signals.extractor import Extractor, RunSignals
from ..._signals.quality_check import SAMPLE_SIZE

_BLOCK_BYTES = 60_000_000  # in flight between the threads that read a run
_ADAPTING_PEAK = 2  # in multiples of the pooled runs


class JobResult(NamedTuple):
    """What a job gives. Inner lists have an entry for each atlas."""

    signals: list[Attempt[list[RunSignals]]]  # for each run
    adapted: list[Parcels]  # empty unless the job adapts, and had a run to adapt to


@dataclass(frozen=True)
class RunJob:
    """One run, with atlases that are used as they are."""

    run: Run
    extractor: Extractor

    def __call__(self) -> JobResult:
        return JobResult([attempt(self.extractor, self.run, current_threads())], [])


@dataclass(frozen=True)
class SubjectJob:
    """All runs of one subject. They are held, so adapting and extracting share one read."""

    runs: list[Run]
    atlases: list[Parcels]
    settings: Settings
    prior: float

    def __call__(self) -> JobResult:
        workers = count_workers(len(self.runs))
        hold_run = partial(self._held, Extractor(self.atlases, self.settings, False))
        readings = list(attempt_each(hold_run, self.runs, workers, len(self.runs)))
        held = [reading.result for reading in readings if isinstance(reading.result, Run)]
        if not held:
            return JobResult(
                [Attempt(_error(reading), reading.warnings) for reading in readings], []
            )

        settings = self.settings.for_worker(current_threads())
        runs = Runs(()).only(held)
        adapted = [adapting.adapt(atlas, settings, runs, self.prior) for atlas in self.atlases]
        extractor = Extractor(adapted, settings, with_homogeneity=True)
        extracted = attempt_each(extractor, held, workers, len(held))
        signals = []
        for reading in readings:
            if isinstance(reading.result, Run):
                result, warnings = next(extracted)
                signals.append(Attempt(result, reading.warnings + warnings))
            else:
                signals.append(Attempt(reading.result, reading.warnings))
        extracted.close()
        return JobResult(signals, adapted)

    def _held(self, extractor: Extractor, run: Run) -> Run:
        """With the voxels that extracting takes, and those that adapting does."""
        reader = extractor.on_grid_of(run).reader
        is_wanted = reader.mask().ravel()
        for atlas in self.atlases:
            if atlas.space.key != reader.space.key:
                nearest = atlas.space.nearest_sites(reader.space, run.name)[atlas.reader.sites]
                is_wanted[nearest[nearest >= 0]] = True
        reader = replace(reader, sites=np.flatnonzero(is_wanted))

        # What adapting leaves of the memory is shared by length. The rest of a run waits on disk.
        budget = Budget.plan(self.settings.resources.max_memory, Demand(len(reader.sites), []))
        n_volumes = sum(each.n_volumes for each in self.runs)
        spare = max(0, budget.max_volumes - _ADAPTING_PEAK * n_volumes)
        budget = replace(budget, max_volumes=spare * run.n_volumes // n_volumes)
        return replace(run, held=hold(run, reader, budget))


def run_bytes(run: Run, atlases: list[Parcels]) -> int:
    """What reading a run takes: its blocks, and for each atlas the sample for its homogeneity."""
    sampled = sum(min(len(atlas.reader.sites), SAMPLE_SIZE) for atlas in atlases)
    run_size = 4 * prod(run.sources[0].space.shape) * run.n_volumes
    return min(_BLOCK_BYTES, 2 * run_size) + 2 * 4 * sampled * run.n_volumes


def subject_bytes(n_features: int, n_volumes: int) -> int:
    """What holding a subject's runs and adapting to them takes."""
    return 4 * n_features * (1 + _ADAPTING_PEAK) * max(1, n_volumes)


def _error(reading: Attempt[Run]) -> Exception:
    assert isinstance(reading.result, Exception)
    return reading.result
