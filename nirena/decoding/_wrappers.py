"""Linear models on parcels that look like models on voxels, for nilearn's decoders."""

import hashlib
import threading
from collections import OrderedDict
from collections.abc import Callable
from copy import copy
from numbers import Integral
from typing import Any, Self

import joblib
import numpy as np
from isal.isal_zlib import crc32
from nilearn import decoding
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, clone, is_regressor
from sklearn.linear_model import RidgeCV
from sklearn.svm import LinearSVC
from sklearn.utils.validation import check_is_fitted, validate_data

from .._arguments.checks import is_masker
from .._arguments.settings import ClusteringOptions, Params
from .._arguments.types import ArrayMask, Masker, Model
from .._core.grouping import Grouping
from .._core.kernels import Array, threads
from .._estimators.base import Estimator
from .._pipeline.clustering import Clustering
from .._pipeline.graphs import ColumnCountError, graph_of
from .._spaces import mask_of, open_mask
from ._folds import Folds
from ._linear import LinearClassifier, LinearRegressor, Scaler, count_of, linear_scores, weights_of

# nilearn fits a fresh clone for each class and grid point, and goes through all its folds for one
# class before the next. So recent clusterings are remembered here, by the rows that they came from.
_CACHE_BYTES = 2**27
_cache: OrderedDict[str, Grouping] = OrderedDict()
_lock = threading.Lock()


def _cluster_once(clustering: Clustering, X: Array) -> Grouping:
    key = hashlib.blake2b(np.ascontiguousarray(X[:, :: 1 + X.shape[1] // 512]).data)
    graph = [crc32(ends.data) for ends in clustering.graph[1:]]
    facts = (
        crc32(X.T.data),
        X.shape,
        graph,
        clustering.count,
        joblib.hash(clustering.settings.method),
    )
    key.update(repr(facts).encode())
    with _lock:
        if (name := key.hexdigest()) not in _cache:
            _cache[name] = clustering(X)
        _cache.move_to_end(name)
        while len(_cache) > 1 and sum(g.labels.nbytes for g in _cache.values()) > _CACHE_BYTES:
            _cache.popitem(last=False)
        return Grouping(_cache[name].labels, _cache[name].sizes)


class _ParcelModel(Estimator):
    """What the classifier and the regressor share."""

    _targets: Callable[[ArrayLike, int], Array]
    _decide: Callable[[Array], Array]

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
        y = self._targets(y, len(data))
        with threads(self.n_jobs):
            try:
                graph = graph_of(self.mask_img, None, self.neighborhood, data.shape[1])
            except ColumnCountError as error:
                raise ValueError(
                    f"{error} Inside a nilearn decoder, pass it the same mask, no target_affine, "
                    "screening_percentile=100 and, for FREM, clustering_percentile=100; "
                    "make_decoder does so."
                ) from None
            scaler, scaled = Scaler.learn(data, slice(None), self.standardize)
            clustering = Clustering.checked(
                graph,
                ClusteringOptions(self.method, count_of(self.n_parcels, graph.n_nodes)),
                mask_img=self.mask_img,
            )
            parcels = _cluster_once(clustering, scaled)
            reduced = parcels.reduce(scaled, scaling=True).astype(float, order="C")
        default = (
            RidgeCV(np.geomspace(1e-2, 1e7, 10))
            if is_regressor(self)
            else LinearSVC(random_state=0)
        )
        self.estimator_ = clone(default if self.estimator is None else self.estimator).fit(
            reduced, y
        )
        coef, intercept = weights_of(self.estimator_, reduced)
        coef, intercept = scaler.undo(parcels.adjoint(coef, scaling=True), intercept)
        if is_regressor(self):
            coef, intercept = coef[0], intercept[0]
        elif (n_classes := len(np.unique(y))) > 2 and hasattr(self.estimator_, "dual_coef_"):
            raise ValueError(
                f"{type(self.estimator_).__name__} has weights for pairs of the {n_classes} "
                "classes, not for each. Use LinearSVC or LogisticRegression."
            )
        self.coef_, self.intercept_, self.labels_ = coef, intercept, parcels.labels.astype(np.intp)
        return self

    def predict(self, X: ArrayLike) -> Array:
        """A class or a number for each row of X."""
        return self._decide(self._scores(X))

    def _scores(self, X: ArrayLike) -> Array:
        check_is_fitted(self, "coef_")
        return linear_scores(validate_data(self, X, reset=False), self.coef_, self.intercept_)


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
        return self._scores(X)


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
    image = mask_of(mask)
    if image is None:
        raise ValueError("mask must be an image, a path, or a masker that has a mask.")
    if not is_masker(mask):
        source, inside = open_mask(image, None)
        mask = image = source.space.image(inside.astype(np.uint8))
    else:
        mask = copy(mask).set_params(standardize=None)  # nilearn lets the masker's setting win
    if isinstance(estimator, str):
        raise TypeError(
            f"estimator must be a model such as LinearSVC(), not the name {estimator!r}."
        )
    estimator = LinearSVC(random_state=0) if estimator is None else estimator
    regression = is_regressor(estimator)
    wrapper = ParcelRegressor if regression else ParcelClassifier
    model = wrapper(estimator, mask_img=image, n_parcels=n_parcels, standardize=True)
    settings: Params = {"screening_percentile": 100, "standardize": None, "param_grid": {}}
    if isinstance(cv := params.get("cv"), Integral | None):
        params["cv"] = Folds(int(cv or (30 if frem else 10)), not regression, random=frem)
    if frem:
        host = decoding.FREMRegressor if regression else decoding.FREMClassifier
        settings["clustering_percentile"] = 100
    else:
        host = decoding.DecoderRegressor if regression else decoding.Decoder
    return host(model, mask=mask, **settings | params)
