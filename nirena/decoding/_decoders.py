"""Decoders from images: one parcellation and one tuned model for each split, then their mean."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import is_classifier
from sklearn.metrics import confusion_matrix, get_scorer
from sklearn.utils.validation import check_is_fitted, validate_data

from .._arguments.checks import check_choice
from .._arguments.settings import Cleaning, Settings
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
from .._estimators.base import Estimator
from .._kernels.blas import single_blas_thread
from .._kernels.compiling import Array
from .._kernels.threads import threads
from .._parcels.mask_graph import MaskGraph, build_mask_graph
from .._reading.alignment import check_same_space
from .._reading.preview import Preview
from .._reading.reader import Reader
from .._spaces import load_meshes
from ._conditions import (
    check_censoring,
    check_contrast_within_runs,
    check_known_classes,
    rows_of_conditions,
)
from ._folds import Split
from ._linear import LinearClassifier, LinearRegressor, linear_outputs, n_parcels_or_default
from ._models import CLASSIFIERS, REGRESSORS
from ._samples import RunLabels, Samples, without_zscoring
from ._scoring import Scoring, score_columns
from ._splits import Learner, SplitFit
from ._targets import Targets
from ._tuning import Grid, Tuning
from ._validation import HeldOut

_TWO_CLASS_SCORES = "roc_auc", "average_precision", "f1", "precision", "recall"


class _Decoder(Estimator):
    """What the classifier and the regressor share."""

    # LinearClassifier or LinearRegressor supplies these two.
    _fit_targets: Callable[[ArrayLike, int], Array]
    _predictions: Callable[[Array], Array]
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
        settings = self._checked_settings()
        samples = Samples.open(
            imgs, load_meshes(self.mesh), _unscaled(settings), runs, confounds, sample_mask
        )
        check_censoring(samples, y)
        y = samples.drop_censored(y)
        check_contrast_within_runs(samples, y, _centres_runs(settings.cleaning, samples))

        rows = rows_of_conditions(conditions, y, samples)
        targets = self._training_targets(y, groups, runs, samples, rows)
        self.cv_ = targets.split(self.cv)
        _check_learnable(targets, self.cv_)

        # Some conditions of a centred run are not centred themselves.
        is_centred = runs is not None and len(targets.y) == len(samples)
        with threads(self.n_jobs), single_blas_thread(), Preview() as preview:
            mask_graph, files = build_mask_graph(settings, samples.files, preview)
            samples = replace(samples, files=files)
            learner = self._learner(settings, mask_graph, is_centred)
            X = samples.read(mask_graph.reader)[rows]
            fits = learner.fit_splits(X, targets, self.cv_, self.verbose)

        self._space_name = mask_graph.space_name
        self._by_run = samples.runs is not None
        reader = mask_graph.reader
        if not self._by_run:  # the z-scoring is then part of the weights
            reader = replace(reader, cleaning=without_zscoring(settings.cleaning))
        self._reader = reader.in_mask_order()

        self._set_weights(fits, reader.order)
        self._set_cv_results(fits, targets)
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
        return self._predictions(self._outputs(X, runs, confounds, sample_mask))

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
        X, samples = self._read(imgs, runs, confounds, sample_mask)
        if samples:
            check_censoring(samples, y)

        drop_censored = samples.drop_censored if samples else np.asarray
        y = drop_censored(y)
        rows = rows_of_conditions(conditions, y, samples)
        X = X[rows]
        y = np.asarray(y)[rows]
        if is_classifier(self):
            check_known_classes(y, self.classes_)

        weights = {}
        if sample_weight is not None:
            weights["sample_weight"] = np.asarray(drop_censored(sample_weight))[rows]
        if self._scoring() in _TWO_CLASS_SCORES:
            return self._mean_class_score(X, y, weights)
        scorer = get_scorer(self._scoring())
        return float(scorer(self, X, y, **weights))

    @property
    def masker_(self) -> Masker | None:
        check_is_fitted(self, "coef_")
        return self._reader.masker()

    def _checked_settings(self) -> Settings:
        if isinstance(self.estimator, str):
            names = CLASSIFIERS if is_classifier(self) else REGRESSORS
            check_choice("estimator", self.estimator, names)
        if not (isinstance(self.supervision, Real) and 0 <= float(self.supervision) <= 1):
            raise ValueError(f"supervision must be from 0 to 1, not {self.supervision!r}.")

        settings = self._settings()
        check_choice("standardize", settings.cleaning.standardize, [None, "zscore_sample"])
        return settings

    def _training_targets(
        self,
        y: ArrayLike,
        groups: ArrayLike | None,
        runs: RunLabels,
        samples: Samples,
        rows: Array | slice,
    ) -> Targets:
        """The checked targets and groups of these rows. A classifier learns ``classes_`` here."""
        if isinstance(rows, slice):  # all of them
            y = self._fit_targets(y, len(samples))
        else:
            y = self._fit_targets(np.asarray(y)[rows], len(rows))

        if groups is not None:
            groups = _checked_groups(groups, samples, rows, len(y))
        elif runs is not None:
            groups = _runs_as_groups(samples, rows)
        return Targets(y, self._target_columns(y), groups)

    def _target_columns(self, y: ArrayLike) -> Array:
        """(samples, models). Of two classes, only the second has a model."""
        column = np.reshape(y, (-1, 1))
        if not is_classifier(self):
            return column
        modelled_classes = self.classes_[1:] if len(self.classes_) == 2 else self.classes_
        return column == modelled_classes

    def _learner(self, settings: Settings, mask_graph: MaskGraph, is_centred: bool) -> Learner:
        counts = self.n_parcels if np.iterable(self.n_parcels) else [self.n_parcels]
        n_features = mask_graph.graph.n_nodes
        options_by_count = [
            replace(settings.clustering, n_parcels=n_parcels_or_default(count, n_features))
            for count in counts
        ]
        return Learner(
            clusterings=[mask_graph.clustering(options) for options in options_by_count],
            tuning=Tuning(self.estimator, self.param_grid, self._scoring(), is_centred),
            supervision=self.supervision,
            standardize=bool(settings.cleaning.standardize),
        )

    def _scoring(self) -> Scoring:
        return self.scoring or ("roc_auc" if is_classifier(self) else "r2")

    def _map_names(self) -> list[Any]:
        """The keys of the fitted dicts."""
        return self.classes_.tolist() if is_classifier(self) else ["beta"]

    def _set_weights(self, fits: list[SplitFit], mask_order: Array | slice) -> None:
        """Set the mean of the splits' models, and its images."""
        coefs = [fit.coef[:, mask_order] for fit in fits]
        coef = np.mean(coefs, axis=0)
        intercept = np.mean([fit.intercept for fit in fits], axis=0)
        self.coef_ = coef if is_classifier(self) else coef[0]
        self.intercept_ = intercept if is_classifier(self) else intercept[0]
        self.n_features_in_ = coef.shape[1]

        names = self._map_names()
        maps = coef
        deviations = np.std(coefs, axis=0)
        if len(names) == 2:  # one model serves both classes
            maps = np.r_[-maps, maps]
            deviations = deviations[[0, 0]]
        self.coef_img_ = dict(zip(names, map(self._reader.image, maps), strict=True))
        self.std_coef_img_ = dict(zip(names, map(self._reader.image, deviations), strict=True))
        self.mask_img_ = self._reader.mask_img()

    def _set_cv_results(self, fits: list[SplitFit], targets: Targets) -> None:
        """Set what each split chose, and how it did on its held-out samples."""
        names = self._map_names()
        self.cv_params_ = dict.fromkeys(names, _params_by_name(fits))

        held_out = HeldOut([test for _, test in self.cv_], [fit.held_out for fit in fits])
        scores = held_out.scores(self._scoring(), targets.columns)
        self.cv_scores_ = dict(zip(names, scores.tolist(), strict=True))

        outputs = held_out.mean_outputs(len(targets.y))
        is_tested = ~np.isnan(outputs[:, 0])
        predicted = self._predictions(outputs)
        if is_classifier(self):
            self.cv_accuracy_ = float(np.mean((predicted == targets.y)[is_tested]))
            self.cv_confusion_matrix_ = confusion_matrix(
                targets.y[is_tested], predicted[is_tested], labels=self.classes_
            )
            if not is_tested.all():
                predicted = predicted.astype(object)
                predicted[~is_tested] = None
        self.cv_predictions_ = predicted

    def _mean_class_score(self, X: Array, y: Array, weights: dict[str, Array]) -> float:
        """The mean score of the classes that are in y, each against the rest."""
        columns = self._target_columns(y)
        outputs = linear_outputs(X, self.coef_, self.intercept_).reshape(columns.shape)
        is_only_model = columns.shape[1] == 1
        is_scored = columns.any(axis=0) | is_only_model
        scores = score_columns(
            self._scoring(), outputs[:, is_scored], columns[:, is_scored], **weights
        )
        return float(np.mean(scores))

    def _read(
        self, imgs: Images | Array, runs: RunLabels, confounds: Confounds, sample_mask: SampleMask
    ) -> tuple[Array, Samples | None]:
        """(samples, features), cleaned as in ``fit``, and the open images if there are any."""
        check_is_fitted(self, "coef_")
        if isinstance(imgs, np.ndarray) and imgs.dtype.kind in "iuf":
            if not (runs is None and confounds is None and sample_mask is None):
                raise ValueError("an array is taken as cleaned. Pass images to have them cleaned.")
            return validate_data(self, imgs, reset=False), None

        settings = _unscaled(replace(self._settings(), cleaning=self._reader.cleaning))
        samples = Samples.open(
            imgs, self._reader.space.mesh, settings, runs, confounds, sample_mask
        )
        check_same_space("the decoder", self._space_name, samples.files.usable)
        self._check_runs_as_fitted(samples, runs)
        with threads(self.n_jobs):
            return samples.read(self._reader), samples

    def _check_runs_as_fitted(self, samples: Samples, runs: RunLabels) -> None:
        if self._by_run and samples.runs is None:
            raise ValueError(
                "this decoder was fitted with runs, each z-scored by itself, and needs them here "
                "too. Pass runs: that of each volume, or True if each file is one."
            )
        if not self._by_run and runs is not None:
            raise ValueError(
                "this decoder was fitted without runs. Leave them out, or fit it with them."
            )

    def _outputs(
        self, imgs: Images | Array, runs: RunLabels, confounds: Confounds, sample_mask: SampleMask
    ) -> Array:
        X, samples = self._read(imgs, runs, confounds, sample_mask)
        if samples:
            check_censoring(samples, y=())
        return linear_outputs(X, self.coef_, self.intercept_)


