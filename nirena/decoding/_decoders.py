"""Decoders from images: one parcellation and one tuned model for each split, then their mean."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import is_classifier
from sklearn.metrics import confusion_matrix, get_scorer
from sklearn.utils.validation import check_is_fitted, validate_data

from .._arguments.checks import check_choice
from .._arguments.settings import Settings
from .._arguments.types import (
    Confounds,
    Folding,
    Fwhm,
    Images,
    Masker,
    MaskSpec,
    MeshSpec,
    Model,
    SampleMask,
)
from .._core.kernels import Array, threads
from .._core.summary import single_blas_thread
from .._estimators.base import Estimator
from .._pipeline.mask_graph import build_mask_graph
from .._reading.alignment import check_same_space
from .._reading.preview import Preview
from .._reading.reader import Reader
from .._spaces import load_meshes
from ._conditions import check_censoring, check_contrast_within_runs, check_known_classes, choose
from ._linear import LinearClassifier, LinearRegressor, count_of, linear_scores
from ._models import CLASSIFIERS, REGRESSORS, Grid, Scoring, Tuning, rate
from ._samples import RunLabels, Samples
from ._splits import Learner, Part, SplitFit
from ._validation import HeldOut

_TWO_CLASS_SCORES = "roc_auc", "average_precision", "f1", "precision", "recall"


class _Decoder(Estimator):
    """What the classifier and the regressor share."""

    _targets: Callable[[ArrayLike, int], Array]
    _decide: Callable[[Array], Array]
    _by_run = False  # whether the fit z-scored each run by itself
    _space_name: str | None = None
    _reader: Reader
    classes_: Array

    def __init__(
        self,
        estimator: Model = "svc",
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
    ) -> None:
        self.estimator = estimator
        self.mask = mask
        self.n_parcels = n_parcels
        self.cv = cv
        self.param_grid = param_grid
        self.scoring = scoring
        self.supervision = supervision
        self.method = method
        self.mesh = mesh
        self.neighborhood = neighborhood
        self.min_component_size = min_component_size
        self.smoothing_fwhm = smoothing_fwhm
        self.standardize = standardize
        self.detrend = detrend
        self.low_pass = low_pass
        self.high_pass = high_pass
        self.t_r = t_r
        self.target_affine = target_affine
        self.target_shape = target_shape
        self.n_jobs = n_jobs
        self.verbose = verbose

    def fit(
        self,
        imgs: Images,
        y: ArrayLike,
        groups: ArrayLike | None = None,
        *,
        runs: RunLabels = None,
        confounds: Confounds = None,
        sample_mask: SampleMask = None,
        conditions: ArrayLike | None = None,
    ) -> Self:
        """Learn from images with one target for each volume. No group is split across a fold.

        ``runs`` has each volume's run, or is True if each file is one. Each run is then cleaned
        and z-scored by itself, and the runs are the groups unless those are given.

        ``sample_mask`` censors bad volumes before cleaning; y and groups may be for all volumes or
        for the kept ones. ``conditions`` chooses among the cleaned volumes: it lists the values
        of y to learn from, or has a flag for each volume.
        """
        if isinstance(self.estimator, str):
            check_choice(
                "estimator", self.estimator, CLASSIFIERS if is_classifier(self) else REGRESSORS
            )
        if not (isinstance(self.supervision, Real) and 0 <= float(self.supervision) <= 1):
            raise ValueError(f"supervision must be from 0 to 1, not {self.supervision!r}.")
        settings = self._settings()
        check_choice("standardize", settings.cleaning.standardize, [None, "zscore_sample"])
        samples = Samples.open(
            imgs, load_meshes(self.mesh), _unscaled(settings), runs, confounds, sample_mask
        )
        check_censoring(samples, y)
        y = samples.kept_of(y)
        cleaning = settings.cleaning
        is_scaled_by_run = samples.runs is not None and cleaning.standardize
        centred = bool(is_scaled_by_run or cleaning.detrend or cleaning.high_pass)
        check_contrast_within_runs(samples, y, centred)
        chosen = choose(conditions, y, samples)
        n_chosen = len(np.arange(len(samples))[chosen])
        y = self._targets(y if conditions is None else np.asarray(y)[chosen], n_chosen)
        if groups is None:
            groups = None if runs is None else np.asarray(samples.runs)[chosen]
            groups = groups if groups is not None and len(np.unique(groups)) > 1 else None
        else:
            groups = np.asarray(samples.kept_of(groups))
            groups = groups[chosen] if len(groups) == len(samples) else groups
            if len(groups) != len(y):
                raise ValueError(
                    f"groups has {len(groups)} entries and y {len(y)}. Pass one for each."
                )
        whole = Part(y, self._columns(y), groups)
        self.cv_ = whole.split(self.cv)
        if not all(whole[train].is_learnable() for train, _ in self.cv_):
            raise ValueError(
                "a class is missing from the training part of a split. Change cv or groups."
            )
        with threads(self.n_jobs), single_blas_thread(), Preview() as preview:
            plan = build_mask_graph(settings, samples.files, preview)
            counts = self.n_parcels if np.iterable(self.n_parcels) else [self.n_parcels]
            wishes = [
                replace(settings.method, n_parcels=count_of(k, plan.graph.n_nodes)) for k in counts
            ]
            # Some conditions of a centred run are not centred themselves.
            is_centred = runs is not None and n_chosen == len(samples)
            tuning = partial(Tuning, self.estimator, self.param_grid, self._scoring(), is_centred)
            scaled = bool(settings.cleaning.standardize)
            learner = Learner(list(map(plan.clustering, wishes)), tuning, self.supervision, scaled)
            X = samples.read(plan.reader)[chosen]
            fits = learner.fit_splits(X, whole, self.cv_, self.verbose)
        self._space_name = plan.space_name
        self._by_run = samples.runs is not None
        reader = (
            plan.reader
            if self._by_run
            else replace(plan.reader, cleaning=_unscaled(settings).cleaning)
        )
        self._reader = reader.in_mask_order()
        self._average([fit._replace(coef=fit.coef[:, reader.order]) for fit in fits])
        self._validate(
            HeldOut([test for _, test in self.cv_], [fit.held_out for fit in fits]), whole
        )
        return self

    def predict(
        self,
        X: Images | Array,
        *,
        runs: RunLabels = None,
        confounds: Confounds = None,
        sample_mask: SampleMask = None,
    ) -> Array:
        """A class or a number for each kept volume. Pass ``runs`` if ``fit`` had them."""
        return self._decide(self._scores(X, runs, confounds, sample_mask))

    def score(
        self,
        imgs: Images | Array,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        *,
        runs: RunLabels = None,
        confounds: Confounds = None,
        sample_mask: SampleMask = None,
        conditions: ArrayLike | None = None,
    ) -> float:
        """By ``scoring``. A two-class score is the mean of y's classes, each against the rest.

        Of two classes, the second is the positive one. ``conditions`` is as for ``fit``.
        """
        X, samples = self._rows(imgs, runs, confounds, sample_mask)
        if samples:
            check_censoring(samples, y)
        uncensored = samples.kept_of if samples else np.asarray
        chosen = choose(conditions, uncensored(y), samples)
        X = X[chosen]

        def kept(values: ArrayLike) -> Array:
            return np.asarray(uncensored(values))[chosen]

        if is_classifier(self):
            check_known_classes(kept(y), self.classes_)
        weights = {} if sample_weight is None else {"sample_weight": kept(sample_weight)}
        if self._scoring() not in _TWO_CLASS_SCORES:
            return float(get_scorer(self._scoring())(self, X, kept(y), **weights))
        targets = self._columns(kept(y))
        present = targets.any(axis=0) | (targets.shape[1] == 1)
        scores = linear_scores(X, self.coef_, self.intercept_).reshape(targets.shape)
        return float(
            np.mean(rate(self._scoring(), scores[:, present], targets[:, present], **weights))
        )

    @property
    def masker_(self) -> Masker | None:
        check_is_fitted(self, "coef_")
        return self._reader.masker()

    def _scoring(self) -> Scoring:
        return self.scoring or ("roc_auc" if is_classifier(self) else "r2")

    def _columns(self, y: ArrayLike) -> Array:
        """One column for each linear model."""
        if not is_classifier(self):
            return np.reshape(y, (-1, 1))
        return np.reshape(y, (-1, 1)) == self.classes_[int(len(self.classes_) == 2) :]

    def _average(self, fits: list[SplitFit]) -> None:
        coefs, intercepts = [fit.coef for fit in fits], [fit.intercept for fit in fits]
        settings = [fit.setting for fit in fits]
        coef, intercept = np.mean(coefs, axis=0), np.mean(intercepts, axis=0)
        maps, deviations = coef, np.std(coefs, axis=0)
        keys = self.classes_.tolist() if is_classifier(self) else ["beta"]
        if len(keys) == 2:
            maps, deviations = np.r_[-maps, maps], deviations[[0, 0]]
        self.coef_, self.intercept_ = (
            (coef, intercept) if is_classifier(self) else (coef[0], intercept[0])
        )
        self.coef_img_ = dict(zip(keys, map(self._reader.image, maps), strict=True))
        self.std_coef_img_ = dict(zip(keys, map(self._reader.image, deviations), strict=True))
        chosen = {
            name: [setting.get(name) for setting in settings] for name in set().union(*settings)
        }
        self.cv_params_ = dict.fromkeys(keys, chosen)
        self.mask_img_ = self._reader.mask_img()
        self.n_features_in_ = coef.shape[1]

    def _validate(self, held_out: HeldOut, whole: Part) -> None:
        ratings = held_out.ratings(self._scoring(), whole.targets)
        self.cv_scores_ = dict(zip(self.coef_img_, ratings.tolist(), strict=True))
        scores = held_out.means(len(whole.y))
        tested, predicted = ~np.isnan(scores[:, 0]), self._decide(scores)
        if is_classifier(self):
            self.cv_accuracy_ = float(np.mean((predicted == whole.y)[tested]))
            pair = whole.y[tested], predicted[tested]
            self.cv_confusion_matrix_ = confusion_matrix(*pair, labels=self.classes_)
            if not tested.all():
                predicted = predicted.astype(object)
                predicted[~tested] = None
        self.cv_predictions_ = predicted

    def _rows(
        self, imgs: Images | Array, runs: RunLabels, confounds: Confounds, sample_mask: SampleMask
    ) -> tuple[Array, Samples | None]:
        check_is_fitted(self, "coef_")
        if isinstance(imgs, np.ndarray) and imgs.dtype.kind in "iuf":
            if not (runs is None and confounds is None and sample_mask is None):
                raise ValueError("an array is taken as cleaned. Pass images to have them cleaned.")
            return validate_data(self, imgs, reset=False), None
        settings = _unscaled(replace(self._settings(), cleaning=self._reader.cleaning))
        samples = Samples.open(
            imgs, self._reader.space.mesh, settings, runs, confounds, sample_mask
        )
        check_same_space("the decoder", self._space_name, samples.files.good)
        if self._by_run and samples.runs is None:
            raise ValueError(
                "this decoder was fitted with runs, each z-scored by itself, and needs them here "
                "too. Pass runs: that of each volume, or True if each file is one."
            )
        if not self._by_run and runs is not None:
            raise ValueError(
                "this decoder was fitted without runs. Leave them out, or fit it with them."
            )
        with threads(self.n_jobs):
            return samples.read(self._reader), samples

    def _scores(
        self, imgs: Images | Array, runs: RunLabels, confounds: Confounds, sample_mask: SampleMask
    ) -> Array:
        X, samples = self._rows(imgs, runs, confounds, sample_mask)
        if samples:
            check_censoring(samples, y=())
        return linear_scores(X, self.coef_, self.intercept_)


def _unscaled(settings: Settings) -> Settings:
    return replace(settings, cleaning=replace(settings.cleaning, standardize=None))


class ParcelDecoder(LinearClassifier, _Decoder):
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
    mask, method, mesh, neighborhood, min_component_size, smoothing_fwhm, detrend, low_pass, \
high_pass, t_r, target_affine, target_shape, n_jobs, verbose
        As for ``Parcellation``.

    Attributes
    ----------
    coef_, intercept_ : the mean of the splits' models, for masked images as they are
    coef_img_, std_coef_img_ : dict of images, by class
    cv_scores_ : dict by class of the score on each split's held-out part, against the other classes
    cv_predictions_ : (samples,) array, from the splits that held each out; None or NaN if none did
    cv_accuracy_ : float, the share of those that are right
    cv_confusion_matrix_ : (classes, classes) array, with a row for each true class
    cv_params_, cv_, classes_, mask_img_, masker_
    """

    __module__ = "nirena.decoding"
    score = _Decoder.score

    def decision_function(
        self,
        X: Images | Array,
        *,
        runs: RunLabels = None,
        confounds: Confounds = None,
        sample_mask: SampleMask = None,
    ) -> Array:
        """(samples,) for two classes, positive for the second; otherwise (samples, classes)."""
        return self._scores(X, runs, confounds, sample_mask)


class ParcelDecoderRegressor(LinearRegressor, _Decoder):
    """As ``ParcelDecoder``, for regression.

    ``estimator`` is "svr", "ridge" or a linear regressor, and ``scoring=None`` is "r2".
    ``coef_`` is (features,), and the dicts have the one key "beta". There is no accuracy or
    confusion matrix.
    """

    __module__ = "nirena.decoding"
    score = _Decoder.score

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
    ) -> None:
        # scikit-learn reads defaults from the signature, and that of estimator differs.
        super().__init__(**{k: v for k, v in locals().items() if k not in ("self", "__class__")})
