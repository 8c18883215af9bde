"""How well the outputs of linear models match their targets, by any scikit-learn scorer."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy.stats import rankdata
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
from sklearn.metrics import get_scorer

from ..._kernels.compiling import Array

Scoring: TypeAlias = str | Callable[..., float]
TWO_CLASS_SCORES = "roc_auc", "average_precision", "f1", "precision", "recall"


def score_columns(
    scoring: Scoring, outputs: Array, targets: Array, **weights: ArrayLike
) -> list[float]:
    """A score for each column of ``outputs`` and ``targets``, which are (samples, models).

    A boolean column of targets is one class against the rest; any other is a regression.
    """
    are_classes = targets.dtype == bool
    if scoring == "roc_auc" and are_classes and not weights:
        return _roc_areas(outputs, targets)

    model = _ScoredClassifier() if are_classes else _ScoredRegressor()
    numeric_targets = targets * 1  # booleans become 0 and 1
    columns = zip(outputs.T, numeric_targets.T, strict=True)
    try:
        scorer = get_scorer(scoring)
        return [float(scorer(model, output, y, **weights)) for output, y in columns]
    except AttributeError as error:
        raise ValueError(
            f"scoring={scoring!r} needs more than a linear model's scores ({error}). "
            "Use one like 'roc_auc', 'accuracy' or 'r2'."
        ) from error


def score_classes(scoring: Scoring, outputs: Array, classes: Array) -> float:
    """One score for the largest output of each sample, against the numbers of the true classes."""
    model = _ScoredClasses()
    model.classes_ = np.arange(outputs.shape[1])
    return float(get_scorer(scoring)(model, outputs, classes))


def _roc_areas(outputs: Array, targets: Array) -> list[float]:
    """The area under each column's ROC curve, or NaN if it has only one class.

    It is computed from ranks, as Mann and Whitney's U: scikit-learn's checks take longer than
    the fits.
    """
    n_positive = targets.sum(axis=0)
    n_pairs = n_positive * (len(targets) - n_positive)
    rank_sums = (rankdata(outputs, axis=0) * targets).sum(axis=0)
    n_ordered_pairs = rank_sums - n_positive * (n_positive + 1) / 2
    return list(n_ordered_pairs / np.where(n_pairs, n_pairs, np.nan))


class _Scored(BaseEstimator):
    """A scorer wants a model and its input. This model takes outputs, and hands them back."""

    def predict(self, outputs: Array) -> Array:
        return outputs


class _ScoredRegressor(RegressorMixin, _Scored):
    """For scorers of predicted numbers."""


class _ScoredClassifier(ClassifierMixin, _Scored):
    """For scorers of one class against the rest."""

    classes_ = np.array([0, 1])

    def predict(self, outputs: Array) -> Array:
        return (outputs > 0).astype(int)

    def decision_function(self, outputs: Array) -> Array:
        return outputs


class _ScoredClasses(_ScoredClassifier):
    """For scorers of all classes at once."""

    def predict(self, outputs: Array) -> Array:
        return np.asarray(outputs.argmax(axis=1))
