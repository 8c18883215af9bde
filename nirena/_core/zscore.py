"""Centre and scale the columns of a chunk that fits in cache."""

import numpy as np

from .kernels import Array, frozen, kernel
from .simd import row

_LEAST_VARIANCE = 1e-74  # below it, one over the deviation overflows float32


def zscore(X: Array, scale: bool = True) -> tuple[Array, Array, Array]:
    """Float32 z-scores of (samples, some features), with the means and sample deviations used.

    A constant column becomes exactly zero, and its deviation is given as 1.
    """
    X = X if X.strides[1] == X.itemsize else np.ascontiguousarray(X)
    out, moments = np.empty(X.shape, np.float32), np.zeros((2, X.shape[1]))
    _zscore(frozen(X), scale, out, *moments)
    return out, moments[0], moments[1]


@kernel
def _zscore(X: Array, scale: bool, out: Array, means: Array, deviations: Array) -> None:
    n, p = X.shape
    first = row(X, 0)
    for t in range(n):
        x = row(X, t)
        for j in range(p):
            step = np.float64(x[j] - first[j])  # sheds BOLD's offset before squaring
            means[j] += step
            deviations[j] += step * step
    shifts, factors = np.empty(p, X.dtype), np.empty(p, X.dtype)
    for j in range(p):
        variance = (deviations[j] - means[j] ** 2 / n) / (n - 1)
        deviations[j] = np.sqrt(variance) if scale and variance > _LEAST_VARIANCE else 1.0
        shifts[j], factors[j] = means[j] / n, 1 / deviations[j]
        means[j] = first[j] + means[j] / n
    for t in range(n):
        x, z = row(X, t), row(out, t)
        for j in range(p):
            z[j] = (x[j] - first[j] - shifts[j]) * factors[j]
