"""A fixed-size summary of the time axis.

Distances between features are sums over volumes, so they survive any rotation of that axis, and
mostly survive dropping its weakest principal axes.
"""

import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np
from scipy.linalg import eigh
from threadpoolctl import ThreadpoolController

from .kernels import Array, spread_chunks
from .rows import aligned

_SAMPLE = 10_000
_CHUNK = 2048
_lock = threading.Lock()
_limiters: list[Any] = []


def sample_step(n_features: int) -> int:
    """Principal axes are found from every so-manyth feature."""
    return -(-n_features // _SAMPLE)


def leading_axes(chunks: Iterable[Array], rank: int, centred: bool = False) -> Array:
    """Orthonormal (columns, rank), strongest first, from chunks of shape (some rows, columns).

    Only ``centred`` rows can be summed in float32, where an offset would drown the rest.
    """
    gram: Any = 0
    for chunk in chunks:
        chunk = chunk if centred else chunk.astype(float)
        gram = gram + chunk.T @ chunk
    # Asked for a subset, LAPACK may return too few vectors where eigenvalues are equal.
    return np.ascontiguousarray(eigh(gram, driver="evd")[1][:, : -rank - 1 : -1], np.float32)


def compress(parts: list[Array], rank: int) -> Array:
    """Parts of shape (features, some columns) side by side, reduced to at most ``rank`` columns."""
    p = len(parts[0])

    def chunk(rows: slice) -> Array:
        return np.hstack([part[rows] for part in parts])

    def project(rows: slice) -> None:
        np.matmul(chunk(rows), axes, out=out[rows])

    with single_blas_thread():
        step = sample_step(p)
        samples = (slice(low, low + step * _CHUNK, step) for low in range(0, p, step * _CHUNK))
        axes = leading_axes(map(chunk, samples), rank)
        out = aligned((p, axes.shape[1]), np.float32)
        spread_chunks(project, p, _CHUNK, grain=1)
    return out


@contextmanager
def single_blas_thread() -> Iterator[None]:
    """BLAS rounds by its thread count. The limit is global, so the last one out lifts it."""
    with _lock:
        _limiters.append(_controller().limit(limits=1, user_api="blas"))
    try:
        yield
    finally:
        with _lock:
            _limiters.pop().restore_original_limits()


@cache
def _controller() -> Any:
    return ThreadpoolController()
