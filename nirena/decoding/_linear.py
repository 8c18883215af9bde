"""What the wrappers and the decoders share: scaling, targets, and linear predictions."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin, is_regressor
from sklearn.utils.multiclass import type_of_target

from .._core.kernels import Array, spread_chunks
from .._core.rows import aligned, transpose_into
from .._core.zscore import zscore

_CHUNK = 1024
_FLOOR = 300


def count_of(n_parcels: float | None, n_features: int) -> float:
    """By default a twentieth, but a region of interest needs more to keep its fine pattern."""
    return max(n_features // 20, min(n_features, _FLOOR)) if n_parcels is None else n_parcels


class Scaler(NamedTuple):
    """What z-scores each feature as in the training data."""

    means: Array
    scales: Array

    @staticmethod
    def learn(X: Array, rows: Array | slice, standardize: bool) -> tuple["Scaler", Array]:
        """From ``X[rows]``, which is returned too: centred, scaled, and in Fortran order."""
        p = X.shape[1]
        scaler, out = Scaler(np.empty(p), np.ones(p)), aligned((p, len(X[rows, 0])), np.float32)

        def fill(span: slice) -> None:
            scores, scaler.means[span], scaler.scales[span] = zscore(X[rows, span], standardize)
            transpose_into(out[span], scores)

        spread_chunks(fill, p, _CHUNK, grain=4)
        return scaler, out.T

    def undo(self, coef: Array, intercept: Array) -> tuple[Array, Array]:
        """The model on raw features that equals this one on scaled features."""
        coef = coef / self.scales
        return coef, intercept - coef @ self.means


def weights_of(model: BaseEstimator, X: Array) -> tuple[Array, Array]:
    """(outputs, columns) and (outputs,), from a model that was fitted on X."""
    coef = getattr(model, "coef_", None)
    if coef is None or np.shape(coef)[-1] != X.shape[1]:
        raise ValueError(
            f"estimator={type(model).__name__} has no coef_ with one weight for each parcel, so "
            "it cannot be mapped back to the image. Pass a linear model."
        )
    coef = np.array(coef, float, ndmin=2)
    if not is_regressor(model):
        return coef, np.zeros(len(coef)) + getattr(model, "intercept_", 0.0)
    sample = X[:: 1 + len(X) // 8]
    predicted = np.ravel(model.predict(sample))
    offsets = predicted - sample @ coef[0]
    if np.ptp(offsets) > 1e-4 * np.ptp(predicted) + 1e-9 * np.abs(predicted).max():
        raise ValueError(
            f"estimator={type(model).__name__} does not predict a weighted sum of its input, so "
            "its coef_ would mislead. Pass a linear model with no link function."
        )
    return coef, offsets.mean(keepdims=True)


def linear_scores(X: Array, coef: Array, intercept: Array | float) -> Array:
    """Row by row in float64, so that a sample's score does not depend on its batch."""
    scores = np.array([np.atleast_2d(coef) @ sample.astype(float) for sample in X]) + intercept
    return scores[:, 0] if scores.shape[1] == 1 else scores


def _check_targets(y: ArrayLike, n_samples: int) -> Array:
    targets = np.asarray(y)
    targets = targets[:, 0] if targets.shape[1:] == (1,) else targets
    if targets.shape != (n_samples,):
        raise ValueError(
            f"y has the shape {targets.shape}, but there are {n_samples} samples. "
            "Pass one target for each image or volume."
        )
    if (missing := np.asarray(pd.isna(y))).any():
        raise ValueError(
            f"y is NaN or missing for {missing.sum()} samples. Leave those samples out."
        )
    return targets


class LinearClassifier(ClassifierMixin):
    """Checks targets, and turns the scores of linear models into predictions."""

    def _targets(self, y: ArrayLike, n_samples: int) -> Array:
        targets = _check_targets(y, n_samples)
        if targets.dtype.kind == "f" and type_of_target(targets) == "continuous":
            raise ValueError("y is continuous. Pass class labels, or use the regressor.")
        self.classes_ = np.unique(targets)
        if len(self.classes_) < 2:
            raise ValueError(f"y has only one class, {targets[0]}. Pass samples of two or more.")
        return targets

    def _decide(self, scores: Array) -> Array:
        scores = scores.reshape(len(scores), -1)
        return self.classes_[
            (scores[:, 0] > 0) * 1 if scores.shape[1] == 1 else scores.argmax(axis=1)
        ]


class LinearRegressor(RegressorMixin):
    """Checks targets, and turns the scores of linear models into predictions."""

    def _targets(self, y: ArrayLike, n_samples: int) -> Array:
        targets = _check_targets(y, n_samples)
        try:
            return np.asarray_chkfinite(targets, float)
        except ValueError as error:
            raise ValueError(
                f"y must hold finite numbers, or use the classifier: {error}"
            ) from error

    def _decide(self, scores: Array) -> Array:
        return scores.ravel()
