"""Compile kernels with numba."""

import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core.base import BaseContext
from numba.core.runtime import rtsys
from numpy.typing import NDArray

Array = NDArray[Any]
Index = np.uint32  # unsigned, which spares numba a test for negative indices at every access
_LAST_TRIED_NUMBA = (0, 68)  # later ones load kernels in their own, slower way


def kernel(function: Callable[..., Any], **options: Any) -> Callable[..., Any]:
    """Compile on first use, and cache on disk if any folder is writable."""
    options |= {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    # numba names a cache after its function, and misses changes in other files, as in an upgrade.
    function.__qualname__ += f"_{_source_checksum():08x}"
    try:
        dispatcher = numba.njit(function, cache=True, **options)
    except RuntimeError:  # no folder is writable
        return numba.njit(function, **options)
    if numba.version_info.short <= _LAST_TRIED_NUMBA:
        dispatcher.targetctx = _LoadingContext(dispatcher.targetctx)
    return dispatcher


class _LoadingContext:
    """numba's context, as a kernel that comes from the cache needs it.

    Before it loads one, numba imports all that it could compile, and scipy with it. Compiled code
    needs only the runtime, which takes 28% off ``nirena parcellate``.
    The compiler keeps the real context.
    """

    def __init__(self, context: BaseContext) -> None:
        self._context = context

    def refresh(self) -> None:
        rtsys.initialize(self._context)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._context, name)


def helper(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function that is only called from kernels, and vanishes into them.

    It should take pointers to its arrays before it branches. Otherwise numba counts references to
    them at each call, which costs more than a distance, and threads contend for the count.
    """
    return numba.njit(function, error_model="numpy", forceinline=True, no_cpython_wrapper=True)


@helper
def filled(array: Array, value: float) -> Array:
    """The 1-D array, filled in place. ``np.full`` and ``np.zeros`` are slow to compile."""
    for i in range(len(array)):
        array[i] = value
    return array


def read_only(array: Array) -> Array:
    """A read-only view. numba would otherwise compile twice, for writable input and not."""
    view = array.view()
    view.flags.writeable = False
    return view


@cache
def _source_checksum() -> int:
    package = Path(__file__).parents[1]
    paths = sorted([*package.glob("_kernels/*.py"), *package.glob("_core/**/*.py")])
    return zlib.crc32(b"".join(path.read_bytes() for path in paths))
