"""Where the signal is: the pattern of Haufe et al. (2014)."""

from typing import NamedTuple

import numpy as np

from ..._kernels.compiling import Array
from ..._kernels.zscore import zscore
from .._inputs.features import Features
from .._learning.scaling import pseudo_inverse


class Patterns(NamedTuple):
    """In the unit of the images."""

    maps: Array  # (models, features): the covariance with each output, scaled to unit variance
    deviations: Array  # of each feature; 0 for a constant one

    @staticmethod
    def of(features: Features, outputs: Array) -> "Patterns":
        """What confounds explain of the outputs is left out, and so of the images too."""
        confounds = features.confounds - features.confounds.mean(axis=0)
        outputs = outputs - confounds @ (pseudo_inverse(confounds) @ outputs)
        unit_outputs = zscore(outputs)[0] / np.float32(len(outputs) - 1)
        maps = np.empty((outputs.shape[1], features.shape[1]), np.float32)
        deviations = np.empty(features.shape[1], np.float32)

        def covary(span: slice) -> None:
            scores, _, scales = zscore(features.read(span))
            maps[:, span] = unit_outputs.T @ scores * scales
            deviations[span] = scales * scores.any(axis=0)

        features.for_each_span(covary)
        return Patterns(maps, deviations)
