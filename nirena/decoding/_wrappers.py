"""Linear models on parcels that look like models on voxels, for nilearn's decoders."""

from __future__ import annotations

from collections.abc import Callable
from copy import copy
from numbers import Integral
from typing import Any, Self

import numpy as np
from nilearn import decoding
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, clone, is_regressor
from sklearn.linear_model import RidgeCV
from sklearn.svm import LinearSVC
from sklearn.utils.validation import check_is_fitted, validate_data

from .._arguments.checks import is_masker
from .._arguments.settings import ClusteringOptions, Params
from .._arguments.types import ArrayMask, Masker, Model
from .._core.graph import Graph
from .._estimators.base import Estimator
from .._kernels.compiling import Array
from .._kernels.threads import threads
from .._parcels.array_graph import ColumnCountError, graph_of
from .._parcels.clustering import Clustering
from .._spaces import mask_image_of, open_mask
from ._folds import DEFAULT_N_FOLDS, Folds
from ._inputs.features import Features
from ._learning.clustering_cache import cluster_once
from ._learning.scaling import scaled_copy
from ._linear import (
    LinearClassifier,
    LinearRegressor,
    linear_outputs,
    n_parcels_or_default,
    weights_of,
)

_FREM_N_SPLITS = 30  # nilearn's default