def _unscaled(settings: Settings) -> Settings:
    """The settings without z-scoring, which a decoder does by run or from its training samples."""
    return replace(settings, cleaning=without_zscoring(settings.cleaning))


def _centres_runs(cleaning: Cleaning, samples: Samples) -> bool:
    """Whether cleaning takes away the mean of each run."""
    is_zscored_by_run = samples.runs is not None and cleaning.standardize
    return bool(is_zscored_by_run or cleaning.detrend or cleaning.high_pass)


def _checked_groups(
    groups: ArrayLike, samples: Samples, rows: Array | slice, n_targets: int
) -> Array:
    """The groups of these rows. They may be given for all volumes, the kept ones, or the rows."""
    groups = np.asarray(samples.drop_censored(groups))
    if len(groups) == len(samples):
        groups = groups[rows]
    if len(groups) != n_targets:
        raise ValueError(f"groups has {len(groups)} entries and y {n_targets}. Pass one for each.")
    return groups


def _runs_as_groups(samples: Samples, rows: Array | slice) -> Array | None:
    """The runs of these rows, or None if there is only one, which could not be held out."""
    runs = np.asarray(samples.runs)[rows]
    return runs if len(np.unique(runs)) > 1 else None


def _check_learnable(targets: Targets, splits: list[Split]) -> None:
    if not all(targets[train].is_learnable() for train, _ in splits):
        raise ValueError(
            "a class is missing from the training part of a split. Change cv or groups."
        )


def _params_by_name(fits: list[SplitFit]) -> dict[str, list[Any]]:
    """For each parameter, the value that each split chose, or None if it has none."""
    names = set[str]().union(*(fit.params for fit in fits))
    return {name: [fit.params.get(name) for fit in fits] for name in names}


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
        return self._outputs(X, runs, confounds, sample_mask)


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
        )
