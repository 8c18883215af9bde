"""Turn one run into what parcels are learned from: a row for each feature."""

import threading
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np

from .._core.kernels import Array, current_threads, spread
from .._core.rows import aligned, transpose_into
from .._core.summary import leading_axes, sample_step, single_blas_thread
from .._reading.coverage import check_coverage
from .._reading.masked_run import MaskedRun
from .._reading.reader import Reader
from .._reading.runs import Run
from .budget import Budget
from .cache import Cache, recall, remember
from .progress import progress


class RunSummary(NamedTuple):
    """A run's rows, and its masked volumes if they are to be kept."""

    rows: Array
    store: MaskedRun | None


class _Shelf(threading.local):
    """The store that a thread used last. Its pages are no longer fresh, which saves time."""

    store: MaskedRun | None = None

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return _Shelf, ()


@dataclass(frozen=True)
class Summarizer:
    """The task that a worker is sent, to be called with a run."""

    reader: Reader
    zscore: bool
    budget: Budget
    cache: Cache
    verbose: bool
    marks_missing: bool  # whether blank features are to be zero, even after smoothing
    shelf: _Shelf = field(default_factory=_Shelf)

    def __call__(self, run: Run) -> RunSummary:
        rank, store = self.budget.rank, None
        wanted = self.budget.share(run.n_volumes) if rank and run.n_kept > rank else None
        entry = self.cache.entry(run, self.reader, (self.zscore, rank, self.marks_missing))
        if not entry or (rows := recall(entry)) is None:
            # The cache keeps all axes, as a run's share depends on the other runs.
            with single_blas_thread():
                rows, store = self._compute(run, rank if entry and wanted else wanted)
            if entry:
                remember(entry, rows)
        return RunSummary(
            np.ascontiguousarray(rows[:, :wanted]), store if self.budget.keep else None
        )

    def _compute(self, run: Run, n_axes: int | None) -> RunSummary:
        n, p, length = run.n_volumes, len(self.reader.sites), run.n_kept
        rows, step = aligned((p, min(length, n_axes or length)), np.float32), sample_step(p)
        store, sample, axes = self._store(n, p), None, None
        if n_axes:
            sample = MaskedRun(n, -(-p // step), self.budget.chunk_bytes, self.budget.max_volumes)
        store.coverage = coverage = self.reader.coverage(run)
        with progress(n, "volume", self.verbose) as advance, ThreadPoolExecutor(1) as aside:
            # Confounds that come from the images are found meanwhile, in passes of their own.
            cleaner = aside.submit(copy_context().run, self.reader.cleaner, run)
            if current_threads() == 1:
                cleaner.result()
            for block in self.reader.blocks(run, coverage):
                # Fresh pages are dear, and this thread would only be waiting for the next block.
                rows[p * store.filled // n : p * (store.filled + len(block)) // n, 0] = 0
                store.append(block)
                if sample:
                    sample.append(block[:, ::step])
                advance(len(block), run.name)
        store.cleaner = cleaner.result()
        prepare = partial(store.cleaner.features, scaled=self.zscore)
        check_coverage(run, coverage)
        if sample:
            axes = leading_axes(
                lambda: (prepare(sample.chunk(c)).T for c in range(sample.n_chunks)),
                length,
                rows.shape[1],
                centred=self.zscore,
            )

        def fill(start: int, stop: int) -> None:
            for c in range(start, stop):
                if axes is None:
                    transpose_into(rows[store.span(c)], prepare(store.chunk(c)))
                else:
                    np.matmul(prepare(store.chunk(c)).T, axes, out=rows[store.span(c)])

        spread(fill, store.n_chunks, grain=1)
        if self.marks_missing:
            rows[coverage.blank] = 0
        return RunSummary(rows, store)

    def _store(self, n_volumes: int, n_features: int) -> MaskedRun:
        store, self.shelf.store = self.shelf.store, None
        if store is None or store.n_volumes != n_volumes:
            del store
            store = MaskedRun(
                n_volumes, n_features, self.budget.chunk_bytes, self.budget.max_volumes
            )
        if self.budget.rank and not self.budget.keep:
            self.shelf.store = store
        store.filled = 0
        return store
