"""Decoders from images: one parcellation and one tuned model for each split, then their mean."""

from dataclasses import replace
from numbers import Integral, Real
from typing import Any, Self

import numpy as np
from sklearn.base import is_classifier
from sklearn.metrics import get_scorer
from sklearn.model_selection import check_cv
from sklearn.utils.validation import check_is_fitted, validate_data
from tqdm.auto import tqdm

from .._clustering import Clustering, Estimator, check_choice
from .._core.kernels import Array, threads
from .._images.cleaning import Cleaning
from .._images.masks import find_features
from .._images.runs import Runs, open_runs
from .._spaces import load_meshes
from ._folds import Folds
from ._linear import LinearClassifier, LinearRegressor, Scaler, linear_scores
from ._models import CLASSIFIERS, REGRESSORS, Tuning, rate
from ._supervision import Stretch

_INNER_FOLDS = 3
_TWO_CLASS_SCORES = "roc_auc", "average_precision", "f1", "precision", "recall"


class _Decoder(Estimator):
    _targets: Any
    classes_: Array

    def __init__(
        self,
        estimator: Any = "svc",
        *,
        mask: Any = None,
        n_parcels: Any = None,
        cv: Any = 10,
        param_grid: Any = None,
        scoring: Any = None,
        supervision: Any = 0.05,
        method: Any = "refined",
        mesh: Any = None,
        neighborhood: int = 6,
        min_component_size: int = 1,
        smoothing_fwhm: Any = None,
        standardize: str | bool | None = "zscore_sample",
        target_affine: Any = None,
        target_shape: Any = None,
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
        self.target_affine = target_affine
        self.target_shape = target_shape
        self.n_jobs = n_jobs
        self.verbose = verbose

    def fit(self, imgs: Any, y: Any, groups: Any = None) -> Self:
        """Learn from images with one target for each volume. No group is split across a fold."""
        if isinstance(self.estimator, str):
            check_choice(
                "estimator", self.estimator, CLASSIFIERS if is_classifier(self) else REGRESSORS
            )
        if not (isinstance(self.supervision, Real) and 0 <= float(self.supervision) <= 1):
            raise ValueError(f"supervision must be from 0 to 1, not {self.supervision!r}.")
        runs, cleaning = open_runs(imgs, load_meshes(self.mesh)), Cleaning.of(self)
        check_choice("standardize", cleaning.standardize, [None, "zscore_sample"])
        y = self._targets(y, sum(run.n_volumes for run in runs.good))
        if groups is not None and len(groups := np.asarray(groups)) != len(y):
            raise ValueError(f"groups has {len(groups)} entries and y {len(y)}. Pass one for each.")
        self.cv_, targets = self._split(self.cv, y, groups), self._columns(y)
        if not all(_learnable(targets[train]) for train, _ in self.cv_):
            raise ValueError(
                "a class is missing from the training part of a split. Change cv or groups."
            )

        fits = []
        with threads(self.n_jobs):
            self._reader, clustering = find_features(
                self, runs, replace(cleaning, standardize=None)
            )
            counts = self.n_parcels if np.iterable(self.n_parcels) else [self.n_parcels]
            clusterings = [replace(clustering, count=count) for count in counts]
            X = self._read(runs)
            for train, test in tqdm(self.cv_, unit="split", disable=not self.verbose):
                scaler, scaled = Scaler.learn(X, train, bool(cleaning.standardize))
                inner_groups = None if groups is None else groups[train]
                setting, *model = self._fit_split(scaled, y[train], inner_groups, clusterings)
                coef, intercept = scaler.undo(*model)
                scores = linear_scores(X[test], coef, intercept).reshape(len(test), -1)
                rated = rate(self._scoring(), scores, targets[test])
                if is_classifier(self) and len(rated) == 1:  # one model serves both classes
                    rated = rate(self._scoring(), -scores, ~targets[test]) + rated
                fits.append((coef, intercept, rated, setting))
        self._average(*zip(*fits, strict=True))
        return self

    def score(self, imgs: Any, y: Any) -> float:
        """By ``scoring``. A two-class score is the mean of y's classes, each against the rest.

        Of two classes, the second is the positive one.
        """
        if self._scoring() not in _TWO_CLASS_SCORES:
            return float(get_scorer(self._scoring())(self, imgs, y))
        targets = self._columns(y)
        present = targets.any(axis=0) | (targets.shape[1] == 1)
        scores = self._scores(imgs).reshape(targets.shape)
        return float(np.mean(rate(self._scoring(), scores[:, present], targets[:, present])))

    @property
    def masker_(self) -> Any:
        check_is_fitted(self, "coef_")
        return self._reader.masker()

    def _scoring(self) -> Any:
        return self.scoring or ("roc_auc" if is_classifier(self) else "r2")

    def _columns(self, y: Any) -> Array:
        """One column for each linear model."""
        if not is_classifier(self):
            return np.reshape(y, (-1, 1))
        return np.reshape(y, (-1, 1)) == self.classes_[int(len(self.classes_) == 2) :]

    def _split(self, cv: Any, y: Array, groups: Array | None) -> list[tuple[Array, Array]]:
        if cv is None or isinstance(cv, Integral):
            cv = Folds(10 if cv is None else int(cv), is_classifier(self))
        index = np.arange(len(y))
        return [(index[a], index[b]) for a, b in check_cv(cv).split(y, y, groups) if len(b)]

    def _fit_split(
        self, X: Array, y: Array, groups: Array | None, clusterings: list[Clustering]
    ) -> tuple[dict[str, Any], Array, Array]:
        targets = self._columns(y)

        def folds() -> list[tuple[Array, Array]]:
            fewest = (
                np.unique(y, return_counts=True)[1].min() if is_classifier(self) else len(y) // 2
            )
            if fewest < 2:
                return []
            several = groups if groups is not None and len(np.unique(groups)) > 1 else None
            splits = self._split(min(_INNER_FOLDS, int(fewest)), y, several)
            return [split for split in splits if _learnable(targets[split[0]])]

        def search(options: list[Clustering], supervision: float) -> tuple[Any, ...]:
            stretch, candidates = Stretch.along(targets, supervision), []
            stretch.apply(X)
            for clustering in options:
                parcels = clustering(X)
                reduced = parcels.reduce(X, scaling=True).astype(float, order="C")
                stretch.inverse().apply(reduced)
                found = tuning.candidates(reduced, targets, folds, compare=len(options) > 1)
                candidates += [(*candidate, parcels, clustering) for candidate in found]
            return max(candidates, key=lambda candidate: candidate[0])

        tuning = Tuning(self.estimator, self.param_grid, self._scoring(), y)
        if len(clusterings) > 1 and self.supervision:
            # Supervised parcels have seen the inner folds' targets, which flatters the coarse ones.
            clusterings = [search(clusterings, 0)[-1]]
        _, setting, refit, parcels, _ = search(clusterings, self.supervision)
        coef, intercept = refit()
        # Weights map back through the adjoint: expanding would count a parcel once per voxel.
        return (
            {**setting, "n_parcels": parcels.count},
            parcels.adjoint(coef, scaling=True),
            intercept,
        )

    def _average(self, coefs: Any, intercepts: Any, scores: Any, settings: Any) -> None:
        coef, intercept = np.mean(coefs, axis=0), np.mean(intercepts, axis=0)
        maps, deviations, rated = coef, np.std(coefs, axis=0), np.transpose(scores)
        keys = self.classes_.tolist() if is_classifier(self) else ["beta"]
        if len(keys) == 2:
            maps, deviations = np.r_[-maps, maps], deviations[[0, 0]]
        self.coef_, self.intercept_ = (
            (coef, intercept) if is_classifier(self) else (coef[0], intercept[0])
        )
        self.coef_img_ = dict(zip(keys, map(self._reader.image, maps), strict=True))
        self.std_coef_img_ = dict(zip(keys, map(self._reader.image, deviations), strict=True))
        self.cv_scores_ = dict(zip(keys, rated.tolist(), strict=True))
        chosen = {
            name: [setting.get(name) for setting in settings] for name in set().union(*settings)
        }
        self.cv_params_ = dict.fromkeys(keys, chosen)
        self.mask_img_ = self._reader.image(np.ones(coef.shape[1], np.uint8))
        self.n_features_in_ = coef.shape[1]

    def _read(self, runs: Runs) -> Array:
        reader, parts = self._reader, []
        for run in runs.good:
            if reader.cleaning.alters(run) and run.n_volumes < 3:
                raise ValueError(
                    f"the masker detrends or filters, which needs a whole run, but {run.name} has "
                    f"{run.n_volumes} volumes. Pass whole runs, or clean the images beforehand."
                )
            signals = np.concatenate(list(reader.blocks(run)))
            parts.append(reader.cleaning.apply(signals, reader.complete(run)))
        X = parts[0] if len(parts) == 1 else np.concatenate(parts)
        # A missing value is read as 0, as nilearn's maskers do: that is the same in any batch.
        return X if np.isfinite(X).all() else np.nan_to_num(X, posinf=0, neginf=0)

    def _scores(self, imgs: Any) -> Array:
        check_is_fitted(self, "coef_")
        if isinstance(imgs, np.ndarray) and imgs.dtype.kind in "iuf":
            return linear_scores(
                validate_data(self, imgs, reset=False), self.coef_, self.intercept_
            )
        with threads(self.n_jobs):
            X = self._read(open_runs(imgs, self._reader.space.mesh))
        return linear_scores(X, self.coef_, self.intercept_)


def _learnable(targets: Array) -> bool:
    return targets.dtype != bool or bool((targets.any(axis=0) & ~targets.all(axis=0)).all())


class ParcelDecoder(LinearClassifier, _Decoder):
    """Classify images from their parcels, with the names and attributes of nilearn's ``Decoder``.

    Parameters
    ----------
    estimator : str or linear classifier
        "svc" (or "svc_l2"), "svc_l1", "logistic" (or "logistic_l2"), "logistic_l1" or "ridge".
    n_parcels : int, float, None, or a list of these
        A list is chosen from on the training part of each split.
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
    mask, method, mesh, neighborhood, min_component_size, smoothing_fwhm, target_affine, \
target_shape, n_jobs, verbose
        As for ``Parcellation``.

    Attributes
    ----------
    coef_, intercept_ : the mean of the splits' models, for masked images as they are
    coef_img_, std_coef_img_ : dict of images, by class
    cv_scores_ : dict by class of the score on each split's held-out part, against the other classes
    cv_params_, cv_, classes_, mask_img_, masker_
    """

    score = _Decoder.score


class ParcelDecoderRegressor(LinearRegressor, _Decoder):
    """As ``ParcelDecoder``, for regression.

    ``estimator`` is "svr", "ridge" or a linear regressor, and ``scoring=None`` is "r2".
    ``coef_`` is (features,), and the dicts have the one key "beta".
    """

    score = _Decoder.score

    def __init__(
        self,
        estimator: Any = "svr",
        *,
        mask: Any = None,
        n_parcels: Any = None,
        cv: Any = 10,
        param_grid: Any = None,
        scoring: Any = None,
        supervision: Any = 0.05,
        method: Any = "refined",
        mesh: Any = None,
        neighborhood: int = 6,
        min_component_size: int = 1,
        smoothing_fwhm: Any = None,
        standardize: str | bool | None = "zscore_sample",
        target_affine: Any = None,
        target_shape: Any = None,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        # scikit-learn reads defaults from the signature, and that of estimator differs.
        super().__init__(**{k: v for k, v in locals().items() if k not in ("self", "__class__")})
