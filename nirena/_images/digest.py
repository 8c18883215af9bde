"""Turn one run into what parcels are learned from: a row for each feature. A task of its own."""

import hashlib
import io
import json
import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from tqdm.auto import tqdm

from .._core.kernels import Array, spread, threads
from .._core.rows import aligned, transpose_into
from .._core.summary import leading_axes, sample_step, single_blas_thread
from .atomic import write_file
from .preparation import preparation
from .reader import Reader
from .runs import Run
from .store import Store

_CACHE_VERSION = 1


@dataclass
class Digest:
    reader: Reader
    zscore: bool
    rank: int | None  # the most columns to return; None for all volumes
    n_axes: Callable[[Run], int]  # how many of those are wanted; the cache keeps them all
    chunk_bytes: int
    max_volumes: int  # the rest of a longer run waits on disk
    keep: bool  # return the masked run too, to spare transform a second read
    cache_dir: Path | None
    n_threads: int
    progress: bool
    _spare: dict[int, Store] = field(default_factory=dict)  # by thread

    def __call__(self, run: Run) -> tuple[Array, Store | None]:
        entry = self._cache_entry(run)
        wanted = self.n_axes(run) if self.rank and run.n_kept > self.rank else None
        if entry and entry.exists():
            try:
                return np.ascontiguousarray(np.load(entry)[:, :wanted]), None
            except (ValueError, EOFError):
                pass  # damaged since; made again below
        with threads(self.n_threads), single_blas_thread():
            n_axes = self.rank if entry and wanted else wanted
            rows, store = self._compute(self.reader.complete(run), n_axes)
        if entry:
            header = io.BytesIO()
            np.lib.format.write_array_header_1_0(
                header, np.lib.format.header_data_from_array_1_0(rows)
            )
            write_file(entry, header.getvalue(), rows.data)
        return np.ascontiguousarray(rows[:, :wanted]), store if self.keep else None

    def _compute(self, run: Run, n_axes: int | None) -> tuple[Array, Store]:
        n, p = run.n_volumes, len(self.reader.sites)
        prepare, step = preparation(self.reader.cleaning, run, self.zscore), sample_step(p)
        length = len(prepare(np.arange(1, n + 1, dtype=np.float32)[:, None]))
        rows = aligned((p, min(length, n_axes or length)), np.float32)
        store, sample, axes = self._store(n, p), None, None
        if n_axes:
            sample = Store(n, -(-p // step), self.chunk_bytes, self.max_volumes)
        with tqdm(total=n, desc="Reading", unit="volume", disable=not self.progress) as bar:
            for block in self.reader.blocks(run):
                # Fresh pages are dear, and this thread would only be waiting for the next block.
                rows[p * store.filled // n : p * (store.filled + len(block)) // n, 0] = 0
                store.append(block)
                if sample:
                    sample.append(block[:, ::step])
                bar.update(len(block))
        if sample:
            chunks = (prepare(sample.chunk(c)).T for c in range(sample.n_chunks))
            axes = leading_axes(chunks, rows.shape[1], centred=self.zscore)

        def fill(start: int, stop: int) -> None:
            for c in range(start, stop):
                if axes is None:
                    transpose_into(rows[store.span(c)], prepare(store.chunk(c)))
                else:
                    np.matmul(prepare(store.chunk(c)).T, axes, out=rows[store.span(c)])

        spread(fill, store.n_chunks, grain=1)
        return rows, store

    def _store(self, n_volumes: int, n_features: int) -> Store:
        """The one that this thread used last, if that fits: its pages are no longer fresh."""
        store = self._spare.pop(threading.get_ident(), None)
        if store is None or store.n_volumes != n_volumes:
            del store
            store = Store(n_volumes, n_features, self.chunk_bytes, self.max_volumes)
        if self.rank and not self.keep:
            self._spare[threading.get_ident()] = store
        store.filled = 0
        return store

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_spare": {}}

    def _cache_entry(self, run: Run) -> Path | None:
        if self.cache_dir is None or not all(source.files for source in run.sources):
            return None
        paths = [path.resolve() for source in run.sources for path in source.files]
        stamps = [(str(p), p.stat().st_size, p.stat().st_mtime_ns) for p in paths]
        reader = self.reader
        settings = reader.cleaning.settings(), self.zscore, self.rank, repr(reader.space.key)
        facts = _CACHE_VERSION, stamps, settings, reader.sites, run.confounds, run.sample_mask
        text = json.dumps(facts, default=lambda array: np.asarray(array).tolist())
        return self.cache_dir / f"{hashlib.sha256(text.encode()).hexdigest()[:32]}.npy"
