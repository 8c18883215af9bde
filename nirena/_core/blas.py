"""Hold BLAS to one thread, while our own threads share the work."""

import sys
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
    def impose(controller: ThreadpoolController) -> "_BlasLimit":
        owner = ThreadPoolExecutor(1)
        limiter = owner.submit(controller.limit, limits=1, user_api="blas").result()
        return _BlasLimit(owner, limiter.restore_original_limits)

    def lift(self) -> None:
        with self.owner:
            self.owner.submit(self.restore).result()


_lock = threading.Lock()
_holders: list[ThreadpoolController] = []  # once for each caller that needs a limit
_limits: dict[ThreadpoolController, _BlasLimit] = {}  # those in force, oldest first


@contextmanager
def single_blas_thread() -> Iterator[None]:
    """Keep BLAS to one thread, since its rounding depends on their number.

    The limit is global, so the first caller in sets it and the last one out lifts it. scipy has a
    BLAS of its own, which is slow to import: whoever imports it late must ask again after that.
    """
    controller = _controller(with_scipy="scipy.linalg" in sys.modules)
    with _lock:
        if controller not in _limits:
            _limits[controller] = _BlasLimit.impose(controller)
        _holders.append(controller)
    try:
        yield
    finally:
        with _lock:
            _holders.pop()
            while _limits and not _holders:
                _, newest = _limits.popitem()
                newest.lift()


@cache
def _controller(with_scipy: bool) -> ThreadpoolController:
    """It knows only the libraries that are loaded."""
    if with_scipy:
        import_module("scipy.linalg")  # which waits, if another thread has only begun to
    return ThreadpoolController()
