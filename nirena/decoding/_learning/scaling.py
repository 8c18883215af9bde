"""Removing confounds and z-scoring as in the training samples, for these and for any others."""

import threading
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._core.grouping import Grouping
from ..._kernels.compiling import Array, kernel, read_only
from ..._kernels.rows import aligned, transpose_into
from ..._kernels.threads import spread
from ..._kernels.zscore import zscore
from .._inputs.features import Features


class Scaler(NamedTuple):
    """What the training samples show of each feature."""

    means: Array
    scales: Array
    slopes: Array  # (confounds, features)
    confound_means: Array

    @staticmethod
    def learn(
        features: Features,
        rows: Array | slice,
        standardize: bool,
        take: Callable[[slice, Array], None],
    ) -> "Scaler":
        """``take`` gets each span with its scaled rows. Without ``standardize``, only centred."""
        n_features = features.shape[1]
        confound_means = features.confounds[rows].mean(axis=0)
        confounds = features.confounds[rows] - confound_means
        fitting = pseudo_inverse(confounds)
        means, scales = np.empty((2, n_features))
        slopes = np.empty((confounds.shape[1], n_features))

        def scale(span: slice) -> None:
            values = features.read(span)[rows]
            if confounds.size:
                slopes[:, span] = fitting @ (values - values[0])
                values = (values - confounds @ slopes[:, span]).astype(np.float32)
            scaled, means[span], scales[span] = zscore(values, standardize)
            take(span, scaled)

        features.for_each_span(scale)
        return Scaler(means, scales, slopes, confound_means)

    def signals(self, features: Features, rows: Array, parcels: Grouping) -> Array:
        """(rows, parcels): what scaling these samples and then reducing them would give."""
        factors = 1 / (self.scales * parcels.expand(np.sqrt(parcels.sizes)))
        signals = np.zeros((len(rows), parcels.count))
        for span in features.spans():
            values = read_only(features.read(span))
            per_feature = self.means[span], factors[span], parcels.labels[span]
            spread(_add_to_parcels, len(rows), values, rows, *per_feature, signals, grain=64)

        confounds = features.confounds[rows] - self.confound_means
        for confound, slopes in zip(confounds.T, self.slopes, strict=True):
            signals -= np.outer(confound, np.bincount(parcels.labels, slopes * factors))
        return signals

    def undo(self, coef: Array, intercept: Array) -> tuple[Array, Array]:
        """The model on unscaled features that equals this one on scaled features."""
        raw_coef = coef / self.scales
        return raw_coef, intercept - raw_coef @ self.means


class Room(threading.local):
    """The memory of a thread's last split. Filling it again spares fresh, slow pages."""

    _values: Array = np.empty(0, np.float32)

    def of_shape(self, n_rows: int, n_columns: int) -> Array:
        if len(self._values) < n_rows * n_columns:
            self._values = Room._values  # so that both are never held
            self._values = aligned((n_rows, n_columns), np.float32).reshape(-1)
        return self._values[: n_rows * n_columns].reshape(n_rows, n_columns)


def scaled_copy(
    features: Features, rows: Array | slice, standardize: bool, room: Room | None = None
) -> tuple[Scaler, Array]:
    """The scaler of these rows, and they themselves: scaled, as float32 in Fortran order."""
    by_feature = (room or Room()).of_shape(features.shape[1], len(features.confounds[rows]))

    def store(span: slice, scaled: Array) -> None:
        transpose_into(by_feature[span], scaled)

    return Scaler.learn(features, rows, standardize, store), by_feature.T


def pseudo_inverse(confounds: Array) -> Array:
    """(confounds, samples), of centred columns in any units."""
    norms = np.linalg.norm(confounds, axis=0)
    is_constant = np.ptp(confounds, axis=0) == 0
    norms[is_constant] = np.inf
    return np.asarray(np.linalg.pinv(confounds / norms, 1e-10) / norms[:, None])


@kernel
def _add_to_parcels(
    start: int,
    stop: int,
    values: Array,
    rows: Array,
    means: Array,
    factors: Array,
    labels: Array,
    signals: Array,
) -> None:
    for place in range(start, stop):
        sample = values[rows[place]]
        sums = signals[place]
        for feature in range(len(labels)):
            sums[labels[feature]] += (sample[feature] - means[feature]) * factors[feature]
