"""What the held-out parts of the splits say about a decoder."""

import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from sklearn.exceptions import UndefinedMetricWarning

from ..._kernels.compiling import Array
from .._inputs.targets import Targets
from .scoring import TWO_CLASS_SCORES, Scoring, score_classes, score_columns


class HeldOut(NamedTuple):
    """For each split, the indices of its held-out samples and their (samples, models) outputs."""

    tests: Sequence[Array]
    outputs: Sequence[Array]

    def mean_outputs(self, n_samples: int) -> Array:
        """(samples, models): the mean over the splits that held a sample out; NaN if none did."""
        tested = np.concatenate(self.tests)
        n_models = self.outputs[0].shape[1]
        sums = np.zeros((n_samples, n_models))
        np.add.at(sums, tested, np.concatenate(self.outputs))

        counts = np.bincount(tested, minlength=n_samples)[:, None]
        return sums / np.where(counts, counts, np.nan)

    def overall_score(self, scoring: Scoring, targets: Targets) -> float:
        """The mean over splits, and for a score of two classes also over the classes."""
        has_many_classes = targets.are_classes and targets.columns.shape[1] > 1
        if not has_many_classes or scoring in TWO_CLASS_SCORES:
            return float(self.scores(scoring, targets.columns).mean())

        classes = targets.columns.argmax(axis=1)
        pairs = zip(self.tests, self.outputs, strict=True)
        return float(np.mean([score_classes(scoring, out, classes[test]) for test, out in pairs]))

    def scores(self, scoring: Scoring, targets: Array) -> Array:
        """(classes, splits). A split too small to be scored has the score of all together."""
        outputs = list(self.outputs)
        if targets.dtype == bool and targets.shape[1] == 1:  # one model serves both classes
            targets = np.c_[~targets, targets]
            outputs = [np.c_[-output, output] for output in outputs]

        tested = np.concatenate(self.tests)
        with warnings.catch_warnings(action="ignore", category=UndefinedMetricWarning):
            by_split = [
                score_columns(scoring, output, targets[test])
                for test, output in zip(self.tests, outputs, strict=True)
            ]
            pooled = score_columns(scoring, np.concatenate(outputs), targets[tested])

        by_class = np.transpose(by_split)
        return np.where(np.isnan(by_class), np.array(pooled)[:, None], by_class)
