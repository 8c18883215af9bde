"""All that a decoder is to learn from: checked, split and read."""

import zlib
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._arguments.settings import Cleaning
from .._arguments.types import Confounds, Images, SampleMask
from .._kernels.compiling import Array
from .._parcels.mask_graph import MaskGraph
from .._reading.masked_run import MaskedRun
from .._reading.reader import Reader
from ._folds import Split
from ._inputs.features import Features, Spilling
from ._inputs.samples import RunLabels, Samples, check_filled
from ._inputs.targets import Targets
from ._learning.learner import Learner

_HASHED_SAMPLES = 16


class Inputs(NamedTuple):
    """The arguments of ``fit``."""

    imgs: Images
    y: ArrayLike
    groups: ArrayLike | None
    runs: RunLabels
    confounds: Confounds
    sample_mask: SampleMask
    conditions: ArrayLike | None


@dataclass(frozen=True)
class Design:
    """What is known before any image is read."""

    samples: Samples
    rows: Array  # those of the kept volumes that are learned from
    targets: Targets
    splits: list[Split]
    is_centred: bool  # whether the samples of each run are

    @property
    def places(self) -> list[Array]:
        return places_of(self.rows, self.samples)


@dataclass(frozen=True)
class Problem:
    """A design with its images."""

    design: Design
    mask_graph: MaskGraph
    learner: Learner
    features: Features

    def fingerprint(self) -> int:
        """Equal for the same images, targets and groups."""
        targets = self.design.targets
        held = self.features.sample or self.features
        values = held.read(slice(None))[:: 1 + len(targets.y) // _HASHED_SAMPLES]
        groups = [] if targets.groups is None else pd.factorize(targets.groups)[0]
        labels = np.r_[targets.columns.ravel(), groups, self.features.confounds.ravel()]
        return zlib.crc32(values.tobytes() + labels.astype(float).tobytes())


def read_features(
    samples: Samples, rows: Array, reader: Reader, spilling: Spilling | None
) -> Features:
    """Of these rows, which ascend. When spilling, they go to a temporary file."""
    shape = len(rows), len(reader.sites)
    confounds = samples.confound_values()[rows]
    step = spilling.sample_step if spilling else 1
    in_memory = np.empty((len(rows), len(reader.sites[::step])), np.float32)
    on_disk = None
    if spilling:
        on_disk = MaskedRun(reader.space, reader.sites, len(rows), spilling.chunk_bytes, 0)

    def put(start: int, block: Array) -> None:
        first, stop = np.searchsorted(rows, [start, start + len(block)])
        if stop - first < len(block):
            block = block[rows[first:stop] - start]
        in_memory[first:stop] = block[:, ::step]
        if on_disk and len(block):
            on_disk.put(first, block)

    samples.read(reader, put)
    held = Features.of(in_memory, confounds)
    if not on_disk:
        return held
    width = on_disk.width
    return Features(lambda span: on_disk.chunk(span.start // width), shape, confounds, width, held)


def groups_of(inputs: Inputs, samples: Samples, rows: Array) -> Array | None:
    """Of these rows. They may be given for all volumes, the kept ones, or the rows."""
    if inputs.groups is None:
        if inputs.runs is None:
            return None
        runs = np.asarray(samples.runs)[rows]
        return runs if len(np.unique(runs)) > 1 else None  # one could not be held out

    groups = np.asarray(samples.drop_censored(inputs.groups))
    if len(groups) == len(samples):
        groups = groups[rows]
    if len(groups) != len(rows):
        raise ValueError(f"groups has {len(groups)} entries and y {len(rows)}. Pass one for each.")
    check_filled("groups", groups)
    return groups


def places_of(rows: Array, samples: Samples) -> list[Array]:
    """For each kept volume, and for each of all, its index among the rows or else -1."""
    among_kept = np.full(len(samples), -1)
    among_kept[rows] = np.arange(len(rows))
    among_all = np.full(samples.n_volumes, -1)
    among_all[samples.kept_volumes()] = among_kept
    return [among_kept, among_all]


def centres_runs(cleaning: Cleaning, samples: Samples) -> bool:
    """Whether cleaning takes away the mean of each run."""
    is_zscored_by_run = samples.runs is not None and cleaning.standardize
    return bool(is_zscored_by_run or cleaning.detrend or cleaning.high_pass)