class _ParcelModel(Estimator):
    """What the classifier and the regressor share."""

    # LinearClassifier or LinearRegressor supplies these two.
    _fit_targets: Callable[[ArrayLike, int], Array]
    _predictions: Callable[[Array], Array]

    def __init__(
        self,
        estimator: BaseEstimator | None = None,
        *,
        mask_img: ArrayMask | None,
        n_parcels: float | None = None,
        method: Model = "refined",
        standardize: bool = False,
        neighborhood: int = 6,
        n_jobs: int | None = None,
    ) -> None:
        self.estimator = estimator
        self.mask_img = mask_img
        self.n_parcels = n_parcels
        self.method = method
        self.standardize = standardize
        self.neighborhood = neighborhood
        self.n_jobs = n_jobs

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Learn parcels from X, (samples, features), and fit the model on their signals."""
        data = validate_data(self, X, dtype=[np.float64, np.float32], ensure_min_samples=2)
        y = self._fit_targets(y, len(data))

        with threads(self.n_jobs):
            graph = self._graph(data.shape[1])
            scaler, scaled = scaled_copy(Features.of(data), slice(None), self.standardize)
            n_parcels = n_parcels_or_default(self.n_parcels, graph.n_nodes)
            options = ClusteringOptions(self.method, n_parcels)
            clustering = Clustering.checked(graph, options, mask_img=self.mask_img)
            parcels = cluster_once(clustering, scaled)
            signals = parcels.reduce(scaled, scaling=True).astype(float, order="C")

        self.estimator_ = self._new_estimator().fit(signals, y)
        parcel_coef, intercept = weights_of(self.estimator_, signals)
        coef, intercept = scaler.undo(parcels.adjoint(parcel_coef, scaling=True), intercept)
        if is_regressor(self):
            coef = coef[0]
            intercept = intercept[0]
        else:
            _check_one_against_rest(self.estimator_, n_classes=len(np.unique(y)))

        self.coef_ = coef
        self.intercept_ = intercept
        self.labels_ = parcels.labels.astype(np.intp)
        return self

    def predict(self, X: ArrayLike) -> Array:
        """A class or a number for each row of X."""
        return self._predictions(self._outputs(X))

    def _graph(self, n_features: int) -> Graph:
        try:
            return graph_of(self.mask_img, None, self.neighborhood, n_features)
        except ColumnCountError as error:
            raise ValueError(
                f"{error} Inside a nilearn decoder, pass it the same mask, no target_affine, "
                "screening_percentile=100 and, for FREM, clustering_percentile=100; "
                "make_decoder does so."
            ) from None

    def _new_estimator(self) -> BaseEstimator:
        if self.estimator is not None:
            return clone(self.estimator)
        if is_regressor(self):
            return RidgeCV(np.geomspace(1e-2, 1e7, 10))
        return LinearSVC(random_state=0)

    def _outputs(self, X: ArrayLike) -> Array:
        check_is_fitted(self, "coef_")
        return linear_outputs(validate_data(self, X, reset=False), self.coef_, self.intercept_)


def _check_one_against_rest(classifier: BaseEstimator, n_classes: int) -> None:
    if n_classes > 2 and hasattr(classifier, "dual_coef_"):
        raise ValueError(
            f"{type(classifier).__name__} has weights for pairs of the {n_classes} "
            "classes, not for each. Use LinearSVC or LogisticRegression."
        )


class ParcelClassifier(LinearClassifier, _ParcelModel):
    """A linear classifier on parcels of the training rows, with weights for the voxels.

    Parameters
    ----------
    estimator : linear classifier or None
        It sees the centred, orthonormal reduction of X. None is ``LinearSVC``.
    mask_img, neighborhood, n_jobs
        As for ``ReNA``.
    n_parcels, method
        As for ``Parcellation``.
    standardize : bool
        Z-score each voxel, with the mean and deviation of the training rows.

    Attributes
    ----------
    coef_ : (1, features) for two classes, otherwise (classes, features)
    intercept_, classes_
    estimator_ : the fitted model on parcels
    labels_ : (features,) array of int
    """

    __module__ = "nirena.decoding"

    def decision_function(self, X: ArrayLike) -> Array:
        """(samples,) for two classes, positive for the second; otherwise (samples, classes)."""
        return self._outputs(X)


class ParcelRegressor(LinearRegressor, _ParcelModel):
    """As ``ParcelClassifier``, for regression. None is ``RidgeCV``; ``coef_`` is (features,)."""

    __module__ = "nirena.decoding"


def make_decoder(
    mask: Masker,
    estimator: BaseEstimator | None = None,
    *,
    n_parcels: float | None = None,
    frem: bool = False,
    **params: Any,
) -> BaseEstimator:
    """A nilearn decoder whose model works on parcels, with the settings that this needs.

    A regressor as ``estimator`` gives ``DecoderRegressor``; ``frem`` gives the FREM of either
    kind. ``params`` go to nilearn. Voxels are z-scored from the training rows, in place of
    nilearn's z-scoring of each batch, and an integer ``cv`` keeps ``groups`` whole.
    """
    mask, mask_img = _masks_for_nilearn_and_model(mask)
    if isinstance(estimator, str):
        raise TypeError(
            f"estimator must be a model such as LinearSVC(), not the name {estimator!r}."
        )
    if estimator is None:
        estimator = LinearSVC(random_state=0)

    is_regression = is_regressor(estimator)
    wrapper = ParcelRegressor if is_regression else ParcelClassifier
    model = wrapper(estimator, mask_img=mask_img, n_parcels=n_parcels, standardize=True)

    cv = params.get("cv")
    if isinstance(cv, Integral | None):
        default_count = _FREM_N_SPLITS if frem else DEFAULT_N_FOLDS
        params["cv"] = Folds(int(cv or default_count), stratified=not is_regression, random=frem)

    defaults: Params = {"screening_percentile": 100, "standardize": None, "param_grid": {}}
    if frem:
        decoder_class = decoding.FREMRegressor if is_regression else decoding.FREMClassifier
        defaults["clustering_percentile"] = 100
    else:
        decoder_class = decoding.DecoderRegressor if is_regression else decoding.Decoder
    return decoder_class(model, mask=mask, **(defaults | params))


def _masks_for_nilearn_and_model(mask: Masker) -> tuple[Masker, ArrayMask]:
    """The ``mask`` for nilearn's decoder, and the ``mask_img`` of the same voxels for our model."""
    mask_img = mask_image_of(mask)
    if mask_img is None:
        raise ValueError("mask must be an image, a path, or a masker that has a mask.")
    if is_masker(mask):
        masker = copy(mask).set_params(standardize=None)  # nilearn lets the masker's setting win
        return masker, mask_img

    source, is_inside = open_mask(mask_img, None)
    binary_img = source.space.image(is_inside.astype(np.uint8))
    return binary_img, binary_img
