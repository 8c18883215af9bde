"""The named linear models, and how any model is tuned and fitted on parcel signals."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin, clone
from sklearn.linear_model import LogisticRegression, Ridge, RidgeClassifier
from sklearn.metrics import get_scorer
from sklearn.model_selection import ParameterGrid
from sklearn.svm import SVR, LinearSVC, l1_min_c
from sklearn.utils.class_weight import compute_sample_weight

from .._core.kernels import Array
from ._linear import weights_of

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


def named_model(name: str, X: Array, targets: Array) -> tuple[Any, dict[str, Any]]:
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
    shared = {"intercept_scaling": energy**0.5, "random_state": 0, "max_iter": 5000}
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
    pass


class _ScoredClassifier(ClassifierMixin, _Scored):
    classes_ = np.array([0, 1])

    def predict(self, scores: Array) -> Array:
        return (scores > 0).astype(int)

    def decision_function(self, scores: Array) -> Array:
        return scores


def rate(scoring: Any, scores: Array, targets: Array) -> list[float]:
    """One figure for each column: a class against the rest (boolean targets), or a regression."""
    model = _ScoredClassifier() if targets.dtype == bool else _ScoredRegressor()
    columns = zip(scores.T, (targets * 1).T, strict=True)
    try:
        return [float(get_scorer(scoring)(model, score, y)) for score, y in columns]
    except AttributeError as error:
        raise ValueError(
            f"scoring={scoring!r} needs more than a linear model's scores ({error}). "
            "Use one like 'roc_auc', 'accuracy' or 'r2'."
        ) from error


@dataclass
class Tuning:
    """Fits one model for each column of the targets, all with the best setting on inner folds."""

    estimator: Any
    grid: Any
    scoring: Any
    labels: Array  # as the user gave them, for class_weight

    def candidates(
        self,
        X: Array,
        targets: Array,
        folds: Callable[[], list[tuple[Array, Array]]],
        compare: bool,
    ) -> Iterator[tuple[float, dict[str, Any], Callable[[], tuple[Array, Array]]]]:
        """For each setting: its inner score, itself, and a function that fits it on all of X."""
        model, grid, basis = self.estimator, dict[str, Any](), None
        if isinstance(model, str):
            searched = set[str]().union(*ParameterGrid(self.grid or {}))
            is_l2 = not model.endswith("l1") and not searched & {"penalty", "l1_ratio", "positive"}
            if is_l2 and X.shape[1] > len(X):
                X, basis = _in_own_span(X)
            model, grid = named_model(model, X, targets)
        settings = list(ParameterGrid(grid if self.grid is None else self.grid))
        inner = folds() if compare or len(settings) > 1 else []
        for setting in settings:
            tuned, score = clone(model).set_params(**setting), 0.0
            if inner:
                fits = [(test, *self._fit(tuned, X, targets, train)) for train, test in inner]
                scores = np.concatenate([X[test] @ coef.T + offset for test, coef, offset in fits])
                tested = np.concatenate([test for _, test in inner])
                score = float(np.nan_to_num(np.mean(rate(self.scoring, scores, targets[tested]))))

            def refit(tuned: Any = tuned) -> tuple[Array, Array]:
                coef, intercept = self._fit(tuned, X, targets, slice(None))
                return coef if basis is None else coef @ basis, intercept

            yield score, setting, refit

    def _fit(self, model: Any, X: Array, targets: Array, rows: Any) -> tuple[Array, Array]:
        X, weights = X[rows], {}
        # The model sees 0 for the rest and 1 for a class, so it would misread the user's keys.
        if isinstance(by_class := getattr(model, "class_weight", None), dict):
            weights["sample_weight"] = compute_sample_weight(by_class, self.labels[rows])
            model = clone(model).set_params(class_weight=None)
        fits = [weights_of(clone(model).fit(X, y * 1, **weights), X) for y in targets[rows].T]
        coefs, intercepts = zip(*fits, strict=True)
        return np.concatenate(coefs), np.concatenate(intercepts)


def _in_own_span(X: Array) -> tuple[Array, Array]:
    """X in an orthonormal basis of its rows. An l2 model is the same there, and far quicker."""
    energies, vectors = np.linalg.eigh(X @ X.T)
    kept = energies > 1e-10 * energies[-1]
    if not kept.any():
        raise ValueError("the training images are all the same inside the mask. Check both.")
    lengths = np.sqrt(energies[kept])
    return vectors[:, kept] * lengths, (vectors[:, kept] / lengths).T @ X
