"""Hold BLAS to one thread, while our own threads share the work."""

import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from importlib import import_module

from threadpoolctl import ThreadpoolController


class _BlasLimit:
    """A limit of one BLAS thread.

    threadpoolctl obeys only the thread that set a limit, for as long as that thread lives. So one
    is started to set the limit and to lift it, and then ends.
    """

    def __init__(self) -> None:
        self._owner = ThreadPoolExecutor(1)
        self._restorers: dict[ThreadpoolController, Callable[[], None]] = {}

    def cover(self, controller: ThreadpoolController) -> None:
        if controller not in self._restorers:
            limiter = self._owner.submit(controller.limit, limits=1, user_api="blas").result()
            self._restorers[controller] = limiter.restore_original_limits

    def lift(self) -> None:
        with self._owner:
            for restore in reversed(self._restorers.values()):
                self._owner.submit(restore).result()


_lock = threading.Lock()
_holds: list[_BlasLimit] = []  # the limit in force, once for each caller that needs it


@contextmanager
def single_blas_thread() -> Iterator[None]:
    """Keep BLAS to one thread, since its rounding depends on their number.

    The limit is global, so the first caller in sets it and the last one out lifts it. scipy has a
    BLAS of its own, which is slow to import: whoever imports it late must ask again after that.
    """
    controller = _controller(with_scipy="scipy.linalg" in sys.modules)
    with _lock:
        limit = _holds[0] if _holds else _BlasLimit()
        limit.cover(controller)
        _holds.append(limit)
    try:
        yield
    finally:
        with _lock:
            _holds.pop()
            if not _holds:
                limit.lift()


@cache
def _controller(with_scipy: bool) -> ThreadpoolController:
    """It knows only the libraries that are loaded."""
    if with_scipy:
        import_module("scipy.linalg")  # which waits, if another thread has only begun to
    return ThreadpoolController()
