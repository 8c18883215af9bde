"""From spatial maps back to each run: its time courses, and by dual regression its own maps."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from .._arguments.sentences import Steps
from .._arguments.settings import Settings
from .._kernels.blas import single_blas_thread
from .._kernels.compiling import Array
from .._kernels.threads import threads
from .._pooling.budget import Budget, Demand
from .._pooling.holding import SpareRun, bytes_to_hold, hold_with_gaps
from .._pooling.tasks import map_runs
from .._pooling.workers import share_memory
from .._reading.last_grid import LastGrid
from .._reading.masked_run import MaskedRun
from .._reading.reader import Reader
from .._reading.runs import Run, Runs
from .._signals.matching import matched_runs
from .components import Components
from .foreign_maps import on_grid_of
from .map_design import MapDesign

_ROUNDING = 1e-5  # time courses that are this close to dependent differ only by float32's errors
_FIRST_STAGE = "Each volume was regressed on the maps, which gave their time courses."
_SECOND_STAGE = (
    "For each run's own maps (dual regression), its signals were then regressed on those courses, "
    "scaled to unit variance."
)
_AMPLITUDE = "In the regression, signals were centred but kept their amplitude."


class Regressed(NamedTuple):
    """The two stages of dual regression."""

    courses: Array  # (volumes, components)
    maps: Array | None  # (components, features), if they were asked for; 0 where data are missing
    is_covered: Array  # which features the run has data for
    explained: Array  # each component's share of the variance of the cleaned run
    reader: Reader  # of the features
    steps: Steps = ()


class _Sums(NamedTuple):
    """Over the features that a run covers: the normal equations, and the variances."""

    is_covered: Array
    variance: float  # of the cleaned signals
    products: Array  # of the signals and the design
    gram: Array  # of the design
    totals: Array  # of the design's columns


def regress(
    components: Components,
    settings: Settings,
    runs: Runs,
    dual: bool = False,
    amplitude: bool = False,
) -> Iterator[tuple[Run, Regressed]]:
    """Each volume gets a level of its own beside the maps, so a global signal enters no course."""
    runs = matched_runs(replace(components.provenance, had_confounds=False), settings, runs)
    resources = settings.resources
    with threads(resources.n_jobs), single_blas_thread():
        run_bytes = bytes_to_hold(len(components.reader.sites), runs)
        workers, max_memory = share_memory(len(runs.usable), run_bytes, resources.max_memory)
        task = _OnEachGrid(components, max_memory, dual, amplitude)
        yield from map_runs(task, runs, workers, workers, resources.verbose)


def regression_steps(reader: Reader, run: Run, dual: bool, amplitude: bool) -> Steps:
    """What ``regress`` does to the run."""
    cleaner = reader.planned_cleaner(run)
    keeps_scale = amplitude and reader.cleaning.standardize == "zscore_sample"
    scaling = (_AMPLITUDE,) if keeps_scale else cleaner.standardizing
    stages = (_FIRST_STAGE, _SECOND_STAGE) if dual else (_FIRST_STAGE,)
    return *reader.steps(run), *cleaner.steps, *scaling, *stages


@dataclass(frozen=True)
class _OnEachGrid:
    """The task that a worker is sent."""

    components: Components
    max_memory: int
    dual: bool
    amplitude: bool
    last_grid: LastGrid["_Regression"] = field(default_factory=LastGrid)

    def __call__(self, run: Run) -> Regressed:
        return self.last_grid.get(replace(run, held=None), self._regression)(run)

    def _regression(self, run: Run) -> "_Regression":
        components = on_grid_of(run, self.components)
        return _Regression(
            reader=replace(components.reader, any_field=True),
            design=MapDesign.of(components.maps, has_constant=not components.offset),
            n_components=len(components.maps),
            max_memory=self.max_memory,
            dual=self.dual,
            amplitude=self.amplitude,
        )


@dataclass(frozen=True)
class _Regression:
    """Least squares of one run on the maps, over the features that it covers."""

    reader: Reader
    design: MapDesign
    n_components: int
    max_memory: int
    dual: bool
    amplitude: bool
    spare: SpareRun = field(default_factory=SpareRun)

    def __call__(self, run: Run) -> Regressed:
        self._check_length(run)
        budget = Budget.plan(self.max_memory, Demand(len(self.reader.sites), []))
        # The cleaned signals are written over the masked run, so it must not be another step's.
        held = hold_with_gaps(replace(run, held=None), self.reader, budget, self.spare)
        sums = self._sums(held)
        n_covered = sums.is_covered.sum()
        if n_covered < self.design.matrix.shape[1]:
            raise ValueError(f"{run.name} has no signal in the maps. Bring both into one space.")
        courses = self.design.courses(sums.products, sums.gram, run.name).astype(np.float32)
        maps = self._own_maps(held, courses) if self.dual else None
        self.spare.keep(held)

        centred_squares = sums.gram.diagonal() - sums.totals**2 / n_covered
        map_squares = centred_squares[: self.n_components]
        explained = courses.var(axis=0) * map_squares / (sums.variance or np.nan)
        steps = regression_steps(self.reader, run, self.dual, self.amplitude)
        return Regressed(courses, maps, sums.is_covered, explained, self.reader, steps)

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

    def _cleaned(self, held: MaskedRun, chunk: int, is_blank: Array) -> Array:
        """Zero throughout where the run has no data."""
        zscore = self.reader.cleaning.standardize == "zscore_sample"
        if self.amplitude and zscore:
            signals = held.cleaner.fluctuations(held.chunk(chunk))
        else:
            signals = held.cleaner.features(held.chunk(chunk), zscore)
        return signals * ~is_blank if is_blank.any() else signals

    def _sums(self, held: MaskedRun) -> _Sums:
        """For the second stage, it leaves the cleaned and centred signals in ``held``."""
        products = []
        grams = []
        totals = []
        variance = 0.0
        is_blank = held.coverage.is_blank
        is_covered = np.empty(len(held.sites), bool)
        for chunk in range(held.n_chunks):
            span = held.span(chunk)
            signals = self._cleaned(held, chunk, is_blank[span])
            is_covered[span] = signals.any(axis=0)
            products.append(signals @ self.design.matrix[span])

            covered = self.design.matrix[span][is_covered[span]].astype(float)
            grams.append(covered.T @ covered)
            totals.append(covered.sum(axis=0))

            changes = signals - signals.mean(axis=0)
            variance += float(np.vdot(changes, changes)) / len(signals)
            if self.dual:
                held.overwrite(chunk, changes)
        return _Sums(
            is_covered,
            variance,
            products=np.sum(products, axis=0, dtype=float),
            gram=np.sum(grams, axis=0),
            totals=np.sum(totals, axis=0),
        )

    def _own_maps(self, held: MaskedRun, courses: Array) -> Array:
        """With courses of unit variance, a map is in the unit of the cleaned signals."""
        centred = courses - courses.mean(axis=0, dtype=float)
        scaled = centred / centred.std(axis=0).clip(1e-30)
        unmixing = np.linalg.pinv(scaled, _ROUNDING).astype(np.float32)
        maps = np.empty((self.n_components, len(held.sites)), np.float32)
        for chunk in range(held.n_chunks):
            maps[:, held.span(chunk)] = unmixing @ held.chunk(chunk)[: len(courses)]
        return maps
