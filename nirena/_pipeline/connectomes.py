"""Connectivity measures. Each works in place on one matrix, which may take a gigabyte."""

import numpy as np

from .._core.kernels import Array


def connectome(signals: Array, measure: str = "correlation") -> Array:
    """(parcels, parcels) from (volumes, parcels). NaN for a parcel that is missing or constant."""
    is_usable = np.isfinite(signals).all(axis=0) & (signals != signals[0]).any(axis=0)
    scores = signals[:, is_usable].astype(float)
    scores -= scores.mean(axis=0)
    scores /= scores.std(axis=0)

    compute = MEASURES[measure] if is_usable.sum() > 1 else _correlation
    matrix = compute(scores)
    np.clip(matrix, -1, 1, out=matrix)
    np.fill_diagonal(matrix, 1)
    if is_usable.all():
        return matrix

    complete = np.full((len(is_usable), len(is_usable)), np.nan)
    complete[np.ix_(is_usable, is_usable)] = matrix
    return complete


def _correlation(scores: Array) -> Array:
    matrix: Array = scores.T @ scores
    matrix /= len(scores)
    return matrix


def _partial_correlation(scores: Array) -> Array:
    """With Ledoit and Wolf's shrinkage, which on z-scores does not depend on the signals' unit."""
    from scipy.linalg import inv
    from sklearn.covariance import ledoit_wolf_shrinkage

    shrinkage = max(ledoit_wolf_shrinkage(scores, assume_centered=True), 1e-12)
    covariance = _correlation(scores)
    covariance *= 1 - shrinkage
    np.fill_diagonal(covariance, 1)

    precision: Array = inv(covariance.T, overwrite_a=True, check_finite=False).T
    scales = 1 / np.sqrt(precision.diagonal())
    precision *= scales
    precision *= -scales[:, None]
    return precision


# Each takes z-scores (ddof=0) without gaps. Its result is clipped to -1 and 1 and gets a diagonal
# of 1, so covariances, and measures that need the whole group, do not fit here.
MEASURES = {"correlation": _correlation, "partial": _partial_correlation}
