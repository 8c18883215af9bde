"""From spatial maps back to each run: its time courses, and by dual regression its own maps."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._arguments.settings import Settings
from .._core.blas import single_blas_thread
from .._core.kernels import Array
from .._core.threads import threads
from .._pooling.budget import Budget, Demand
from .._pooling.holding import hold_with_gaps
from .._pooling.tasks import map_runs
from .._reading.masked_run import MaskedRun
from .._reading.reader import Reader
from .._reading.runs import Run, Runs
from .._results.components import Components
from .matching import matched_runs


class Regressed(NamedTuple):
    """The two stages of dual regression."""

    courses: Array  # (volumes, components)
    maps: Array | None  # (components, features), if they were asked for; 0 where data are missing
    is_covered: Array  # which features the run has data for


def regress(
    components: Components,
    settings: Settings,
    runs: Runs,
    dual: bool = False,
    amplitude: bool = False,
) -> Iterator[tuple[Run, Regressed]]:
    """Each volume gets a level of its own beside the maps, so a global signal enters no course."""
    runs = matched_runs(replace(components.provenance, had_confounds=False), settings, runs)
    design = components.maps.T.astype(float)
    if not components.offset:
        design = np.column_stack([design - design.mean(axis=0), np.ones(len(design))])
    task = _Regression(
        reader=replace(components.reader, any_field=True),
        design=design.astype(np.float32),
        n_components=len(components.maps),
        max_memory=settings.resources.max_memory,
        dual=dual,
        amplitude=amplitude,
    )
    with threads(settings.resources.n_jobs), single_blas_thread():
        yield from map_runs(task, runs, 1, 0, settings.resources.verbose)


@dataclass(frozen=True)
class _Regression:
    """Least squares of one run on the maps, over the features that it covers."""

    reader: Reader
    design: Array  # (features, the maps and perhaps a constant)
    n_components: int
    max_memory: int | str
    dual: bool
    amplitude: bool

    def __call__(self, run: Run) -> Regressed:
        self._check_length(run)
        budget = Budget.plan(self.max_memory, Demand(len(self.reader.sites), []))
        held = hold_with_gaps(run, self.reader, budget)
        courses, is_covered = self._time_courses(held)
        if is_covered.sum() < self.design.shape[1]:
            raise ValueError(f"{run.name} has no signal in the maps. Bring both into one space.")
        maps = self._own_maps(held, courses) if self.dual else None
        return Regressed(courses, maps, is_covered)

    def _check_length(self, run: Run) -> None:
        if self.reader.cleaning.standardize == "zscore_sample" and run.n_kept < 2:
            raise ValueError(
                f"{run.name} is a single volume, which cannot be z-scored. Pass a run, or fit "
                "with standardize=None."
            )
        if self.dual and run.n_kept <= self.n_components + 2:
            raise ValueError(
                f"{run.name} has {run.n_kept} volumes, too few for {self.n_components} maps of "
                "its own. Pass a longer run, or fit fewer components."
            )

    def _cleaned(self, held: MaskedRun, chunk: int) -> Array:
        """Zero throughout where the run has no data."""
        zscore = self.reader.cleaning.standardize == "zscore_sample"
        if self.amplitude and zscore:
            signals = held.cleaner.fluctuations(held.chunk(chunk))
        else:
            signals = held.cleaner.features(held.chunk(chunk), zscore)
        is_blank = held.coverage.is_blank[held.span(chunk)]
        return signals * ~is_blank if is_blank.any() else signals

    def _time_courses(self, held: MaskedRun) -> tuple[Array, Array]:
        """By the normal equations, which are summed over the chunks."""
        products, gram = [], []
        is_covered = np.empty(len(held.sites), bool)
        for chunk in range(held.n_chunks):
            span = held.span(chunk)
            signals = self._cleaned(held, chunk)
            is_covered[span] = signals.any(axis=0)
            covered = self.design[span][is_covered[span]].astype(float)
            products.append(signals @ self.design[span])
            gram.append(covered.T @ covered)
        courses = np.sum(products, axis=0, dtype=float) @ np.linalg.pinv(np.sum(gram, axis=0))
        return courses[:, : self.n_components].astype(np.float32), is_covered

    def _own_maps(self, held: MaskedRun, courses: Array) -> Array:
        """With courses of unit variance, a map is in the unit of the cleaned signals."""
        centred = courses - courses.mean(axis=0, dtype=float)
        unmixing = np.linalg.pinv(centred / centred.std(axis=0).clip(1e-30)).astype(np.float32)
        maps = np.empty((self.n_components, len(held.sites)), np.float32)
        for chunk in range(held.n_chunks):
            signals = self._cleaned(held, chunk)
            maps[:, held.span(chunk)] = unmixing @ (signals - signals.mean(axis=0))
        return maps
