"""Compile kernels, and spread them over threads.

Kernels release the GIL and run on an ordinary thread pool: numba's own threading layers are
unsafe after a fork or under other threads. A spread kernel takes ``(start, stop, ...)``, writes
only what belongs to that range, and computes the same bits however the ranges are cut.
"""

import os
import zlib
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from itertools import pairwise
from numbers import Integral
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Index = np.uint32  # unsigned, which spares numba a test for negative indices at every access

_n_threads: ContextVar[int] = ContextVar("n_threads", default=1)


def kernel(function: Callable[..., Any], **options: Any) -> Callable[..., Any]:
    """Compile on first use, and cache on disk if any folder is writable."""
    options |= {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    # numba names a cache after its function, and misses changes in other files, as in an upgrade.
    function.__qualname__ += f"_{_source_checksum():08x}"
    try:
        return numba.njit(function, cache=True, **options)
    except RuntimeError:
        return numba.njit(function, **options)


def helper(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function that is only called from kernels, and vanishes into them.

    It should take pointers to its arrays before it branches. Otherwise numba counts references to
    them at each call, which costs more than a distance, and threads contend for the count.
    """
    return numba.njit(function, error_model="numpy", forceinline=True, no_cpython_wrapper=True)


@helper
def filled(array: Array, value: float) -> Array:
    """In place of ``np.full`` and ``np.zeros``, which are slow to compile."""
    for i in range(len(array)):
        array[i] = value
    return array


def frozen(array: Array) -> Array:
    """A read-only view. numba would otherwise compile twice, for writable input and not."""
    view = array.view()
    view.flags.writeable = False
    return view


def count_threads(n_jobs: int | None) -> int:
    """Resolve ``n_jobs``. joblib sets OMP_NUM_THREADS in its workers, so they get their share."""
    if n_jobs is None:
        limit = os.environ.get("OMP_NUM_THREADS", "").split(",")[0].strip()
        return max(1, min(_cores(), int(limit))) if limit.isdigit() else _cores()
    if not isinstance(n_jobs, Integral) or n_jobs == 0:
        raise ValueError(f"n_jobs must be None or a non-zero integer, not {n_jobs!r}.")
    return int(n_jobs) if n_jobs > 0 else max(1, _cores() + 1 + int(n_jobs))


@contextmanager
def threads(n_jobs: int | None) -> Iterator[None]:
    """Let the kernels that this thread spreads use ``n_jobs`` threads."""
    token = _n_threads.set(count_threads(n_jobs))
    try:
        yield
    finally:
        _n_threads.reset(token)


def current_threads() -> int:
    return _n_threads.get()


def spread(function: Callable[..., Any], count: int, *args: Any, grain: int = 2048) -> list[Any]:
    """Call ``function(start, stop, *args)`` on ranges of ``grain`` or more, up to ``count``."""
    parts = max(1, min(_n_threads.get(), count // grain))
    first, *others = pairwise(count * part // parts for part in range(parts + 1))
    # The caller takes the first range, where nested calls must not wait on a busy pool.
    token = _n_threads.set(1)
    futures = [_pool(os.getpid()).submit(function, *bounds, *args) for bounds in others]
    try:
        return [function(*first, *args), *(future.result() for future in futures)]
    finally:
        _n_threads.reset(token)
        wait(futures)


def spread_chunks(function: Callable[[slice], None], count: int, width: int, grain: int) -> None:
    """Call ``function`` on each slice of ``width``. The slices do not depend on the threads."""

    def each(start: int, stop: int) -> None:
        for low in range(start * width, stop * width, width):
            function(slice(low, low + width))

    spread(each, -(-count // width), grain=grain)


def pack(spans: list[tuple[int, int]], *arrays: Array) -> list[Array]:
    """Close the gaps between the spans that the ranges of a spread kernel have filled."""
    end = 0
    for start, stop in spans:
        for array in arrays:
            array[end : end + stop - start] = array[start:stop]
        end += stop - start
    return [array[:end] for array in arrays]


@cache
def _source_checksum() -> int:
    paths = sorted(Path(__file__).parent.glob("*.py"))
    return zlib.crc32(b"".join(path.read_bytes() for path in paths))


def _cores() -> int:
    from joblib import cpu_count

    return int(cpu_count())


@cache
def _pool(pid: int) -> ThreadPoolExecutor:
    """One pool for each process: a forked child inherits the pool but not its threads."""
    return ThreadPoolExecutor(os.cpu_count(), thread_name_prefix="nirena")
