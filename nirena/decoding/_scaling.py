"""Z-scoring features as in the training data, and taking that out of a model's weights."""

from typing import NamedTuple

import numpy as np

from .._kernels.compiling import Array
from .._kernels.rows import aligned, transpose_into
from .._kernels.threads import spread_chunks
from .._kernels.zscore import zscore

_CHUNK = 1024  # features


class Scaler(NamedTuple):
    """The mean and the scale of each feature in the training data."""

    means: Array
    scales: Array

    @staticmethod
    def learn(X: Array, rows: Array | slice, standardize: bool) -> tuple["Scaler", Array]:
        """The scaler of ``X[rows]``, and a scaled copy of those rows.

        The copy is float32 (rows, features), in Fortran order. Without ``standardize`` it is only
        centred.
        """
        n_samples = len(X[rows, 0])
        n_features = X.shape[1]
        means = np.empty(n_features)
        scales = np.ones(n_features)
        by_feature = aligned((n_features, n_samples), np.float32)

        def scale_chunk(span: slice) -> None:
            zscores, means[span], scales[span] = zscore(X[rows, span], standardize)
            transpose_into(by_feature[span], zscores)

        spread_chunks(scale_chunk, n_features, _CHUNK, grain=4)
        return Scaler(means, scales), by_feature.T

    def undo(self, coef: Array, intercept: Array) -> tuple[Array, Array]:
        """The model on raw features that equals this one on scaled features."""
        raw_coef = coef / self.scales
        return raw_coef, intercept - raw_coef @ self.means
