"""Hold BLAS to our share of the cores, or to one thread while our own threads share the work."""

import sys
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from functools import cache
from importlib import import_module

from threadpoolctl import LibController, ThreadpoolController


class _BlasLimit:
    """The least of the counts that its holders have asked for.

    threadpoolctl obeys only the thread that set a limit, for as long as that thread lives. So one
    is started to set the limit and to lift it, and then ends.
    """

    def __init__(self) -> None:
        self._counts: list[int] = []
        self._owner: ThreadPoolExecutor | None = None
        self._libraries: dict[str, tuple[LibController, int]] = {}  # with their own counts
        self._in_force: tuple[int | None, int] = None, 0  # the limit, and for how many libraries

    def add(self, count: int, controller: ThreadpoolController) -> None:
        for library in controller.select(user_api="blas").lib_controllers:
            if library.filepath not in self._libraries:
                self._libraries[library.filepath] = library, library.num_threads or 1
        self._counts.append(count)
        self._apply()

    def remove(self, count: int) -> None:
        self._counts.remove(count)
        self._apply()
        if not self._counts and self._owner:
            self._owner.shutdown()
            self._owner = None
            self._libraries.clear()

    def _apply(self) -> None:
        limit = min(self._counts, default=None)
        if self._in_force == (limit, len(self._libraries)):
            return
        self._in_force = limit, len(self._libraries)
        self._owner = self._owner or ThreadPoolExecutor(1)
        for library, own_count in self._libraries.values():
            self._owner.submit(library.set_num_threads, min(own_count, limit or own_count)).result()


_lock = threading.Lock()
_limit = _BlasLimit()


@contextmanager
def blas_threads(count: int) -> Iterator[None]:
    """The limit is global, so it holds until the last caller is out.

    scipy has a BLAS of its own, which is slow to import: whoever imports it late must ask again.
    """
    controller = _controller(with_scipy="scipy.linalg" in sys.modules)
    with _lock:
        _limit.add(count, controller)
    try:
        yield
    finally:
        with _lock:
            _limit.remove(count)


def single_blas_thread() -> AbstractContextManager[None]:
    """For results that must not depend on the cores, as BLAS's rounding does."""
    return blas_threads(1)


@cache
def _controller(with_scipy: bool) -> ThreadpoolController:
    """It knows only the libraries that are loaded."""
    if with_scipy:
        import_module("scipy.linalg")  # which waits, if another thread has only begun to
    return ThreadpoolController()
