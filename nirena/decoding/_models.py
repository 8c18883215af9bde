"""The named linear models, and how any model is tuned and fitted on parcel signals."""

from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy.stats import rankdata
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin, clone
from sklearn.linear_model import LogisticRegression, Ridge, RidgeClassifier
from sklearn.metrics import get_scorer
from sklearn.model_selection import ParameterGrid
from sklearn.svm import SVR, LinearSVC, l1_min_c
from sklearn.utils.class_weight import compute_sample_weight

from .._arguments.settings import Params
from .._arguments.types import Model
from .._core.kernels import Array
from ._linear import weights_of
from ._solvers import machines, ridges

Grid: TypeAlias = Params | list[Params]
Scoring: TypeAlias = str | Callable[..., float]

CLASSIFIERS = (
    "svc",
    "svc_l2",
    "svc_l1",
    "logistic",
    "logistic_l2",
    "logistic_l1",
    "ridge",
    "ridge_classifier",
)
REGRESSORS = "ridge", "ridge_regressor", "svr"


def named_model(name: str, X: Array, targets: Array, by_run: bool) -> tuple[BaseEstimator, Params]:
    """The model and its grid, in units of the data. Of equal scores, the earlier value wins."""
    energy = float(np.mean(np.einsum("ij,ij->i", X, X))) or 1.0
    if name.startswith("ridge"):
        model = RidgeClassifier() if targets.dtype == bool else Ridge()
        return model, {"alpha": energy * np.array([0.1, 0.01, 1, 0.001, 10])}
    if name == "svr":
        spread = float(targets.std()) or 1.0
        return SVR(kernel="linear", epsilon=0.1 * spread), {
            "C": spread / energy * np.array([10, 1, 100])
        }
    # liblinear penalises the intercept like one more feature, so that feature is made large.
    # Runs that were each centred have no offset to learn, and there a free one adds noise.
    constant = energy**0.5 * (0.05 if by_run else 1)
    shared = {"intercept_scaling": constant, "random_state": 0, "max_iter": 5000}
    if name.startswith("svc"):
        model, loss = (
            LinearSVC(penalty="l1" if name == "svc_l1" else "l2", **shared),
            "squared_hinge",
        )
    else:
        model, loss = LogisticRegression(solver="liblinear", **shared), "log"
        if name == "logistic_l1":  # scikit-learn 1.8 replaced penalty with l1_ratio
            old = model.get_params().get("penalty") == "l2"
            model.set_params(**{"penalty": "l1"} if old else {"l1_ratio": 1})
    if name.endswith("l1"):
        least = max(l1_min_c(X, y, loss=loss, fit_intercept=False) for y in targets.T)
        return model.set_params(tol=1e-3), {"C": least * np.array([100, 10, 1000])}
    return model, {
        "C": np.array([10, 100, 1] if loss == "squared_hinge" else [100, 1000, 10]) / energy
    }


class _Scored(BaseEstimator):
    """Hands scores that are already known to a scikit-learn scorer."""

    def predict(self, scores: Array) -> Array:
        return scores


class _ScoredRegressor(RegressorMixin, _Scored):
    """For scorers of predicted numbers."""


class _ScoredClassifier(ClassifierMixin, _Scored):
    """For scorers of one class against the rest."""

    classes_ = np.array([0, 1])

    def predict(self, scores: Array) -> Array:
        return (scores > 0).astype(int)

    def decision_function(self, scores: Array) -> Array:
        return scores


def rate(scoring: Scoring, scores: Array, targets: Array, **weights: ArrayLike) -> list[float]:
    """One figure for each column: a class against the rest (boolean targets), or a regression."""
    if scoring == "roc_auc" and targets.dtype == bool and not weights:
        return _areas(scores, targets)
    model = _ScoredClassifier() if targets.dtype == bool else _ScoredRegressor()
    columns = zip(scores.T, (targets * 1).T, strict=True)
    try:
        return [float(get_scorer(scoring)(model, score, y, **weights)) for score, y in columns]
    except AttributeError as error:
        raise ValueError(
            f"scoring={scoring!r} needs more than a linear model's scores ({error}). "
            "Use one like 'roc_auc', 'accuracy' or 'r2'."
        ) from error


def _areas(scores: Array, targets: Array) -> list[float]:
    """Under the ROC curves, from ranks: scikit-learn's checks took longer than the fits."""
    positives = targets.sum(axis=0)
    wins = (rankdata(scores, axis=0) * targets).sum(axis=0) - positives * (positives + 1) / 2
    pairs = positives * (len(targets) - positives)
    return list(wins / np.where(pairs, pairs, np.nan))


