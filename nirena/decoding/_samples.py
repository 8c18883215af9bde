"""Images as the rows that a decoder learns from or predicts, cleaned run by run if asked."""

from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .._arguments.settings import Cleaning, Settings
from .._arguments.types import Confounds, Images, SampleMask
from .._cleaning.cleaner import Cleaner
from .._cleaning.timeline import Timeline
from .._kernels.blas import single_blas_thread
from .._kernels.compiling import Array
from .._kernels.threads import spread_chunks
from .._reading.opening import open_runs
from .._reading.reader import Reader
from .._reading.runs import Run, Runs
from .._spaces.vertices.meshes import Meshes

RunLabels: TypeAlias = ArrayLike | Literal[True] | None  # True makes each file a run

_CHUNK = 1024  # features
_FEWEST_VOLUMES = 3  # of a run that is cleaned


@dataclass(frozen=True)
class Samples:
    """Images that are open but not yet read."""

    files: Runs
    runs: Array | None  # of each kept volume, if they are cleaned and z-scored run by run
    are_cleaned: bool  # whether a volume's values depend on which others are kept

    @staticmethod
    def open(
        imgs: Images,
        mesh: Meshes | None,
        settings: Settings,
        runs: RunLabels,
        confounds: Confounds,
        sample_mask: SampleMask,
    ) -> "Samples":
        run_labels = None if runs is None or runs is True else np.asarray(runs)
        files = open_runs(
            imgs, mesh, settings, confounds, sample_mask, run_labels, warn_if_few_kept=False
        )

        timelines = [file.timeline for file in files.usable]
        if runs is None and timelines[0].runs is None:
            has_confounds = timelines[0].confounds is not None
            return Samples(files, None, _detrends_or_filters(settings.cleaning) or has_confounds)

        kept_runs = _runs_of_kept_volumes(timelines)
        _check_run_lengths(kept_runs)
        return Samples(files, kept_runs, are_cleaned=True)

    def __len__(self) -> int:
        return sum(file.n_kept for file in self.files.usable)

    @property
    def n_volumes(self) -> int:
        """The number of volumes, censored ones included."""
        return sum(file.n_volumes for file in self.files.usable)

    def kept_volumes(self) -> Array:
        """The indices of the kept volumes, among the volumes of all files."""
        kept = []
        start = 0
        for file in self.files.usable:
            kept.append(start + file.timeline.kept)
            start += file.n_volumes
        return np.concatenate(kept)

    def file_numbers(self) -> Array:
        """The number of the file that each kept volume is in."""
        lengths = [file.n_kept for file in self.files.usable]
        return np.repeat(np.arange(len(lengths)), lengths)

    def drop_censored(self, values: ArrayLike) -> ArrayLike:
        """The values of the kept volumes, whether they were given for those or for all."""
        is_censored = any(file.timeline.sample_mask is not None for file in self.files.usable)
        if is_censored and np.shape(values)[:1] == (self.n_volumes,):
            return np.asarray(values)[self.kept_volumes()]
        return values

    def read(self, reader: Reader) -> Array:
        """The masked and cleaned volumes, as float32 (kept volumes, features)."""
        zscore = self.runs is not None and bool(reader.cleaning.standardize)
        reader = replace(reader, cleaning=without_zscoring(reader.cleaning))

        X = np.empty((len(self), len(reader.sites)), np.float32)
        start = 0
        for file in self.files.usable:
            stop = start + file.n_kept
            _read_file(file, reader, zscore, out=X[start:stop])
            start = stop
        return X


def without_zscoring(cleaning: Cleaning) -> Cleaning:
    return replace(cleaning, standardize=None)


def _detrends_or_filters(cleaning: Cleaning) -> bool:
    return bool(cleaning.detrend or cleaning.low_pass or cleaning.high_pass)


def _runs_of_kept_volumes(timelines: list[Timeline]) -> Array:
    """(kept volumes,) labels. A file that has none is one run, labelled with its number."""
    kept_labels = []
    for file_number, timeline in enumerate(timelines):
        labels = timeline.runs
        if labels is None:
            labels = np.full(timeline.n_volumes, file_number)
        kept_labels.append(labels[timeline.kept])
    return np.concatenate(kept_labels)


def _check_run_lengths(runs: Array) -> None:
    names, lengths = np.unique(runs, return_counts=True)
    if lengths.min() < _FEWEST_VOLUMES:
        raise ValueError(
            f"run {names[lengths.argmin()]} has {lengths.min()} volumes, too few to be cleaned "
            "and z-scored by itself. Pass whole runs."
        )


def _read_file(file: Run, reader: Reader, zscore: bool, out: Array) -> None:
    """Fill ``out``, which is (kept volumes, features), with the file's cleaned volumes."""
    is_filtered = _detrends_or_filters(reader.cleaning)
    if is_filtered and file.n_volumes < _FEWEST_VOLUMES:
        raise ValueError(
            f"the decoder detrends or filters, which needs a whole run, but {file.name} "
            f"has {file.n_volumes} volumes. Pass whole runs, or clean them beforehand."
        )

    has_confounds = reader.cleaning.high_variance_confounds or file.timeline.confounds is not None
    is_cleaned = zscore or is_filtered or has_confounds
    is_censored = file.timeline.sample_mask is not None

    raw = np.empty((file.n_volumes, out.shape[1]), out.dtype) if is_censored else out
    start = 0
    for block in reader.blocks(file):
        # A missing value is 0, as in nilearn's maskers: that is the same in any batch.
        if not is_cleaned and not np.isfinite(block).all():
            np.nan_to_num(block, copy=False, posinf=0, neginf=0)
        raw[start : start + len(block)] = block
        start += len(block)

    if is_cleaned or is_censored:
        _clean(reader.cleaner(file), zscore, raw, out)


def _clean(cleaner: Cleaner, zscore: bool, raw: Array, out: Array) -> None:
    """Fill ``out`` with the kept volumes of ``raw``, cleaned. They may be the same array."""

    def clean_chunk(span: slice) -> None:
        out[:, span] = cleaner.features(raw[:, span], zscore)

    with single_blas_thread():
        spread_chunks(clean_chunk, raw.shape[1], _CHUNK, grain=2)
