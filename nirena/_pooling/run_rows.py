"""Turn one run into what parcels are learned from: a row for each feature."""

from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from .._core.principal_axes import leading_axes, sample_step
from .._kernels.blas import single_blas_thread
from .._kernels.compiling import Array
from .._kernels.rows import aligned, transpose_into
from .._kernels.threads import current_threads, spread
from .._reading.masked_run import MaskedRun
from .._reading.reader import Reader
from .._reading.runs import Run
from .budget import Budget
from .cache import Cache, recall, remember
from .holding import SpareRun, empty_run
from .in_place import RunInRows
from .progress import progress


class RunSummary(NamedTuple):
    """A run's (features, volumes or axes), and its masked volumes if they are to be kept."""

    rows: Array
    held: MaskedRun | None
    is_in_place: bool = False  # whether the rows were written where ``places`` had room


@dataclass(frozen=True)
class Summarizer:
    """The task that a worker is sent, to be called with a run."""

    reader: Reader
    zscore: bool
    budget: Budget
    cache: Cache
    verbose: bool
    marks_missing: bool  # whether blank features are to be zero, even after smoothing
    places: dict[int, Array]  # by a run's index: where its rows go, if there is room for them yet
    spare: SpareRun = field(default_factory=SpareRun)

    def __call__(self, run: Run) -> RunSummary:
        rank = self.budget.rank
        n_axes = self.budget.share(run.n_volumes) if rank and run.n_kept > rank else None
        entry = self.cache.entry(run, self.reader, (self.zscore, rank, self.marks_missing))
        rows = recall(entry) if entry else None
        held = None
        is_in_place = rows is None and run.index in self.places
        if rows is None:
            # The cache keeps all axes, as a run's share depends on the other runs.
            with single_blas_thread():
                rows, held, _ = self._summarise(run, rank if entry and n_axes else n_axes)
            if entry:
                remember(entry, np.ascontiguousarray(rows))
        if n_axes:
            rows = np.ascontiguousarray(rows[:, :n_axes])
        return RunSummary(rows, held if self.budget.keep else None, is_in_place)

    def _summarise(self, run: Run, n_axes: int | None) -> RunSummary:
        """All kept volumes, or their ``n_axes`` leading principal axes."""
        n_columns = min(run.n_kept, n_axes or run.n_kept)
        rows = self.places.get(run.index)
        if rows is None and not n_axes and self._needs_no_cleaning(run):
            return self._read_in_place(run)
        if rows is None:
            rows = aligned((len(self.reader.sites), n_columns), np.float32)
        held, sample = self._read(run, rows, with_sample=bool(n_axes))
        held.coverage.warn_if_low(run.name)
        clean = partial(held.cleaner.features, scaled=self.zscore)

        axes = None
        if sample:
            axes = leading_axes(
                lambda: (clean(sample.chunk(chunk)).T for chunk in range(sample.n_chunks)),
                run.n_kept,
                n_columns,
                centred=self.zscore,
            )

        def fill(start: int, stop: int) -> None:
            for chunk in range(start, stop):
                signals = clean(held.chunk(chunk))
                if axes is None:
                    transpose_into(rows[held.span(chunk)], signals)
                else:
                    np.matmul(signals.T, axes, out=rows[held.span(chunk)])

        spread(fill, held.n_chunks, grain=1)
        if self.marks_missing:
            rows[held.coverage.is_blank] = 0
        return RunSummary(rows, held)

    def _needs_no_cleaning(self, run: Run) -> bool:
        """Beyond the z-scores of a fit, and with all volumes in their order."""
        cleaning = self.reader.cleaning
        if run.held or self.marks_missing or cleaning.high_variance_confounds:
            return False
        is_whole = run.timeline.sample_mask is None and run.timeline.runs is None
        is_plain = self.zscore or not cleaning.standardize
        return is_whole and is_plain and run.n_volumes > 1 and self.reader.cleaner(run).is_idle

    def _read_in_place(self, run: Run) -> RunSummary:
        held = RunInRows(self.reader, run.n_volumes, self.budget.chunk_bytes)
        held.cleaner = self.reader.cleaner(run)
        blocks, held.coverage = self.reader.read(run)
        with progress(run.n_volumes, "volume", self.verbose) as advance:
            for block in blocks:
                held.append(block)
                advance(len(block), run.name)
        held.coverage.warn_if_low(run.name)
        held.turn(self.zscore)
        return RunSummary(held.rows, held)

    def _read(self, run: Run, rows: Array, with_sample: bool) -> tuple[MaskedRun, MaskedRun | None]:
        """The masked run, and some of its features to find axes from. Touches ``rows``."""
        is_held = run.held and run.held.holds_exactly(self.reader.space, self.reader.sites)
        if run.held and is_held and not with_sample:
            return run.held, None
        step = sample_step(len(rows))
        held = self.spare.or_new(self.reader, run.n_volumes, self.budget)
        if self.budget.rank and not self.budget.keep:
            self.spare.keep(held)
        sample = None
        if with_sample:
            thinned = replace(self.reader, sites=self.reader.sites[::step])
            sample = empty_run(thinned, run.n_volumes, self.budget)
        blocks, held.coverage = self.reader.read(run)

        with (
            progress(run.n_volumes, "volume", self.verbose) as advance,
            ThreadPoolExecutor(1) as aside,
        ):
            # Confounds that come from the images are found meanwhile, in passes of their own.
            cleaner = aside.submit(copy_context().run, self.reader.cleaner, run)
            if current_threads() == 1:
                cleaner.result()
            for block in blocks:
                # Fresh pages are dear, and this thread would only be waiting for the next block.
                first = len(rows) * held.n_filled // run.n_volumes
                held.append(block)
                rows[first : len(rows) * held.n_filled // run.n_volumes, 0] = 0
                if sample:
                    sample.append(block[:, ::step])
                advance(len(block), run.name)
        held.cleaner = cleaner.result()
        return held, sample
