"""The decoder of classes, and that of numbers."""

from __future__ import annotations

from collections.abc import Sequence

from numpy.typing import ArrayLike

from .._arguments.types import (
    Confounds,
    Folding,
    Fwhm,
    Images,
    MaskSpec,
    MeshSpec,
    Model,
    SampleMask,
)
from .._kernels.compiling import Array
from ._base import Decoder
from ._inputs.samples import RunLabels
from ._learning.scoring import Scoring
from ._learning.tuning import Grid
from ._linear import LinearClassifier, LinearRegressor


class ParcelDecoder(LinearClassifier, Decoder):
    """Classify images from their parcels, with the names and attributes of nilearn's ``Decoder``.

    Parameters
    ----------
    estimator : str or linear classifier
        "svc" (or "svc_l2"), "svc_l1", "logistic" (or "logistic_l2"), "logistic_l1" or "ridge".
    n_parcels : int, float, None, or a list of these
        None is a twentieth of the features, and at least 300. A list is chosen from on the
        training part of each split.
    cv : int, splitter or list of (train, test)
        With ``groups``, an integer gives folds of whole groups.
    param_grid : dict, list of dicts or None
        Searched on inner folds of the training part. Named models have their own.
    scoring : str, callable or None
        None is "roc_auc".
    supervision : float from 0 to 1
        The weight, as a share of the variance, that the training targets add to the clustering.
        With 0 the parcels ignore them, as in the paper.
    standardize : "zscore_sample", bool or None
        Z-score each voxel, with the mean and deviation of the training part.
    max_memory : int, str such as "4GB", or None
        Images that exceed it wait in a temporary file, and parcels are learned from a summary of
        them. The parcels' signals come on top. None holds the images.
    mask, method, mesh, neighborhood, min_component_size, smoothing_fwhm, detrend, low_pass, \
high_pass, t_r, target_affine, target_shape, n_jobs, verbose
        As for ``Parcellation``.

    Attributes
    ----------
    coef_, intercept_ : the mean of the splits' models, for masked images as they are
    coef_img_, std_coef_img_ : dict of images, by class
    pattern_img_ : dict of images, by class: the covariance of the images with its scaled output
    cv_scores_ : dict by class of the score on each split's held-out part, against the other classes
    cv_predictions_ : (samples,) array, from the splits that held each out; None or NaN if none did
    cv_accuracy_ : float, the share of those that are right
    cv_confusion_matrix_ : (classes, classes) array, with a row for each true class
    cv_params_, cv_, classes_, mask_img_, masker_
    """

    __module__ = "nirena.decoding"
    score = Decoder.score

    def decision_function(
        self,
        X: Images | Array,
        *,
        runs: RunLabels = None,
        confounds: Confounds = None,
        sample_mask: SampleMask = None,
    ) -> Array:
        """(samples,) for two classes, positive for the second; otherwise (samples, classes)."""
        return self._outputs(X, runs, confounds, sample_mask)


class ParcelDecoderRegressor(LinearRegressor, Decoder):
    """As ``ParcelDecoder``, for regression.

    ``estimator`` is "svr", "ridge" or a linear regressor, and ``scoring=None`` is "r2".
    ``coef_`` is (features,), and the dicts have the one key "beta". There is no accuracy or
    confusion matrix.
    """

    __module__ = "nirena.decoding"
    score = Decoder.score

    def __init__(
        self,
        estimator: Model = "svr",
        *,
        mask: MaskSpec | None = None,
        n_parcels: float | Sequence[float] | None = None,
        cv: Folding = 10,
        param_grid: Grid | None = None,
        scoring: Scoring | None = None,
        supervision: float = 0.05,
        method: Model = "refined",
        mesh: MeshSpec | None = None,
        neighborhood: int = 6,
        min_component_size: int = 1,
        smoothing_fwhm: Fwhm = None,
        standardize: str | bool | None = "zscore_sample",
        detrend: bool = False,
        low_pass: float | None = None,
        high_pass: float | None = None,
        t_r: float | None = None,
        target_affine: ArrayLike | None = None,
        target_shape: tuple[int, ...] | None = None,
        n_jobs: int | None = None,
        verbose: int = 0,
        max_memory: int | str | None = None,
    ) -> None:
        # scikit-learn reads defaults from the signature, and that of estimator differs.
        super().__init__(
            estimator=estimator,
            mask=mask,
            n_parcels=n_parcels,
            cv=cv,
            param_grid=param_grid,
            scoring=scoring,
            supervision=supervision,
            method=method,
            mesh=mesh,
            neighborhood=neighborhood,
            min_component_size=min_component_size,
            smoothing_fwhm=smoothing_fwhm,
            standardize=standardize,
            detrend=detrend,
            low_pass=low_pass,
            high_pass=high_pass,
            t_r=t_r,
            target_affine=target_affine,
            target_shape=target_shape,
            n_jobs=n_jobs,
            verbose=verbose,
            max_memory=max_memory,
        )
