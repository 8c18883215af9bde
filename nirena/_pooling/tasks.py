"""Do one task for each run, on local threads or on the active joblib backend."""

import sys
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import TypeVar

from joblib import Parallel, delayed, effective_n_jobs

from .._arguments.warning_log import collect_warnings, warn
from .._core.threads import current_threads, threads
from .._reading.runs import BAD_FILE, Run, Runs, skip_or_raise
from .progress import progress

Result = TypeVar("Result")


def count_workers(runs: Runs) -> int:
    """A remote backend says how many workers it has; the default one says 1."""
    return min(len(runs.usable) or 1, max(current_threads(), int(effective_n_jobs(None))))


def map_runs(
    task: Callable[[Run], Result], runs: Runs, workers: int, verbose: int
) -> Iterator[tuple[Run, Result]]:
    """Each run with its result, in order. A run that fails is skipped, unless it is alone."""
    if len(runs.usable) == 1:
        runs = replace(runs, skips_errors=False)
    for run, result in attempt_runs(task, runs, workers, verbose):
        if not isinstance(result, Exception):
            yield run, result


def attempt_runs(
    task: Callable[[Run], Result], runs: Runs, workers: int, verbose: int
) -> Iterator[tuple[Run, Result | Exception]]:
    """Each run with its result, or with the error that it was skipped for.

    They come in waves, so at most ``workers`` results ever wait.
    """
    usable = runs.usable
    if len(usable) == 1 and not runs.skips_errors:
        with progress(1, "run", verbose and not sys.stderr.isatty()) as advance:
            yield usable[0], task(usable[0])
            advance(1, usable[0].name)
        return

    n_threads = max(1, current_threads() // workers)
    n_jobs = max(workers, effective_n_jobs(None))  # with 1, joblib would bypass a remote backend
    with (
        Parallel(n_jobs, prefer="threads", batch_size=1, max_nbytes=None) as parallel,
        progress(len(usable), "run", verbose) as advance,
    ):
        for start in range(0, len(usable), workers):
            wave = usable[start : start + workers]
            attempts = parallel(delayed(_attempt)(task, run, n_threads) for run in wave)
            for run in wave:
                # Only the caller holds a result once it has it, and so can free it.
                yield run, _unpacked(attempts.pop(0), runs.skips_errors)
                advance(1, run.name)


def _unpacked(attempt: tuple[Result | Exception, list[str]], skips: bool) -> Result | Exception:
    """Repeats the worker's warnings here, and its error unless that is skipped."""
    result, warnings = attempt
    for message in warnings:
        warn(message)
    if isinstance(result, Exception):
        skip_or_raise(result, skips)
    return result


def _attempt(
    task: Callable[[Run], Result], run: Run, n_threads: int
) -> tuple[Result | Exception, list[str]]:
    """Errors and warnings travel back with the result, as a worker may be on another machine."""
    with threads(n_threads), collect_warnings(quiet=True) as warnings:
        try:
            return task(run), warnings
        except BAD_FILE as error:
            return error, warnings
