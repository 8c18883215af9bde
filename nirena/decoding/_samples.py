"""Images as the rows that a decoder learns from or predicts, cleaned run by run if asked."""

from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .._arguments.settings import Settings
from .._arguments.types import Confounds, Images, SampleMask
from .._core.kernels import Array, spread_chunks
from .._core.summary import single_blas_thread
from .._reading.cleaning import Cleaner
from .._reading.reader import Reader
from .._reading.runs import Runs, open_runs
from .._spaces.meshes import Meshes

RunLabels: TypeAlias = ArrayLike | Literal[True] | None  # True makes each file a run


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
        joined = None if runs is None or runs is True else np.asarray(runs)
        files = open_runs(imgs, mesh, settings, confounds, sample_mask, joined, selecting=True)
        times = [file.timeline for file in files.good]
        if runs is None and times[0].runs is None:
            cleaning = settings.cleaning
            filters = cleaning.detrend or cleaning.low_pass or cleaning.high_pass
            return Samples(files, None, bool(filters) or times[0].confounds is not None)
        each = [np.full(t.n_volumes, i) if t.runs is None else t.runs for i, t in enumerate(times)]
        labels = np.concatenate([own[t.kept] for own, t in zip(each, times, strict=True)])
        names, counts = np.unique(labels, return_counts=True)
        if counts.min() < 3:
            raise ValueError(
                f"run {names[counts.argmin()]} has {counts.min()} volumes, too few to be cleaned "
                "and z-scored by itself. Pass whole runs."
            )
        return Samples(files, labels, are_cleaned=True)

    def __len__(self) -> int:
        return sum(file.n_kept for file in self.files.good)

    @property
    def n_volumes(self) -> int:
        """Kept or not."""
        return sum(file.n_volumes for file in self.files.good)

    def kept_volumes(self) -> Array:
        """Their places among the volumes of all files."""
        kept, start = [], 0
        for file in self.files.good:
            kept.append(start + file.timeline.kept)
            start += file.n_volumes
        return np.concatenate(kept)

    def file_numbers(self) -> Array:
        """Of each kept volume."""
        lengths = [file.n_kept for file in self.files.good]
        return np.repeat(np.arange(len(lengths)), lengths)

    def kept_of(self, values: ArrayLike) -> ArrayLike:
        """Targets or groups may be given for all volumes, or for the kept ones."""
        is_censored = any(file.timeline.sample_mask is not None for file in self.files.good)
        if is_censored and np.shape(values)[:1] == (self.n_volumes,):
            return np.asarray(values)[self.kept_volumes()]
        return values

    def read(self, reader: Reader) -> Array:
        cleaning = reader.cleaning
        reader = replace(reader, cleaning=replace(cleaning, standardize=None))
        scaled = self.runs is not None and bool(cleaning.standardize)
        filters = cleaning.detrend or cleaning.low_pass or cleaning.high_pass
        X, start = np.empty((len(self), len(reader.sites)), np.float32), 0
        for file in self.files.good:
            if filters and file.n_volumes < 3:
                raise ValueError(
                    f"the decoder detrends or filters, which needs a whole run, but {file.name} "
                    f"has {file.n_volumes} volumes. Pass whole runs, or clean them beforehand."
                )
            rows, start = X[start : start + file.n_kept], start + file.n_kept
            plain = not (scaled or filters or cleaning.high_variance_confounds)
            plain = plain and file.timeline.confounds is None
            in_place = file.timeline.sample_mask is None
            raw, filled = rows if in_place else np.empty((file.n_volumes, X.shape[1]), X.dtype), 0
            for block in reader.blocks(file):
                # A missing value is 0, as in nilearn's maskers: that is the same in any batch.
                if plain and not np.isfinite(block).all():
                    np.nan_to_num(block, copy=False, posinf=0, neginf=0)
                raw[filled : filled + len(block)], filled = block, filled + len(block)
            if not (plain and in_place):
                _clean(reader.cleaner(file), scaled, raw, rows)
        return X


def _clean(cleaner: Cleaner, scaled: bool, raw: Array, out: Array) -> None:
    def clean(span: slice) -> None:
        out[:, span] = cleaner.features(raw[:, span], scaled)

    with single_blas_thread():
        spread_chunks(clean, raw.shape[1], 1024, grain=2)
