"""What the held-out parts of the splits say about a decoder."""

import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from sklearn.exceptions import UndefinedMetricWarning

from .._core.kernels import Array
from ._models import Scoring, rate


class HeldOut(NamedTuple):
    """Each split's held-out samples, and their (samples, models) scores."""

    tests: Sequence[Array]
    scores: Sequence[Array]

    def means(self, n_samples: int) -> Array:
        """Each sample's mean score over the splits that held it out; NaN if none did."""
        tested, sums = np.concatenate(self.tests), np.zeros((n_samples, self.scores[0].shape[1]))
        np.add.at(sums, tested, np.concatenate(self.scores))
        counts = np.bincount(tested, minlength=n_samples)[:, None]
        return sums / np.where(counts, counts, np.nan)

    def ratings(self, scoring: Scoring, targets: Array) -> Array:
        """(classes, splits). A split too small to be rated has the figure of all together."""
        scores = list(self.scores)
        if targets.dtype == bool and targets.shape[1] == 1:  # one model serves both classes
            targets, scores = np.c_[~targets, targets], [np.c_[-each, each] for each in scores]
        with warnings.catch_warnings(action="ignore", category=UndefinedMetricWarning):
            each = np.transpose(
                [
                    rate(scoring, s, targets[test])
                    for test, s in zip(self.tests, scores, strict=True)
                ]
            )
            pooled = rate(scoring, np.concatenate(scores), targets[np.concatenate(self.tests)])
        return np.where(np.isnan(each), np.array(pooled)[:, None], each)
