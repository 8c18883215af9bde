"""Do one task for each run, and pass its warnings and errors on to the user."""

import sys
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import replace
from typing import TypeVar

from .._arguments.warning_log import warn
from .._reading.runs import Run, Runs, skip_or_raise
from .progress import progress
from .workers import Attempt, attempt_each

Result = TypeVar("Result")
SMALL_RESULTS = 16  # how many may wait, where a result is only a few signals


def map_runs(
    task: Callable[[Run], Result],
    runs: Runs,
    workers: int,
    n_waiting: int,
    verbose: int,
    left_out: list[tuple[str, str]] | None = None,
) -> Iterator[tuple[Run, Result]]:
    """Each run with its result, in order.

    A run that fails is skipped, unless it is alone, and ``left_out`` gets its name and error.
    """
    if len(runs.usable) == 1:
        runs = replace(runs, skips_errors=False)
    for run, result in attempt_runs(task, runs, workers, n_waiting, verbose):
        if not isinstance(result, Exception):
            yield run, result
        elif left_out is not None:
            left_out.append((run.name, str(result)))


def attempt_runs(
    task: Callable[[Run], Result], runs: Runs, workers: int, n_waiting: int, verbose: int
) -> Iterator[tuple[Run, Result | Exception]]:
    """Each run with its result, or with the error that it was skipped for.

    At most ``workers + n_waiting`` results are held at once.
    """
    usable = runs.usable
    are_held = all(run.held for run in usable)  # so that nothing is left to share among workers
    if are_held or (len(usable) == 1 and not runs.skips_errors):
        with progress(len(usable), "run", verbose and not sys.stderr.isatty()) as advance:
            for run in usable:
                yield run, task(run)
                advance(1, run.name)
        return

    attempts = attempt_each(task, usable, workers, n_waiting)
    with closing(attempts), progress(len(usable), "run", verbose) as advance:
        for run in usable:
            # Only the caller holds a result once it has it, and so can free it.
            yield run, _unpacked(next(attempts), runs.skips_errors)
            advance(1, run.name)


def _unpacked(attempt: Attempt[Result], skips_errors: bool) -> Result | Exception:
    """Repeats the worker's warnings here, and its error unless that is skipped."""
    for message in attempt.warnings:
        warn(message)
    if isinstance(attempt.result, Exception):
        skip_or_raise(attempt.result, skips_errors)
    return attempt.result
