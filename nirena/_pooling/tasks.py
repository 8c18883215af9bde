"""Do one task for each run, on local threads or on the active joblib backend."""

import sys
from collections.abc import Callable, Iterator
from typing import TypeVar

from joblib import Parallel, delayed, effective_n_jobs

from .._arguments.warning_log import collect_warnings, warn
from .._core.kernels import current_threads, threads
from .._reading.runs import BAD_FILE, Run, Runs
from .progress import progress

Result = TypeVar("Result")


def count_workers(runs: Runs) -> int:
    """A remote backend says how many workers it has; the default one says 1."""
    return min(len(runs.good) or 1, max(current_threads(), int(effective_n_jobs(None))))


def map_runs(
    task: Callable[[Run], Result], runs: Runs, workers: int, verbose: int
) -> Iterator[tuple[Run, Result]]:
    """Results in the order of the runs. They come in waves, so at most ``workers`` ever wait."""
    good, n_threads = runs.good, max(1, current_threads() // workers)
    if len(good) == 1 and not (runs.skip and runs.optional):
        with progress(1, "run", verbose and not sys.stderr.isatty()) as advance:
            yield good[0], task(good[0])
            advance(1, good[0].name)
        return
    n_jobs = max(workers, effective_n_jobs(None))  # with 1, joblib would bypass a remote backend
    with (
        Parallel(n_jobs, prefer="threads", batch_size=1, max_nbytes=None) as parallel,
        progress(len(good), "run", verbose) as advance,
    ):
        for start in range(0, len(good), workers):
            wave = good[start : start + workers]
            attempts = parallel(delayed(_attempt)(task, run, n_threads) for run in wave)
            for note in (note for _, notes in attempts for note in notes):
                warn(note)
            # Only the caller holds a result once it has it, and so can free it.
            results = [result for result, _ in attempts]
            del attempts
            for run in wave:
                if isinstance(results[0], Exception):
                    runs.reject(run, results.pop(0))
                else:
                    yield run, results.pop(0)
                advance(1, run.name)


def _attempt(
    task: Callable[[Run], Result], run: Run, n_threads: int
) -> tuple[Result | Exception, list[str]]:
    """Errors and warnings travel back with the result, as a worker may be on another machine."""
    with threads(n_threads), collect_warnings(quiet=True) as notes:
        try:
            return task(run), notes
        except BAD_FILE as error:
            return error, notes
