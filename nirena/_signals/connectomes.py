"""Connectivity measures. Each works in place on one matrix, which may take a gigabyte."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._arguments.machine import memory_limit
from .._kernels.blas import single_blas_thread
from .._kernels.compiling import Array

_MATRICES_FOR_ONE = 2  # that are held at once
_MATRICES_FOR_A_MEAN = 6


class Measure(NamedTuple):
    """A way to connect two parcels."""

    compute: Callable[[Array], Array]
    stat: str  # in the names of files
    label: str  # on a colour bar
    words: str  # in a Methods paragraph

    @property
    def step(self) -> str:
        return f"Connectivity was {self.words} between parcel signals."


class MeanConnectome(NamedTuple):
    """The mean of some matrices in Fisher's z. An edge that one lacks is left out of its mean."""

    sums: Array | float = 0
    counts: Array | float = 0

    def with_matrix(self, matrix: Array) -> "MeanConnectome":
        z = fisher_z(matrix)
        return MeanConnectome(self.sums + np.nan_to_num(z), self.counts + np.isfinite(z))

    def matrix(self) -> Array | None:
        """None if there has been none."""
        if not np.ndim(self.sums):
            return None
        mean: Array = np.tanh(self.sums / np.where(self.counts, self.counts, np.nan))
        np.fill_diagonal(mean, mean.diagonal().round())
        return mean


def require_room(name: str, n_parcels: int, with_mean: bool) -> None:
    """Refuse at once the connectomes that would end in a failed allocation."""
    n_matrices = _MATRICES_FOR_A_MEAN if with_mean else _MATRICES_FOR_ONE
    needed = 8 * n_parcels**2 * n_matrices
    if needed > memory_limit():
        raise ValueError(
            f"{name} has {n_parcels:,} parcels, whose connectomes need about {needed / 1e9:.3g} GB "
            f"of memory, and this process can have {memory_limit() / 1e9:.3g} GB. Use an atlas of "
            "fewer parcels (nirena coarsen merges them), or extract only the signals."
        )


def fisher_z(matrix: Array) -> Array:
    return np.asarray(np.arctanh(np.clip(matrix, -0.999999, 0.999999)))


def joined(runs: list[Array]) -> Array:
    """The (volumes, parcels) of several runs, each z-scored by itself. NaN where one is flat."""
    parts = []
    for signals in runs:
        centred = signals - signals.mean(axis=0, dtype=float)
        varies = (signals != signals[0]).any(axis=0)
        parts.append(centred / np.where(varies, centred.std(axis=0, ddof=1), np.nan))
    return np.concatenate(parts)


def connectome(signals: Array, measure: str = "correlation") -> Array:
    """(parcels, parcels) from (volumes, parcels). NaN for a parcel that is missing or constant."""
    is_usable = np.isfinite(signals).all(axis=0) & (signals != signals[0]).any(axis=0)
    scores = signals[:, is_usable].astype(float)
    scores -= scores.mean(axis=0)
    scores /= scores.std(axis=0)

    compute = MEASURES[measure].compute if is_usable.sum() > 1 else _correlation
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

    with single_blas_thread():
        precision: Array = inv(covariance.T, overwrite_a=True, check_finite=False).T
    scales = 1 / np.sqrt(precision.diagonal())
    precision *= scales
    precision *= -scales[:, None]
    return precision


# Each takes z-scores (ddof=0) without gaps. Its result is clipped to -1 and 1 and gets a diagonal
# of 1, so covariances, and measures that need the whole group, do not fit here.
MEASURES = {
    "correlation": Measure(
        _correlation, "pearsoncorrelation", "Correlation", "Pearson's correlation"
    ),
    "partial": Measure(
        _partial_correlation,
        "partialcorrelation",
        "Partial correlation",
        "the partial correlation, with Ledoit-Wolf shrinkage,",
    ),
}