class Candidate(NamedTuple):
    """A setting, its score on the inner folds, and a function that fits it on all samples."""

    score: float
    setting: Params
    refit: Callable[[], tuple[Array, Array]]


@dataclass(frozen=True)
class Tuning:
    """Fits one model for each column of the targets, all with the best setting on inner folds."""

    estimator: Model
    grid: Grid | None
    scoring: Scoring
    by_run: bool
    labels: Array  # as the user gave them, for class_weight

    @property
    def is_exact(self) -> bool:
        """Whether our own solvers fit every setting."""
        name = self.estimator if isinstance(self.estimator, str) else ""
        key = "alpha" if name.startswith("ridge") else "C" if name in ("svc", "svc_l2") else None
        return key is not None and all(
            each == key and isinstance(value, Real) and 0 < float(value) < np.inf
            for setting in ParameterGrid(self.grid or {})
            for each, value in setting.items()
        )

    def best(
        self,
        X: Array,
        targets: Array,
        folds: Callable[[], list[tuple[Array, Array]]],
        compare: bool,
        quick: bool,
    ) -> Candidate:
        """With ``compare``, it is scored even if there is only one setting.

        With ``quick``, only the first value of a named model's own grid is tried.
        """
        model, grid, basis = self.estimator, Params(), None
        if isinstance(model, str):
            if not X.any():
                raise ValueError("the training images are all the same in the mask. Check both.")
            searched = set[str]().union(*ParameterGrid(self.grid or {}))
            is_l2 = not model.endswith("l1") and not searched & {"penalty", "l1_ratio", "positive"}
            # Our own solvers gain from that basis only on much wider data.
            if is_l2 and X.shape[1] > len(X) * (2 if self.is_exact else 1):
                X, basis = _in_own_span(X)
            model, grid = named_model(model, X, targets, self.by_run)
            grid = {key: values[:1] for key, values in grid.items()} if quick else grid
        settings = list(ParameterGrid(grid if self.grid is None else self.grid))
        scores = np.zeros(len(settings))
        if inner := folds() if compare or len(settings) > 1 else []:
            held_out = [
                [
                    X[test] @ coef.T + offset
                    for coef, offset in self._fit(model, settings, X, targets, train)
                ]
                for train, test in inner
            ]
            tested = targets[np.concatenate([test for _, test in inner])]
            rated = [rate(self.scoring, each, tested) for each in np.concatenate(held_out, axis=1)]
            scores = np.nan_to_num(np.mean(rated, axis=1))
        setting = settings[scores.argmax()]

        def refit() -> tuple[Array, Array]:
            ((coef, intercept),) = self._fit(model, [setting], X, targets, slice(None))
            return coef if basis is None else coef @ basis, intercept

        return Candidate(scores.max(), setting, refit)

    def _fit(
        self,
        model: BaseEstimator,
        settings: list[Params],
        X: Array,
        targets: Array,
        rows: Array | slice,
    ) -> list[tuple[Array, Array]]:
        """Weights and intercepts for each setting."""
        X, targets = X[rows], targets[rows]
        if not self.is_exact:
            tuned = (clone(model).set_params(**setting) for setting in settings)
            return [self._fit_each(each, X, targets, rows) for each in tuned]
        values = [next(iter(setting.values()), 1.0) for setting in settings]
        if not isinstance(model, LinearSVC):
            return list(ridges(X, targets, values))
        return machines(X, targets, values, model.intercept_scaling)

    def _fit_each(
        self, model: BaseEstimator, X: Array, targets: Array, rows: Array | slice
    ) -> tuple[Array, Array]:
        weights = {}
        # The model sees 0 for the rest and 1 for a class, so it would misread the user's keys.
        if isinstance(by_class := getattr(model, "class_weight", None), dict):
            weights["sample_weight"] = compute_sample_weight(by_class, self.labels[rows])
            model = clone(model).set_params(class_weight=None)
        fits = [weights_of(clone(model).fit(X, y * 1, **weights), X) for y in targets.T]
        coefs, intercepts = zip(*fits, strict=True)
        return np.concatenate(coefs), np.concatenate(intercepts)


def _in_own_span(X: Array) -> tuple[Array, Array]:
    """X in an orthonormal basis of its rows. An l2 model is the same there, and far quicker."""
    energies, vectors = np.linalg.eigh(X @ X.T)
    kept = energies > 1e-10 * energies[-1]
    lengths = np.sqrt(energies[kept])
    return vectors[:, kept] * lengths, (vectors[:, kept] / lengths).T @ X
