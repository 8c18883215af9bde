"""Spread work over threads.

Kernels release the GIL and run on an ordinary thread pool: numba's own threading layers are
unsafe after a fork or under other threads. A spread kernel takes ``(start, stop, ...)``, writes
only what belongs to that range, and computes the same bits however the ranges are cut.
"""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar
from functools import cache
from itertools import pairwise
from numbers import Integral
from typing import Any

from .._arguments.machine import count_cores, default_threads
from .blas import blas_threads
from .compiling import Array

_n_threads: ContextVar[int] = ContextVar("n_threads", default=1)


def count_threads(n_jobs: int | None) -> int:
    """The number of threads that ``n_jobs`` stands for. -1 is all cores, -2 all but one."""
    if n_jobs is None:
        return default_threads()
    if not isinstance(n_jobs, Integral) or n_jobs == 0:
        raise ValueError(f"n_jobs must be None or a non-zero integer, not {n_jobs!r}.")
    if n_jobs > 0:
        return int(n_jobs)
    return max(1, count_cores() + 1 + int(n_jobs))


@contextmanager
def threads(n_jobs: int | None) -> Iterator[None]:
    """Let the kernels that this thread spreads use ``n_jobs`` threads, and BLAS no more."""
    count = count_threads(n_jobs)
    token = _n_threads.set(count)
    try:
        with blas_threads(count) if count < (os.cpu_count() or 1) else nullcontext():
            yield
    finally:
        _n_threads.reset(token)


def current_threads() -> int:
    """How many threads ``spread`` may use here."""
    return _n_threads.get()


def spread(function: Callable[..., Any], count: int, *args: Any, grain: int = 2048) -> list[Any]:
    """The results of ``function(start, stop, *args)`` on ranges that cover ``range(count)``.

    There is one range for each thread, or fewer where a range would be shorter than ``grain``.
    """
    n_ranges = max(1, min(_n_threads.get(), count // grain))
    bounds = [count * index // n_ranges for index in range(n_ranges + 1)]
    first_range, *other_ranges = pairwise(bounds)

    # The caller takes the first range, where nested calls must not wait on a busy pool.
    token = _n_threads.set(1)
    futures = [
        _pool(os.getpid()).submit(function, start, stop, *args) for start, stop in other_ranges
    ]
    try:
        first_result = function(*first_range, *args)
        other_results = [future.result() for future in futures]
        return [first_result, *other_results]
    finally:
        _n_threads.reset(token)
        wait(futures)


def spread_chunks(function: Callable[[slice], None], count: int, width: int, grain: int) -> None:
    """Call ``function`` on each slice of ``width``. The slices do not depend on the threads."""

    def call_on_chunks(first_chunk: int, stop_chunk: int) -> None:
        for start in range(first_chunk * width, stop_chunk * width, width):
            function(slice(start, start + width))

    n_chunks = (count + width - 1) // width
    spread(call_on_chunks, n_chunks, grain=grain)


def pack(spans: list[tuple[int, int]], *arrays: Array) -> list[Array]:
    """Views of the arrays with only the spans that the ranges of a spread kernel have filled.

    The gaps between the spans are closed in place.
    """
    n_packed = 0
    for start, stop in spans:
        length = stop - start
        for array in arrays:
            array[n_packed : n_packed + length] = array[start:stop]
        n_packed += length
    return [array[:n_packed] for array in arrays]


@cache
def _pool(pid: int) -> ThreadPoolExecutor:
    """One pool for each process: a forked child inherits the pool but not its threads."""
    return ThreadPoolExecutor(os.cpu_count(), thread_name_prefix="nirena")
