"""What a quality check needs to know of each run, gathered while its signals are extracted."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from itertools import compress, islice
from typing import NamedTuple

import numpy as np

from .._arguments.sentences import Steps
from .._cleaning.cleaner import Cleaner
from .._core.grouping import Grouping
from .._core.scores import quality
from .._kernels.compiling import Array
from .._reading.runs import Run
from .._spaces import Space
from .connectomes import MeanConnectome, connectome

SAMPLE_SIZE = 25_000  # features; homogeneity is a mean over pairs, so a sample estimates it
MOST_PARCELS = 2000  # of a connectome that is shown
_MEAN_RUNS = 4
_MEAN_VOLUMES = 8


def sampled_features(n_features: int) -> Array:
    rng = np.random.default_rng(0)
    return np.sort(rng.choice(n_features, min(n_features, SAMPLE_SIZE), replace=False))


class HomogeneitySample:
    """Keeps the signals of a seeded sample of features as the blocks of a run pass."""

    def __init__(self, groups: Grouping) -> None:
        self._features = sampled_features(len(groups.labels))
        self._labels = groups.labels[self._features]
        self._blocks: list[Array] = []

    def add(self, block: Array) -> None:
        self._blocks.append(block.take(self._features, axis=1))

    def homogeneity(self, cleaner: Cleaner, n_kept: int) -> float:
        def cleaned(span: slice) -> Array:
            return cleaner.fluctuations(np.vstack([block[:, span] for block in self._blocks]))

        if n_kept < 3:
            return np.nan
        signals = quality.UnitSignals.of_chunks(cleaned, n_kept, len(self._features))
        return quality.homogeneity(signals, Grouping.of_values(self._labels))


class RunQuality(NamedTuple):
    """A row of the report."""

    name: str
    motion: float = np.nan  # the mean framewise displacement, in millimetres
    n_kept: float = np.nan
    n_volumes: float = np.nan
    minutes: float = np.nan  # of the kept volumes
    degrees_of_freedom: float = np.nan
    coverage: float = np.nan
    homogeneity: float = np.nan
    left_out: str = ""  # why, if it was

    @staticmethod
    def of(run: Run) -> "RunQuality":
        """What is known before the run is read."""
        t_r = run.known_t_r or np.nan
        minutes = run.n_kept * t_r / 60
        counts = run.n_kept, run.n_volumes
        return RunQuality(run.name, run.motion, *counts, minutes, run.degrees_of_freedom)


@dataclass(frozen=True)
class QualityCheck:
    """The runs so far. Its memory does not grow with their length."""

    measure: str = "correlation"
    rows: tuple[RunQuality, ...] = ()
    warnings: tuple[str, ...] = ()
    source: str | None = None  # of the connectome, if it is not the mean over the runs
    mean: MeanConnectome = field(default_factory=MeanConnectome)
    steps: tuple[Steps, ...] = ()  # by which each run's signals were made

    def with_run(self, row: RunQuality, signals: Array, steps: Steps = ()) -> "QualityCheck":
        n_volumes, n_parcels = signals.shape
        mean = self.mean
        if n_volumes > 3 and n_parcels <= MOST_PARCELS:
            mean = mean.with_matrix(connectome(signals, self.measure))
        return replace(self, rows=(*self.rows, row), mean=mean, steps=(*self.steps, steps))

    def with_left_out(self, reasons: Iterable[tuple[str, str]]) -> "QualityCheck":
        """With a row for each name and reason."""
        rows = [RunQuality(name, left_out=reason) for name, reason in reasons]
        return replace(self, rows=(*self.rows, *rows))


def mean_image(runs: list[Run]) -> tuple[Space, Array]:
    """The mean of the first volumes of the first runs, which is enough to see the brain by."""
    space = runs[0].sources[0].space
    means = []
    for run in runs[:_MEAN_RUNS]:
        source = run.sources[0]
        volumes = (volume for block in source.read() for volume in np.moveaxis(block, -1, 0))
        first = list(islice(compress(volumes, run.timeline.is_kept), _MEAN_VOLUMES))
        if first:
            mean = np.nan_to_num(np.mean(first, axis=0))
            means.append(space.resampled(mean, source.space, run.name))
    return space, np.mean(means, axis=0) if means else np.zeros(space.shape)


def background_of_runs(space: Space, runs: list[Run]) -> Array | None:
    """For volumes, the first run's mean image on ``space``, to draw maps on."""
    if space.kind != "volume":
        return None
    runs_space, mean = mean_image(runs[:1])
    return space.resampled(mean.astype(np.float32), runs_space, "the mean image")
