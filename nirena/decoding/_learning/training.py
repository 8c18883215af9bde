"""The training samples of one split, as parcels are learned from them: whole, or summarised."""

import numpy as np

from ..._core.grouping import Grouping
from ..._core.principal_axes import leading_axes
from ..._kernels.compiling import Array
from ..._kernels.rows import aligned
from ..._parcels.clustering import Clustering
from .._inputs.features import Features
from .scaling import Room, Scaler, scaled_copy
from .supervision import Stretch


class WholeTraining:
    """Holds a scaled copy of the samples."""

    def __init__(self, features: Features, train: Array, standardize: bool, room: Room) -> None:
        self.scaler, self._scaled = scaled_copy(features, train, standardize, room)
        self._stretch: Stretch | None = None

    def supervise(self, stretch: Stretch) -> None:
        stretch.apply(self._scaled)
        self._stretch = stretch

    def reduced(self, clustering: Clustering) -> tuple[Grouping, Array]:
        """The parcels, and their (samples, parcels) signals."""
        parcels = clustering(self._scaled)
        signals = parcels.reduce(self._scaled, scaling=True).astype(float, order="C")
        if self._stretch:
            self._stretch.inverse().apply(signals)
        return parcels, signals


class SummarisedTraining:
    """Holds the samples along a few axes: those of ``basis``, and the strongest of the others.

    Only the parcels come from these. Their signals are of the samples themselves.
    """

    def __init__(
        self, features: Features, train: Array, standardize: bool, rank: int, basis: Array
    ) -> None:
        self._features = features
        self._train = train
        basis = basis[:, : rank // 2].astype(np.float32)
        self._n_supervised = basis.shape[1]
        axes = np.hstack([basis, self._strongest_axes(standardize, basis, rank - basis.shape[1])])
        self._summary = aligned((features.shape[1], axes.shape[1]), np.float32)

        def project(span: slice, scaled: Array) -> None:
            np.matmul(scaled.T, axes, out=self._summary[span])

        self.scaler = Scaler.learn(features, train, standardize, project)

    def supervise(self, stretch: Stretch) -> None:
        self._summary[:, : self._n_supervised] *= np.float32(stretch.gain)

    def reduced(self, clustering: Clustering) -> tuple[Grouping, Array]:
        parcels = clustering(self._summary.T)
        return parcels, self.scaler.signals(self._features, self._train, parcels)

    def _strongest_axes(self, standardize: bool, basis: Array, count: int) -> Array:
        assert self._features.sample
        _, sample = scaled_copy(self._features.sample, self._train, standardize)
        Stretch(basis, gain=0).apply(sample)
        count = min(count, len(sample) - basis.shape[1])
        return leading_axes(lambda: [sample.T], len(sample), count, centred=True)
