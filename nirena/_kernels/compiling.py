"""Compile kernels with numba."""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numpy.typing import NDArray

from .caching import KernelCache

Array = NDArray[Any]
Index = np.uint32  # unsigned, which spares numba a test for negative indices at every access


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile on first use, and keep the result on disk."""
    dispatcher = numba.njit(function, nogil=True, error_model="numpy", no_cfunc_wrapper=True)
    dispatcher._cache = KernelCache(function)
    return dispatcher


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
