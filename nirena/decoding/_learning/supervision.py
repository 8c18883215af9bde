"""Let parcels follow the edges of an effect that is too faint to shape them by itself."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import orth

from ..._kernels.blas import single_blas_thread
from ..._kernels.compiling import Array
from ..._kernels.threads import spread_chunks

_CHUNK = 256


class Stretch(NamedTuple):
    """Multiplies by ``gain`` what the targets explain in each feature.

    It mixes samples and a reduction mixes features, so it can be undone on the parcel signals.
    """

    basis: Array  # (samples, rank): orthonormal, and spans the centred targets
    gain: float

    @staticmethod
    def along(targets: Array, share: float) -> "Stretch":
        """The stretch that would add ``share`` to the variance of pure noise."""
        basis = orth(targets - targets.mean(axis=0), rcond=1e-8)
        n_samples, rank = basis.shape
        variance_gain = 1 + share * n_samples / max(1, rank)
        return Stretch(basis, variance_gain**0.5)

    def inverse(self) -> "Stretch":
        return Stretch(self.basis, 1 / self.gain)

    def apply(self, X: Array) -> None:
        """Stretch X, which is (samples, features), in place."""
        if self.gain == 1:
            return

        basis = self.basis.astype(X.dtype)
        excess = (self.gain - 1) * basis.T

        def stretch_chunk(span: slice) -> None:
            features = X.T[span]
            features += np.dot(features @ basis, excess)

        with single_blas_thread():
            spread_chunks(stretch_chunk, X.shape[1], _CHUNK, grain=16)
