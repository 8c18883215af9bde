"""How a linear model is tuned and fitted on parcel signals.

Throughout, X is (samples, parcels) and the targets are (samples, models).
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import NamedTuple, TypeAlias

import numpy as np
from sklearn.base import BaseEstimator, clone
from sklearn.model_selection import ParameterGrid
from sklearn.svm import LinearSVC
from sklearn.utils.class_weight import compute_sample_weight

from ..._arguments.settings import Params
from ..._arguments.types import Model
from ..._kernels.compiling import Array
from ..._kernels.threads import spread
from .._folds import Split
from .._linear import Weights, weights_of
from .models import named_model
from .scoring import Scoring, score_columns
from .solvers import solve_ridges, solve_svms

Grid: TypeAlias = Params | list[Params]


class Candidate(NamedTuple):
    """A point of the grid, its score on the inner folds, and what fits it on all samples."""

    score: float
    params: Params
    refit: Callable[[], Weights]


@dataclass(frozen=True)
class Tuning:
    """Fits one model for each column of the targets, all with the same, best parameters."""

    estimator: Model
    grid: Grid | None
    scoring: Scoring
    is_centred: bool  # whether each run was centred by itself

    @cached_property
    def is_exact(self) -> bool:
        """Whether our exact solvers can fit every point of the grid."""
        if not isinstance(self.estimator, str):
            return False
        if self.estimator.startswith("ridge"):
            penalty = "alpha"
        elif self.estimator in ("svc", "svc_l2"):
            penalty = "C"
        else:
            return False

        return all(
            name == penalty and isinstance(value, Real) and 0 < float(value) < np.inf
            for params in ParameterGrid(self.grid or {})
            for name, value in params.items()
        )

    def best_candidate(
        self,
        X: Array,
        targets: Array,
        y: Array,
        inner_folds: Callable[[], list[Split]],
        always_score: bool,
        quick: bool,
    ) -> Candidate:
        """The point of the grid that does best on the inner folds.

        ``y`` has the targets as the user gave them, for ``class_weight``. A grid of one point is
        scored only with ``always_score``. With ``quick``, only the first value of a named model's
        default grid is tried.
        """
        model = self.estimator
        default_grid: Params = {}
        signals = X
        mixing = None
        if isinstance(model, str):
            if not X.any():
                raise ValueError("the training images are all the same in the mask. Check both.")
            if self.gains_from_row_basis(X):
                X, mixing = in_row_basis(X)
            model, default_grid = named_model(model, X, targets, self.is_centred)
        if quick:
            default_grid = {name: values[:1] for name, values in default_grid.items()}
        points = list(ParameterGrid(default_grid if self.grid is None else self.grid))

        scores = np.zeros(len(points))
        folds = inner_folds() if always_score or len(points) > 1 else []
        if folds:
            scores = self._cross_validate(model, points, X, targets, y, folds)
        best_params = points[scores.argmax()]

        def refit() -> Weights:
            coef, intercept = self._fit_points(model, [best_params], X, targets, y)[0]
            if mixing is not None:
                coef = coef @ mixing @ signals
            return coef, intercept

        return Candidate(scores.max(), best_params, refit)

    def gains_from_row_basis(self, X: Array) -> bool:
        name = self.estimator
        if not isinstance(name, str):
            return False
        searched_names = set[str]().union(*ParameterGrid(self.grid or {}))
        if name.endswith("l1") or searched_names & {"penalty", "l1_ratio", "positive"}:
            return False

        # Our exact solvers gain from that basis only on much wider data.
        least_ratio = 2 if self.is_exact else 1
        n_samples, n_parcels = X.shape
        return bool(n_parcels > n_samples * least_ratio)

    def _cross_validate(
        self,
        model: BaseEstimator,
        points: list[Params],
        X: Array,
        targets: Array,
        y: Array,
        folds: list[Split],
    ) -> Array:
        """A score for each point of the grid, on the held-out samples of all folds together."""
        outputs_by_fold = []
        for train, test in folds:
            fits = self._fit_points(model, points, X[train], targets[train], y[train])
            outputs_by_fold.append([X[test] @ coef.T + intercept for coef, intercept in fits])
        outputs_by_point = np.concatenate(outputs_by_fold, axis=1)  # (points, samples, models)

        tested = np.concatenate([test for _, test in folds])
        truth = targets[tested]
        scores = [score_columns(self.scoring, outputs, truth) for outputs in outputs_by_point]
        return np.asarray(np.nan_to_num(np.mean(scores, axis=1)))

    def _fit_points(
        self, model: BaseEstimator, points: list[Params], X: Array, targets: Array, y: Array
    ) -> list[Weights]:
        """The weights for each point of the grid."""
        if not self.is_exact:
            models = (clone(model).set_params(**params) for params in points)
            return [_fit_columns(configured, X, targets, y) for configured in models]

        # An empty point stands for scikit-learn's default, which is 1 for both.
        if isinstance(model, LinearSVC):
            Cs = [params.get("C", 1.0) for params in points]
            return solve_svms(X, targets, Cs, model.intercept_scaling)
        alphas = [params.get("alpha", 1.0) for params in points]
        return list(solve_ridges(X, targets, alphas))


def _fit_columns(model: BaseEstimator, X: Array, targets: Array, y: Array) -> Weights:
    """The weights of a clone of the model for each column of the targets."""
    fit_options = {}
    class_weight = getattr(model, "class_weight", None)
    if isinstance(class_weight, dict):
        # The model sees 0 for the rest and 1 for a class, so it would misread the user's keys.
        fit_options["sample_weight"] = compute_sample_weight(class_weight, y)
        model = clone(model).set_params(class_weight=None)

    fits = []
    for column in targets.T:
        numeric_column = column * 1  # booleans become 0 and 1
        fitted = clone(model).fit(X, numeric_column, **fit_options)
        fits.append(weights_of(fitted, X))
    coefs, intercepts = zip(*fits, strict=True)
    return np.concatenate(coefs), np.concatenate(intercepts)


def in_row_basis(X: Array) -> tuple[Array, Array]:
    """X in an orthonormal basis of its rows (samples, rank), and the mixing of rows that gives it.

    A model with an l2 penalty is the same there, and far quicker to fit.
    """
    eigenvalues, eigenvectors = np.linalg.eigh(_gram(X))
    is_nonzero = eigenvalues > 1e-10 * eigenvalues[-1]
    singular_values = np.sqrt(eigenvalues[is_nonzero])
    vectors = eigenvectors[:, is_nonzero]
    return vectors * singular_values, (vectors / singular_values).T


def _gram(X: Array) -> Array:
    """``X @ X.T``, summed from two halves that threads may share. It is the same on any number."""
    halves = np.array_split(X, 2, axis=1)
    by_thread = spread(lambda start, stop: [h @ h.T for h in halves[start:stop]], 2, grain=1)
    first, second = (gram for grams in by_thread for gram in grams)
    first += second
    return np.asarray(first)
