"""Pool any number of runs within a memory budget, locally or on the active joblib backend."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from joblib import Parallel, delayed, effective_n_jobs
from tqdm.auto import tqdm

from .._core.kernels import Array, current_threads
from .._core.summary import compress
from .digest import Digest
from .reader import Reader
from .runs import BAD_FILE, Run, Runs
from .store import Store

# Memory is counted in volumes: one float32 for each feature.
_GRAPH = 50
_RANK, _LEAST_SHARE, _LEAST_RANK = 128, 64, 32
_SUMMARIES = 5  # the pool's, two waiting to join it, the merged one, and working room


def parse_bytes(size: Any) -> int:
    found = re.fullmatch(r"(\d+\.?\d*(?:e\+?\d+)?) *(?:([kmgt])(i?))?b?", str(size).strip().lower())
    if not found:
        raise ValueError(f"max_memory must be a number of bytes or like '2GB', not {size!r}.")
    return int(float(found[1]) * (1024 if found[3] else 1000) ** " kmgt".index(found[2] or " "))


@dataclass
class Cohort:
    """The volumes of all runs so far if they fit the budget, or else their summary."""

    reader: Reader
    zscore: bool
    max_memory: Any
    peak: float  # what the fit takes at its height, in multiples of its input
    cache_dir: Any = None
    verbose: int = 0
    least_rank: int = _LEAST_RANK
    parts: list[Array] = field(default_factory=list)
    exact: bool = True
    read: tuple[tuple[str, int], ...] = ()  # the name and length of each run
    skipped: tuple[str, ...] = ()
    confounds: bool = False  # whether any run had some

    def __post_init__(self) -> None:
        self.volume_bytes = 4 * len(self.reader.sites)
        self.room = parse_bytes(self.max_memory) // self.volume_bytes - _GRAPH
        self.rank = min(max(_RANK, self.least_rank), self.room // _SUMMARIES)
        self.chunk_bytes = min(2**23, self.room * self.volume_bytes // 64)

    def add(self, runs: Runs, keep: bool = False) -> dict[int, Store]:
        """Read each run once. With ``keep``, return them by ``id`` if they can be held."""
        lengths = [run.n_volumes for run in runs.good]
        total = sum(lengths) + sum(part.shape[1] for part in self.parts)
        alone = len(lengths) == 1 and not self.parts
        needed = total * (self.peak if alone else max(self.peak, 2))  # joining parts copies them
        self.exact = self.exact and needed <= self.room
        if not self.exact and self.rank < self.least_rank:
            least = (
                min(_SUMMARIES * self.least_rank, np.ceil(needed)) + _GRAPH
            ) * self.volume_bytes
            megabytes = np.ceil(least / 1e4) / 100
            raise ValueError(
                f"max_memory={self.max_memory!r} is too small for a mask of "
                f"{len(self.reader.sites)} features. Pass at least '{megabytes}MB'."
            )
        if not self.exact and total - sum(lengths) > self.rank:
            self.parts = [compress(self.parts, self.rank)]

        workers = count_workers(runs, current_threads())
        if not self.exact:  # what they return waits here
            workers = max(1, min(workers, self.room // self.rank - _SUMMARIES + 1))
        free = self.room - (total if self.exact else (workers + _SUMMARIES - 2) * self.rank)
        keep_all = keep and needed + total <= self.room
        if self.cache_dir is not None:
            Path(self.cache_dir).expanduser().mkdir(parents=True, exist_ok=True)
        digest = Digest(
            self.reader,
            self.zscore,
            rank=None if self.exact else self.rank,
            n_axes=partial(_share, self.rank, max(_LEAST_SHARE, self.least_rank), sum(lengths)),
            chunk_bytes=self.chunk_bytes,
            max_volumes=int(self.room - needed if keep and not keep_all else 0.8 * free / workers),
            keep=keep_all or (keep and len(lengths) == 1),
            cache_dir=None
            if self.cache_dir is None
            else Path(self.cache_dir).expanduser().resolve(),
            n_threads=max(1, current_threads() // workers),
            progress=bool(self.verbose) and len(lengths) == 1,
        )
        stores = {}
        for run, (rows, store) in map_runs(digest, runs, workers, self.verbose):
            self.parts.append(rows)
            del rows
            if store:
                stores[id(run)] = store
            if not self.exact and sum(part.shape[1] for part in self.parts) >= 2 * self.rank:
                self.parts = [compress(self.parts, self.rank)]
        self.read += tuple((run.name, run.n_kept) for run in runs.good)
        self.skipped += tuple(runs.skipped)
        self.confounds |= any(run.confounds is not None for run in runs.good)
        return stores

    def matrix(self) -> Array:
        """Fortran-ordered (volumes or axes, features)."""
        if len(self.parts) > 1:
            self.parts = [np.hstack(self.parts) if self.exact else compress(self.parts, self.rank)]
        return self.parts[0].T


def _share(rank: int, least: int, total: int, run: Run) -> int:
    """The axes that a run brings. By length, the runs offer twice what the summary will keep."""
    return min(rank, max(least, -(-2 * rank * run.n_volumes // total)))


def count_workers(runs: Runs, n_threads: int) -> int:
    """A remote backend says how many workers it has; the default one says 1."""
    return min(len(runs.good) or 1, max(n_threads, int(effective_n_jobs(None))))


def map_runs(
    task: Callable[[Run], Any], runs: Runs, workers: int, verbose: int
) -> Iterator[tuple[Run, Any]]:
    """Results in the order of the runs. They come in waves, so at most ``workers`` ever wait."""
    good = runs.good
    if len(good) == 1 and not (runs.skip and runs.optional):
        yield good[0], task(good[0])
        return
    n_jobs = max(workers, effective_n_jobs(None))  # with 1, joblib would bypass a remote backend
    with (
        Parallel(n_jobs, prefer="threads", batch_size=1, max_nbytes=None) as parallel,
        tqdm(total=len(good), unit="run", disable=not verbose) as bar,
    ):
        for start in range(0, len(good), workers):
            wave = good[start : start + workers]
            results = parallel(delayed(_attempt)(task, run) for run in wave)
            for run in wave:
                if isinstance(results[0], Exception):
                    runs.reject(run, results.pop(0))
                else:
                    yield run, results.pop(0)
                bar.update()


def _attempt(task: Callable[[Run], Any], run: Run) -> Any:
    try:
        return task(run)
    except BAD_FILE as error:
        return error
