"""What a quality check needs to know of each run, gathered while its signals are extracted."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import compress, islice
from typing import NamedTuple

import numpy as np

from .._core import quality
from .._core.grouping import Grouping
from .._core.kernels import Array
from .._reading.cleaning import Cleaner
from .._reading.runs import Run
from .._spaces import Space
from .connectomes import connectome

_SAMPLE_SIZE = 25_000  # features; homogeneity is a mean over pairs, so a sample estimates it
_MEAN_RUNS, _MEAN_VOLUMES = 4, 8


class HomogeneitySample:
    """Keeps the signals of a seeded sample of features as the blocks of a run pass."""

    def __init__(self, parcels: Grouping) -> None:
        p, rng = len(parcels.labels), np.random.default_rng(0)
        self._columns = np.sort(rng.choice(p, min(p, _SAMPLE_SIZE), replace=False))
        self._labels, self._blocks = parcels.labels[self._columns], list[Array]()

    def watching(self, blocks: Iterable[Array]) -> Iterator[Array]:
        for block in blocks:
            self._blocks.append(block.take(self._columns, axis=1))
            yield block

    def homogeneity(self, cleaner: Cleaner, n_kept: int) -> float:
        def cleaned(span: slice) -> Array:
            return cleaner.fluctuations(np.vstack([each[:, span] for each in self._blocks]))

        if n_kept < 3:
            return np.nan
        signals = quality.UnitSignals.of_chunks(cleaned, n_kept, len(self._columns))
        return quality.homogeneity(signals, Grouping.of_values(self._labels))


class RunQuality(NamedTuple):
    """A row of the report."""

    name: str
    motion: float  # the mean framewise displacement, in millimetres
    n_kept: int
    n_volumes: int
    coverage: float
    homogeneity: float
    degrees_of_freedom: int


@dataclass
class QualityCheck:
    """The runs so far. Its memory does not grow with their length."""

    rows: list[RunQuality] = field(default_factory=list)
    methods: set[str] = field(default_factory=set)  # what was done about confounds
    _sums: Array | float = 0  # of Fisher's z
    _counts: Array | float = 0

    def add(self, row: RunQuality, signals: Array) -> None:
        self.rows.append(row)
        if len(signals) > 3 and signals.shape[1] <= 2000:
            z = np.arctanh(np.clip(connectome(signals), -0.999999, 0.999999))
            self._sums, self._counts = self._sums + np.nan_to_num(z), self._counts + np.isfinite(z)

    def connectome(self) -> Array | None:
        if not np.ndim(self._sums):
            return None
        return np.asarray(np.tanh(self._sums / np.where(self._counts, self._counts, np.nan)))


def mean_image(runs: list[Run]) -> tuple[Space, Array]:
    """Of the first volumes of the first runs, which is enough to see the brain by."""
    space, volumes = runs[0].sources[0].space, []
    for run in runs[:_MEAN_RUNS]:
        source = run.sources[0]
        each = (volume for block in source.read() for volume in np.moveaxis(block, -1, 0))
        first = list(islice(compress(each, run.timeline.is_kept), _MEAN_VOLUMES))
        volumes += (
            [space.take(np.nan_to_num(np.mean(first, 0)), source.space, run.name)] if first else []
        )
    return space, np.mean(volumes, axis=0) if volumes else np.zeros(space.shape)
