"""A fixed-size summary of the time axis.

Distances between features are sums over volumes, so they survive any rotation of that axis, and
mostly survive dropping its weakest principal axes.
"""

from collections.abc import Callable, Iterable
from operator import methodcaller

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from .._kernels.blas import single_blas_thread
from .._kernels.compiling import Array
from .._kernels.rows import aligned
from .._kernels.threads import spread_chunks

_SAMPLE = 10_000  # features
_CHUNK = 2048  # features
_GRAM_UP_TO = 5000  # columns
_N_SUBSPACE_ITERATIONS = 5


def sample_step(n_features: int) -> int:
    """The step between the features from which principal axes are found."""
    return (n_features + _SAMPLE - 1) // _SAMPLE


def leading_axes(
    chunks: Callable[[], Iterable[Array]], n: int, rank: int, centred: bool = False
) -> Array:
    """Orthonormal axes (n, rank), strongest first, from chunks of shape (some rows, n).

    Only ``centred`` rows can be summed in float32, where an offset would drown the rest.
    """

    # Unlike a loop, ``map`` lets go of one chunk before it reads the next.
    def summable_chunks() -> Iterable[Array]:
        if centred:
            return chunks()
        return map(methodcaller("astype", float), chunks())

    if n <= _GRAM_UP_TO:
        gram = sum(map(_gram, summable_chunks()))
        axes = _leading_eigenvectors(gram, rank)
    else:
        dtype = np.float32 if centred else float
        axes = _axes_by_subspace_iteration(summable_chunks, n, rank, dtype)
    return np.ascontiguousarray(axes, np.float32)


def _gram(chunk: Array) -> Array:
    return chunk.T @ chunk


def _leading_eigenvectors(matrix: ArrayLike, rank: int) -> Array:
    """The eigenvectors (n, rank) of a symmetric matrix, from the largest eigenvalue down."""
    from scipy.linalg import eigh

    # Asked for a subset, LAPACK may return too few vectors where eigenvalues are equal.
    with single_blas_thread():
        _, ascending = eigh(matrix, driver="evd")
    descending = ascending[:, ::-1]
    return descending[:, :rank]


def _axes_by_subspace_iteration(
    chunks: Callable[[], Iterable[Array]], n_columns: int, rank: int, dtype: DTypeLike
) -> Array:
    """The leading axes (n_columns, rank), without ever holding the whole Gram matrix."""
    gram_times_basis = np.random.default_rng(0).standard_normal((n_columns, 2 * rank))
    for _ in range(_N_SUBSPACE_ITERATIONS):
        basis = np.linalg.qr(gram_times_basis)[0].astype(dtype)
        products = (chunk.T @ (chunk @ basis) for chunk in chunks())
        gram_times_basis = np.asarray(sum(products), float)
    return basis @ _leading_eigenvectors(basis.T @ gram_times_basis, rank)


def compress(parts: list[Array], rank: int) -> Array:
    """Parts of shape (n_features, some columns) side by side, reduced to at most ``rank``."""
    n_features = len(parts[0])
    n_columns = sum(part.shape[1] for part in parts)
    step = sample_step(n_features)
    span = step * _CHUNK
    sampled = [slice(start, start + span, step) for start in range(0, n_features, span)]

    def side_by_side(features: slice) -> Array:
        return np.hstack([part[features] for part in parts])

    with single_blas_thread():
        axes = leading_axes(lambda: map(side_by_side, sampled), n_columns, rank)
        summary = aligned((n_features, axes.shape[1]), np.float32)

        def project(features: slice) -> None:
            np.matmul(side_by_side(features), axes, out=summary[features])

        spread_chunks(project, n_features, _CHUNK, grain=1)
    return summary
