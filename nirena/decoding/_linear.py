"""What the wrappers and the decoders share: checked targets, weights and linear predictions."""

from __future__ import annotations

from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin, is_regressor
from sklearn.utils.multiclass import type_of_target

from .._kernels.compiling import Array

Weights: TypeAlias = tuple[Array, Array]  # coef (models, features) and intercept (models,)

_FEATURES_PER_PARCEL = 20
_FEWEST_PARCELS = 300
_LINEARITY_SAMPLES = 8  # at most so many are predicted, to see that a regressor is linear


def n_parcels_or_default(n_parcels: float | None, n_features: int) -> float:
    """By default a twentieth, but a region of interest needs more to keep its fine pattern."""
    if n_parcels is not None:
        return n_parcels
    return max(n_features // _FEATURES_PER_PARCEL, min(n_features, _FEWEST_PARCELS))


def weights_of(model: BaseEstimator, X: Array) -> Weights:
    """The weights of a model that was fitted on X, which is (samples, parcels)."""
    coef = getattr(model, "coef_", None)
    if coef is None or np.shape(coef)[-1] != X.shape[1]:
        raise ValueError(
            f"estimator={type(model).__name__} has no coef_ with one weight for each parcel, so "
            "it cannot be mapped back to the image. Pass a linear model."
        )

    coef = np.array(coef, float, ndmin=2)
    if is_regressor(model):
        return coef, _measured_intercept(model, coef[0], X)
    return coef, np.zeros(len(coef)) + getattr(model, "intercept_", 0.0)


def _measured_intercept(regressor: BaseEstimator, coef: Array, X: Array) -> Array:
    """(1,): what the regressor adds to the weighted sum, which must be the same for all samples."""
    step = 1 + len(X) // _LINEARITY_SAMPLES
    samples = X[::step]
    predicted = np.ravel(regressor.predict(samples))
    offsets = predicted - samples @ coef

    tolerance = 1e-4 * np.ptp(predicted) + 1e-9 * np.abs(predicted).max()
    if np.ptp(offsets) > tolerance:
        raise ValueError(
            f"estimator={type(regressor).__name__} does not predict a weighted sum of its input, "
            "so its coef_ would mislead. Pass a linear model with no link function."
        )
    return offsets.mean(keepdims=True)


def linear_outputs(X: Array, coef: Array, intercept: Array | float) -> Array:
    """``X @ coef.T + intercept``: (samples, models), or (samples,) for one model.

    It goes row by row in float64, so that a sample's output does not depend on its batch.
    """
    coef = np.atleast_2d(coef)
    outputs = np.array([coef @ sample.astype(float) for sample in X]) + intercept
    return outputs[:, 0] if outputs.shape[1] == 1 else outputs


def _check_targets(y: ArrayLike, n_samples: int) -> Array:
    """y as (samples,), with nothing missing."""
    targets = np.asarray(y)
    if targets.shape[1:] == (1,):
        targets = targets[:, 0]
    if targets.shape != (n_samples,):
        raise ValueError(
            f"y has the shape {targets.shape}, but there are {n_samples} samples. "
            "Pass one target for each image or volume."
        )

    is_missing = np.asarray(pd.isna(y))
    if is_missing.any():
        raise ValueError(
            f"y is NaN or missing for {is_missing.sum()} samples. Leave those samples out."
        )
    return targets


class LinearClassifier(ClassifierMixin):
    """Checks targets, and turns the outputs of linear models into predictions."""

    def _fit_targets(self, y: ArrayLike, n_samples: int) -> Array:
        """The checked labels, (samples,). Sets ``classes_``."""
        targets = _check_targets(y, n_samples)
        if targets.dtype.kind == "f" and type_of_target(targets) == "continuous":
            raise ValueError("y is continuous. Pass class labels, or use the regressor.")
        self.classes_ = np.unique(targets)
        if len(self.classes_) < 2:
            raise ValueError(f"y has only one class, {targets[0]}. Pass samples of two or more.")
        return targets

    def _predictions(self, outputs: Array) -> Array:
        outputs = outputs.reshape(len(outputs), -1)
        if outputs.shape[1] > 1:
            return self.classes_[outputs.argmax(axis=1)]
        is_second_class = outputs[:, 0] > 0
        return self.classes_[is_second_class.astype(int)]


class LinearRegressor(RegressorMixin):
    """Checks targets, and turns the outputs of linear models into predictions."""

    def _fit_targets(self, y: ArrayLike, n_samples: int) -> Array:
        """The checked targets, (samples,), as floats."""
        targets = _check_targets(y, n_samples)
        try:
            return np.asarray_chkfinite(targets, float)
        except ValueError as error:
            raise ValueError(
                f"y must hold finite numbers, or use the classifier: {error}"
            ) from error

    def _predictions(self, outputs: Array) -> Array:
        return outputs.ravel()
