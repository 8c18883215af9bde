"""A fixed-size summary of the time axis.

Distances between features are sums over volumes, so they survive any rotation of that axis, and
mostly survive dropping its weakest principal axes.
"""

import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from importlib import import_module
from operator import methodcaller

import numpy as np
from threadpoolctl import ThreadpoolController

from .kernels import Array, spread_chunks
from .rows import aligned

_SAMPLE = 10_000
_CHUNK = 2048
_GRAM_UP_TO = 5000  # columns
_lock = threading.Lock()
_holders: list[tuple[ThreadPoolExecutor, Callable[[], None]]] = []


def sample_step(n_features: int) -> int:
    """Principal axes are found from every so-manyth feature."""
    return -(-n_features // _SAMPLE)


def leading_axes(
    chunks: Callable[[], Iterable[Array]], n: int, rank: int, centred: bool = False
) -> Array:
    """Orthonormal (n, rank), strongest first, from chunks of shape (some rows, n).

    Only ``centred`` rows can be summed in float32, where an offset would drown the rest.
    """
    from scipy.linalg import eigh

    def each() -> Iterator[Array]:
        return iter(chunks()) if centred else map(methodcaller("astype", float), chunks())

    if n <= _GRAM_UP_TO:
        gram = sum(map(_gram, each()))
        # Asked for a subset, LAPACK may return too few vectors where eigenvalues are equal.
        return np.ascontiguousarray(eigh(gram, driver="evd")[1][:, : -rank - 1 : -1], np.float32)
    images = np.random.default_rng(0).standard_normal((n, 2 * rank))
    for _ in range(5):  # subspace iteration, which holds nothing of the size n x n
        basis = np.linalg.qr(images)[0].astype(np.float32 if centred else float)
        images = np.asarray(sum(chunk.T @ (chunk @ basis) for chunk in each()), float)
    axes = basis @ eigh(basis.T @ images, driver="evd")[1][:, : -rank - 1 : -1]
    return np.ascontiguousarray(axes, np.float32)


def _gram(chunk: Array) -> Array:
    return chunk.T @ chunk


def compress(parts: list[Array], rank: int) -> Array:
    """Parts of shape (features, some columns) side by side, reduced to at most ``rank`` columns."""
    p = len(parts[0])

    def chunk(rows: slice) -> Array:
        return np.hstack([part[rows] for part in parts])

    def project(rows: slice) -> None:
        np.matmul(chunk(rows), axes, out=out[rows])

    with single_blas_thread():
        step = sample_step(p)
        samples = [slice(low, low + step * _CHUNK, step) for low in range(0, p, step * _CHUNK)]
        axes = leading_axes(lambda: map(chunk, samples), sum(part.shape[1] for part in parts), rank)
        out = aligned((p, axes.shape[1]), np.float32)
        spread_chunks(project, p, _CHUNK, grain=1)
    return out


@contextmanager
def single_blas_thread() -> Iterator[None]:
    """BLAS rounds by its thread count. The limit is global, so the last one out lifts it.

    threadpoolctl obeys only the thread that set a limit, for as long as that thread lives. So one
    is started to set the limit and to lift it, and then ends.
    """
    with _lock:
        if not _holders:
            owner = ThreadPoolExecutor(1)
            limit = owner.submit(_controller().limit, limits=1, user_api="blas").result()
        _holders.append(_holders[0] if _holders else (owner, limit.restore_original_limits))
    try:
        yield
    finally:
        with _lock:
            owner, restore = _holders.pop()
            if not _holders:
                with owner:
                    owner.submit(restore).result()


@cache
def _controller() -> ThreadpoolController:
    """It knows only the libraries that are loaded, and numba loads scipy's BLAS in any case."""
    import_module("scipy.linalg")
    return ThreadpoolController()
