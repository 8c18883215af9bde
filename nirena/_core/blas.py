"""Hold BLAS to one thread, while our own threads share the work."""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from importlib import import_module
from typing import NamedTuple

from threadpoolctl import ThreadpoolController


class _BlasLimit(NamedTuple):
    """A limit of one BLAS thread.

    threadpoolctl obeys only the thread that set a limit, for as long as that thread lives. So one
    is started to set the limit and to lift it, and then ends.
    """

    owner: ThreadPoolExecutor
    restore: Callable[[], None]

    @staticmethod
    def impose() -> "_BlasLimit":
        owner = ThreadPoolExecutor(1)
        limiter = owner.submit(_controller().limit, limits=1, user_api="blas").result()
        return _BlasLimit(owner, limiter.restore_original_limits)

    def lift(self) -> None:
        with self.owner:
            self.owner.submit(self.restore).result()


_lock = threading.Lock()
_holds: list[_BlasLimit] = []  # the limit in force, once for each caller that needs it


@contextmanager
def single_blas_thread() -> Iterator[None]:
    """Keep BLAS to one thread, since its rounding depends on their number.

    The limit is global, so the first caller in sets it and the last one out lifts it.
    """
    with _lock:
        limit = _holds[0] if _holds else _BlasLimit.impose()
        _holds.append(limit)
    try:
        yield
    finally:
        with _lock:
            _holds.pop()
            if not _holds:
                limit.lift()


@cache
def _controller() -> ThreadpoolController:
    """It knows only the libraries that are loaded, and numba loads scipy's BLAS in any case."""
    import_module("scipy.linalg")
    return ThreadpoolController()
