"""Images as the rows that a decoder learns from or predicts, cleaned run by run if asked."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from math import ceil
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..._arguments.settings import Cleaning, Settings
from ..._arguments.types import Confounds, Images, SampleMask
from ..._cleaning.cleaner import Cleaner
from ..._cleaning.confounds import read_confounds, without_gaps
from ..._cleaning.timeline import Timeline
from ..._kernels.blas import single_blas_thread
from ..._kernels.compiling import Array
from ..._kernels.threads import current_threads, spread, spread_chunks
from ..._reading.opening import open_runs
from ..._reading.reader import Reader
from ..._reading.runs import Run, Runs
from ..._spaces.vertices.meshes import Meshes

RunLabels: TypeAlias = ArrayLike | Literal[True] | None  # True makes each file a run

_CHUNK = 1024  # features
_FEWEST_VOLUMES = 3  # of a run that is cleaned


@dataclass(frozen=True)
class Samples:
    """Images that are open but not yet read."""

    files: Runs
    runs: Array | None  # of each kept volume, if they are cleaned and z-scored run by run
    are_cleaned: bool  # whether a volume's values depend on which others are kept
    confounds: pd.DataFrame | None = None  # of the kept maps, which reading leaves in

    @staticmethod
    def open(
        imgs: Images,
        mesh: Meshes | None,
        settings: Settings,
        runs: RunLabels,
        confounds: Confounds,
        sample_mask: SampleMask,
        joins_tables: Callable[["Samples"], bool] | None,
    ) -> "Samples":
        """The confounds of a series are removed from it alone. Those of maps are set aside.

        ``joins_tables`` says if files with a table each are maps. With None, nothing is.
        """
        run_labels = _run_labels(runs)
        is_filtered = _detrends_or_filters(settings.cleaning)

        def open_with(confounds: Confounds) -> Runs:
            return open_runs(
                imgs, mesh, settings, confounds, sample_mask, run_labels, warn_if_few_kept=False
            )

        if joins_tables and confounds is not None and runs is None and not is_filtered:
            maps = Samples(open_with(None), None, are_cleaned=False)
            if maps._may_be_maps() and (not maps._has_each(confounds) or joins_tables(maps)):
                return replace(maps, confounds=maps._table_of(confounds))

        files = open_with(confounds)
        timelines = [file.timeline for file in files.usable]
        if runs is None and timelines[0].runs is None:
            return Samples(files, None, is_filtered or timelines[0].confounds is not None)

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

    def confound_values(self) -> Array:
        """(kept maps, confounds), perhaps with no column."""
        if self.confounds is None:
            return np.empty((len(self), 0))
        return np.asarray(self.confounds.fillna(self.confounds.mean()).fillna(0))

    def read(self, reader: Reader, put: Callable[[int, Array], None]) -> None:
        """``put`` gets blocks of the kept, cleaned volumes with their first row, on any thread."""
        zscore = self.runs is not None and bool(reader.cleaning.standardize)
        reader = replace(reader, cleaning=without_zscoring(reader.cleaning))
        pieces = []
        start = 0
        for file in self.files.usable:
            for piece in _pieces(file, reader, zscore):
                pieces.append((start, piece))
                start += piece.n_kept

        def read_pieces(first: int, stop: int) -> None:
            for row, piece in pieces[first:stop]:
                for block in _blocks(piece, reader, zscore):
                    put(row, block)
                    row += len(block)

        is_one_series = len(pieces) == 1 or self.are_cleaned  # which has threads of its own
        if is_one_series:
            read_pieces(0, len(pieces))
        else:
            spread(read_pieces, len(pieces), grain=1)

    def has_confounds(self) -> bool:
        are_own = any(file.timeline.confounds is not None for file in self.files.usable)
        return are_own or self.confounds is not None

    def _may_be_maps(self) -> bool:
        return not any(file.files or file.timeline.runs is not None for file in self.files.usable)

    def _has_each(self, confounds: Confounds) -> bool:
        """Whether there are several files, and a table for each."""
        n_files = len(self.files.usable)
        return n_files > 1 and isinstance(confounds, list | tuple) and len(confounds) == n_files

    def _table_of(self, confounds: Any) -> pd.DataFrame | None:
        """The gaps of single maps stay, since their neighbours say nothing of them."""
        files = self.files.usable
        if self._has_each(confounds):
            pairs = zip(confounds, files, strict=True)
            table = _stacked([read_confounds(own, f.n_volumes, f.name) for own, f in pairs])
        else:
            table = read_confounds(confounds, self.n_volumes, files[0].name)
        if table is None:
            return None

        table = table.iloc[self.kept_volumes()]
        if files[0].sources[0].n_volumes == 1:
            without_gaps(table.fillna(0), files[0].name)  # which refuses infinity
            return table
        names = table.dropna(axis=1, how="all").columns
        return pd.DataFrame(without_gaps(table, files[0].name), columns=names)


def _stacked(tables: list[pd.DataFrame | None]) -> pd.DataFrame:
    columns = [None if table is None else set(table.columns) for table in tables]
    if any(own is None or own != columns[0] for own in columns):
        raise ValueError("the files' confounds differ in their columns. Give all maps the same.")
    return pd.concat(tables, ignore_index=True)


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


def _run_labels(runs: RunLabels) -> Array | None:
    if runs is None or runs is True:
        return None
    check_filled("runs", runs)
    return np.asarray(runs)


def check_filled(name: str, labels: ArrayLike) -> None:
    cells = pd.Series(np.ravel(np.asarray(labels, object)))
    blank = np.flatnonzero(cells.isna() | (cells.astype(str).str.strip() == ""))
    if len(blank):
        raise ValueError(
            f"{name} is blank for {len(blank)} volumes, the first at index {blank[0]}. Fill in "
            "every cell."
        )


def _is_cleaned(file: Run, reader: Reader, zscore: bool) -> bool:
    has_confounds = reader.cleaning.high_variance_confounds or file.timeline.confounds is not None
    return zscore or has_confounds or _detrends_or_filters(reader.cleaning)


def _pieces(file: Run, reader: Reader, zscore: bool) -> list[Run]:
    """A list of maps is cut into one piece for each thread."""
    is_in_order = (np.diff(file.timeline.kept) > 0).all()
    if len(file.sources) == 1 or _is_cleaned(file, reader, zscore) or not is_in_order:
        return [file]
    length = ceil(len(file.sources) / current_threads())
    pieces = []
    start = 0
    for first in range(0, len(file.sources), length):
        pieces.append(file.piece(file.sources[first : first + length], start))
        start += pieces[-1].n_volumes
    return pieces


def _blocks(file: Run, reader: Reader, zscore: bool) -> Iterator[Array]:
    """The file's kept volumes. One that is cleaned is held whole."""
    if _detrends_or_filters(reader.cleaning) and file.n_volumes < _FEWEST_VOLUMES:
        raise ValueError(
            f"the decoder detrends or filters, which needs a whole run, but {file.name} "
            f"has {file.n_volumes} volumes. Pass whole runs, or clean them beforehand."
        )
    kept = file.timeline.kept
    is_cleaned = _is_cleaned(file, reader, zscore)
    is_streamed = not is_cleaned and (np.diff(kept) > 0).all()
    raw = np.empty((0 if is_streamed else file.n_volumes, len(reader.sites)), np.float32)

    is_kept = file.timeline.is_kept
    start = 0
    for block in reader.blocks(file):
        # A missing value is 0, as in nilearn's maskers: that is the same in any batch.
        if not is_cleaned and not np.isfinite(block).all():
            np.nan_to_num(block, copy=False, posinf=0, neginf=0)
        volumes = slice(start, start + len(block))
        start = volumes.stop
        if is_streamed:
            yield block if is_kept[volumes].all() else block[is_kept[volumes]]
        else:
            raw[volumes] = block

    if not is_streamed:
        _clean(reader.cleaner(file), zscore, raw, raw[: len(kept)])
        yield raw[: len(kept)]


def _clean(cleaner: Cleaner, zscore: bool, raw: Array, out: Array) -> None:
    """Fill ``out`` with the kept volumes of ``raw``, cleaned. They may be the same array."""

    def clean_chunk(span: slice) -> None:
        out[:, span] = cleaner.features(raw[:, span], zscore)

    with single_blas_thread():
        spread_chunks(clean_chunk, raw.shape[1], _CHUNK, grain=2)
