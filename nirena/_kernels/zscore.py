"""Centre and scale the columns of a chunk that fits in cache."""

import numpy as np

from .compiling import Array, kernel, read_only
from .simd import row

_LEAST_VARIANCE = 1e-74  # below it, one over the deviation overflows float32


def zscore(X: Array, scale: bool = True) -> tuple[Array, Array, Array]:
    """Float32 z-scores of X (n_samples, n_features), with the means and sample deviations used.

    A constant column becomes exactly zero, and its deviation is given as 1.
    """
    has_contiguous_rows = X.strides[1] == X.itemsize
    if not has_contiguous_rows:
        X = np.ascontiguousarray(X)

    scores = np.empty(X.shape, np.float32)
    means, deviations = np.zeros((2, X.shape[1]))
    _zscore(read_only(X), scale, scores, means, deviations)
    return scores, means, deviations


@kernel
def _zscore(X: Array, scale: bool, out: Array, means: Array, deviations: Array) -> None:
    """Write the z-scores to ``out``, and fill ``means`` and ``deviations``, which come as zeros.

    Those two first hold the sums and the sums of squares. Values are taken relative to the first
    sample, which sheds BOLD's offset before squaring and makes a constant column exactly zero.
    """
    n_samples, n_features = X.shape
    baseline = row(X, 0)
    for sample in range(n_samples):
        values = row(X, sample)
        for feature in range(n_features):
            change = np.float64(values[feature] - baseline[feature])
            means[feature] += change
            deviations[feature] += change * change

    shifts = np.empty(n_features, X.dtype)
    factors = np.empty(n_features, X.dtype)
    for feature in range(n_features):
        total = means[feature]
        sum_of_squares = deviations[feature]
        mean_change = total / n_samples
        variance = (sum_of_squares - total**2 / n_samples) / (n_samples - 1)
        deviation = np.sqrt(variance) if scale and variance > _LEAST_VARIANCE else 1.0

        shifts[feature] = mean_change
        factors[feature] = 1 / deviation
        means[feature] = baseline[feature] + mean_change
        deviations[feature] = deviation

    for sample in range(n_samples):
        values = row(X, sample)
        scores = row(out, sample)
        for feature in range(n_features):
            centred = values[feature] - baseline[feature] - shifts[feature]
            scores[feature] = centred * factors[feature]
